//! The security headers, escaping, languages and branding of the HTML pages.

use std::{collections::BTreeSet, fs};

use base64::{Engine, engine::general_purpose::STANDARD};

use crate::harness::*;

/// Opens the login page in a new browser.
fn login_page(server: &LoginServer) -> Page {
    server.browser().open(&LoginServer::url(&[]))
}

#[test]
fn every_page_has_the_security_headers() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    let pages = [
        login_page(&server),
        browser.open(&LoginServer::url(&[("scope", "write")])),
        browser.open("/logout"),
        browser.open("/authorize"),
    ];
    for page in pages {
        let style = STANDARD
            .encode(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, page.text("style").as_bytes()));
        let policy = page.header("content-security-policy");
        assert_has(
            policy,
            &["default-src 'none'", "frame-ancestors 'none'", &format!("style-src 'sha256-{style}'")],
        );
        assert!(!policy.contains("form-action"));
        assert!(page.attributes("script, [style], [src^=http], link[href^=http]", "id").is_empty());
        let headers = ["x-frame-options", "cache-control", "referrer-policy", "content-type"]
            .map(|name| page.header(name));
        assert_eq!(headers, ["DENY", "no-store", "no-referrer", "text/html; charset=utf-8"]);
    }
}

#[test]
fn html_in_names_and_descriptions_shows_as_text() {
    const HTML: &str = "\"></title><marquee>{{7*7}}&amp;";
    let config = json!({
        "server": {"pages": {"name": HTML}},
        "scopes": [{"name": "odd", "description": HTML, "icon": HTML, "structured": {"description": HTML}}],
        "users": [{"username": HTML, "password": format!("{HTML}-password")}],
        "identity_providers": [{"id": "corp", "type": "oidc", "name": HTML, "issuer": "http://127.0.0.1", "client_id": "x"}],
    });
    let server = LoginServer::with(json!({"client_name": HTML, "scopes": ["odd"]}), &config.to_string());
    let browser = server.browser();
    let login = browser.open(&LoginServer::url(&[
        ("scope", "odd:'><marquee>"),
        ("login_hint", HTML),
        ("state", HTML),
    ]));
    let consent = browser.sign_in(&login, HTML);
    for (page, times) in [(login, 3), (consent, 5), (browser.open("/logout"), 2)] {
        assert_eq!(page.attributes("marquee", "id").len(), 0);
        assert_eq!(page.text("body").matches(HTML).count(), times);
    }
}

#[test]
fn the_language_comes_from_the_parameter_or_else_ui_locales_or_else_the_browser() {
    let server = LoginServer::new();
    let cases = [
        ("", "", "", "en"),
        ("nl_BE_east", "en", "en", "nl"),
        ("fr", "de NL-be en", "en", "nl"),
        ("", "fr", "fr, en;q=0.5, nl;q=0.8", "nl"),
        ("../x", "", "nl;q=0, *", "en"),
    ];
    for (language, ui_locales, accepted, chosen) in cases {
        let browser = server.browser().with_header("accept-language", accepted);
        let login = browser.open(&LoginServer::url(&[("language", language), ("ui_locales", ui_locales)]));
        let consent = browser.sign_in(&login, "alice");
        assert_eq!(login.attributes("html", "lang"), [chosen]);
        assert_eq!(consent.attributes("html", "lang"), [chosen]);
        assert_has(
            &consent.text("main"),
            if chosen == "nl" {
                &["Toestaan", "Facturen lezen", "Je inloggen"]
            } else {
                &["Allow", "Read invoices"]
            },
        );
    }
}

#[test]
fn the_account_page_keeps_the_language_of_the_login_and_the_console_stays_english() {
    let server = LoginServer::new();
    let browser = server.browser();
    let language_of = |path: &str| browser.open(path).attributes("html", "lang");
    LoginServer::authorize(&browser, "alice", &[("ui_locales", "nl")]);
    assert_eq!(language_of("/account"), ["nl"]);
    assert_eq!(language_of("/admin"), ["en"]);
    assert_eq!(language_of("/account/logins"), ["nl"]);

    browser.sign_in(&browser.open("/login?prompt=login"), "bob");
    assert_eq!(language_of("/account"), ["en"]);
    assert_eq!(language_of("/account?ui_locales=nl"), ["nl"]);
    assert_eq!(language_of("/account/logins"), ["nl"]);
}

