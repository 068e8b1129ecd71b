//! The operator's colour and logos in both colour schemes, and their texts for built-in scopes.

use rand::{RngExt, SeedableRng, rngs::StdRng};
use regex::Regex;

use crate::harness::*;

/// WCAG's contrast ratio of two colours that are written as `#rrggbb` or `#fff`.
fn contrast(first: &str, second: &str) -> f64 {
    let luminance = |color: &str| {
        let digits = if color == "#fff" { "ffffff" } else { &color[1..] };
        let channel = |start: usize| {
            let value = f64::from(u8::from_str_radix(&digits[start..start + 2], 16).unwrap()) / 255.0;
            if value <= 0.04045 { value / 12.92 } else { ((value + 0.055) / 1.055).powf(2.4) }
        };
        0.2126 * channel(0) + 0.7152 * channel(2) + 0.0722 * channel(4)
    };
    let ratio = (luminance(first) + 0.05) / (luminance(second) + 0.05);
    ratio.max(1.0 / ratio)
}

/// The values of a CSS variable in light mode and in dark mode.
fn in_both_schemes(style: &str, variable: &str) -> [String; 2] {
    let declaration = Regex::new(&format!("{variable}: ?(#[0-9a-f]+)")).unwrap();
    let values: Vec<_> = declaration.captures_iter(style).map(|found| found[1].to_owned()).collect();
    [values[0].clone(), values[values.len() - 1].clone()]
}

/// Reloads the server with this colour, and returns the style of its pages.
fn style_with_color(server: &LoginServer, color: &str) -> String {
    server.env.write("config/more.yaml", format!("server: {{pages: {{name: '{color}', color: '{color}'}}}}"));
    let login_page = || server.browser().open("/login");
    eventually("the colour was applied", || login_page().text("header span") == color);
    login_page().text("style")
}

#[test]
fn buttons_of_any_colour_stand_out_from_the_card_and_have_legible_text() {
    let server = LoginServer::new();
    let mut random = StdRng::seed_from_u64(1);
    let mut colors =
        ["#14213d", "#000000", "#ffffff", "#ffdd00", "#0000ff", "#777777"].map(String::from).to_vec();
    colors.extend((0..12).map(|_| format!("#{:06x}", random.random_range(0..0x100_0000))));

    for color in colors {
        let style = style_with_color(&server, &color);
        let buttons = in_both_schemes(&style, "--accent");
        let texts = in_both_schemes(&style, "--on-accent");
        let cards = in_both_schemes(&style, "--card");
        for ((button, text), card) in buttons.iter().zip(texts).zip(cards) {
            assert!(contrast(button, &card) >= 3.0, "{color} gives {button} on {card}");
            assert!(contrast(button, &text) >= 4.5, "{color} gives {text} on {button}");
            if contrast(&color, &card) >= 3.0 {
                assert_eq!(*button, color, "a colour that stands out is not changed");
            }
        }
    }
}

#[test]
fn a_dark_logo_without_a_logo_is_a_config_error() {
    let env = TestEnv::new("server: {pages: {logo_dark: dark.svg}}");
    env.write("config/dark.svg", "<svg/>");
    assert_has(&env.run("check").failure(), &["`logo_dark` needs `logo`"]);
}

#[test]
fn a_description_in_one_language_is_added_to_a_built_in_scope_and_its_icon_stays() {
    let consent_page = |server: &LoginServer, language: &str| {
        let browser = server.browser();
        let url = LoginServer::url(&[("scope", "email"), ("ui_locales", language)]);
        browser.sign_in(&browser.open(&url), "alice")
    };
    let icon = |page: &Page| page.attributes(".scope svg path", "d");
    let built_in_icon = icon(&consent_page(&LoginServer::new(), "en"));
    assert!(!built_in_icon.is_empty());

    let server =
        LoginServer::with(json!({}), "scopes: [{name: email, description: {de: E-Mail-Adresse sehen}}]");
    server.env.write("config/de.ftl", "login-title = Anmelden");
    server.env.write("config/pages.yaml", "server: {pages: {languages: {de: de.ftl}}}");
    eventually("German was added", || server.browser().open("/login?ui_locales=de").text("h1") == "Anmelden");
    let cases =
        [("de", "E-Mail-Adresse sehen"), ("en", "See your email address"), ("nl", "Je e-mailadres zien")];
    for (language, description) in cases {
        let page = consent_page(&server, language);
        assert_has(&page.text(".scope"), &[description]);
        assert_eq!(icon(&page), built_in_icon);
    }
}