#[test]
fn the_scripts_use_exactly_the_messages_that_english_has_for_them() {
    let id = regex::Regex::new(r#"(?m)(?:"|^)((?:account|console)-[a-z-]+)(?:"| = )"#).unwrap();
    let ids_in = |path: std::path::PathBuf| -> Vec<String> {
        let text = fs::read_to_string(path).unwrap();
        id.captures_iter(&text).map(|found| found[1].to_owned()).collect()
    };
    let mut used = BTreeSet::from_iter(ids_in(checkout("src/pages/templates/console.html")));
    used.extend(ids_in(checkout("src/pages/console/account.js")));
    for folder in ["src/pages/console/account", "src/pages/console/lib"] {
        for entry in fs::read_dir(checkout(folder)).unwrap() {
            used.extend(ids_in(entry.unwrap().path()));
        }
    }
    assert_eq!(used, BTreeSet::from_iter(ids_in(checkout("src/pages/languages/en.ftl"))));
}

#[test]
fn dutch_has_every_message_that_english_has() {
    let ids = |language| {
        let text = fs::read_to_string(checkout(&format!("src/pages/languages/{language}.ftl"))).unwrap();
        text.lines().filter_map(|line| Some(line.split_once(" = ")?.0.to_owned())).collect::<Vec<_>>()
    };
    assert_eq!(ids("nl"), ids("en"));
}

#[test]
fn the_config_sets_a_name_a_logo_a_colour_a_language_and_a_template() {
    let server = LoginServer::new();
    server.env.write("config/brand/logo.svg", "<svg/>");
    server.env.write("config/brand/extra.css", "h1 { color: teal }\r\n");
    server
        .env
        .write("config/brand/de.ftl", "\u{feff}login-title = Anmelden\r\nlogin-for = zu { $misspelt }\r\n");
    server.env.write(
        "config/brand/message.html",
        r#"{% extends "layout" %}{% block content %}<h1>Oh: {{ detail }}</h1>{% endblock %}"#,
    );
    let pages = "name: Acme, logo: logo.svg, color: '#fd0', stylesheet: extra.css, languages: {de: de.ftl}, default_language: de, templates: {message: message.html}";
    server.env.write("config/brand/server.yaml", format!("server: {{pages: {{{pages}}}}}"));
    eventually("the pages were rebranded", || login_page(&server).text("header span") == "Acme");
    let login = login_page(&server);
    assert_eq!(login.attributes("header img", "src"), ["data:image/svg+xml;base64,PHN2Zy8+"]);
    assert_has(&login.text("style"), &["--accent:#ffdd00;--on-accent:#000000", "color: teal"]);
    assert_has(&login.text("main"), &["Anmelden", "to continue to web", "Password"]);
    assert_eq!(server.browser().open("/authorize").text("h1"), "Oh: the parameter client_id is missing");
    server.env.write("config/brand/de.ftl", "login-title = Einloggen");
    eventually("the new words were shown", || login_page(&server).text("h1") == "Einloggen");
}

#[test]
fn a_broken_page_is_a_config_error() {
    let env = TestEnv::empty();
    let cases = [
        ("templates: {login: file}", "\n{% if %}", "login:2"),
        (
            "templates: {consent: file}",
            "{% for scope in scopes %}{{ t('nope') }}{% endfor %}",
            "there is no message",
        ),
        (
            "templates: {message: file}",
            "{% if kind == 'stale' %}{{ t('nope') }}{% endif %}",
            "there is no message",
        ),
        ("templates: {logn: file}", "", "did you mean `login`?"),
        ("languages: {de: file}", "a = b\nnot fluent", "line 2"),
        ("languages: {'d e': file}", "", "no language tag"),
        ("default_language: fr", "", "there is no language"),
        ("stylesheet: file", "</style><script>", "</style"),
        ("logo: file", "", "unknown type"),
        ("logo: 'https://cdn.example/logo.png'", "", "a URL does not work"),
        ("color: 'red;}'", "", "not a colour"),
    ];
    for (keys, file, reason) in cases {
        env.write("config/file", file);
        env.write("config/main.yaml", format!("server: {{pages: {{{keys}}}}}"));
        assert_has(&env.run("check").failure(), &["config/main.yaml:1:", reason]);
    }
}
