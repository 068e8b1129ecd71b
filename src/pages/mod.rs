//! The HTML pages: templates, translations and style.
//!
//! The login pages load nothing except a client's logo, and only `form_post` runs a script. The console's scripts are
//! in `console/`.

pub mod assets;
mod color;
mod messages;
mod page;

use std::{collections::BTreeMap, sync::Arc};

use base64::{Engine, engine::general_purpose::STANDARD};
use minijinja::{
    AutoEscape, Environment, State, Value, context,
    value::{Kwargs, Serde},
};

pub use color::Color;
pub use messages::{ENGLISH, language_fallbacks};
pub use page::{
    ConsentPage, ConsolePage, DevicePage, LoginPage, LogoutPage, MessagePage, Page, PageForm, PageLink,
    ScopeLine,
};

use crate::{
    crypto::sha256,
    model::Localized,
    policy::{Violation, suggest_one_of},
};
use messages::Translations;

const STYLE: &str = include_str!("style.css");
const SUBMIT_SCRIPT: &str = "document.forms[0].submit()";
/// The console's extra CSP directives. With Trusted Types required and no policy allowed, a script cannot turn text
/// into markup.
const CONSOLE_POLICY: &str = "script-src 'self'; connect-src 'self'; form-action 'self'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";
const TEMPLATES: [(&str, &str); 8] = [
    ("layout", include_str!("templates/layout.html")),
    ("login", include_str!("templates/login.html")),
    ("consent", include_str!("templates/consent.html")),
    ("device", include_str!("templates/device.html")),
    ("form_post", include_str!("templates/form_post.html")),
    ("logout", include_str!("templates/logout.html")),
    ("message", include_str!("templates/message.html")),
    ("icon", include_str!("templates/icon.html")),
];

/// The settings of `server.pages`, with their files read.
pub struct Branding {
    pub name: String,
    /// A `data:` URI.
    pub logo: Option<String>,
    /// A `data:` URI, which replaces `logo` in dark mode.
    pub logo_dark: Option<String>,
    pub color: Color,
    pub stylesheet: String,
    /// The sources of replaced templates, by name.
    pub templates: BTreeMap<String, String>,
    /// The Fluent sources of added or changed languages, by tag.
    pub languages: BTreeMap<String, String>,
    pub default_language: String,
}

impl Default for Branding {
    fn default() -> Self {
        Self {
            name: "Grantry".into(),
            logo: None,
            logo_dark: None,
            color: Color::default(),
            stylesheet: String::new(),
            templates: BTreeMap::new(),
            languages: BTreeMap::new(),
            default_language: messages::ENGLISH.into(),
        }
    }
}

/// The compiled templates, translations and style that render a `Page`.
pub struct Theme {
    templates: Environment<'static>,
    messages: Arc<Translations>,
    /// The CSP source expression that allows the pages' inline stylesheet.
    style_hash: String,
}

impl Theme {
    pub fn new(branding: Branding) -> Result<Self, Violation> {
        let messages = Arc::new(Translations::new(&branding.languages, &branding.default_language)?);
        let style = style(&branding)?;
        let style_hash = csp_hash_source(&style);

        let mut templates = Environment::new();
        templates.set_auto_escape_callback(|_| AutoEscape::Html);
        templates.add_global("style", Value::from_safe_string(style));
        templates.add_global("submit_script", Value::from_safe_string(SUBMIT_SCRIPT.into()));
        templates.add_global(
            "brand",
            context! {
                name => branding.name,
                logo => branding.logo.map(Value::from_safe_string),
                logo_dark => branding.logo_dark.map(Value::from_safe_string),
            },
        );
        let translations = messages.clone();
        templates.add_function("t", move |state: &State<'_, '_>, id: &str, arguments: Kwargs| {
            translate(&translations, state, id, &arguments)
        });

        let names = TEMPLATES.map(|(name, _)| name);
        if let Some(unknown) = branding.templates.keys().find(|name| !names.contains(&name.as_str())) {
            let message = format!("there is no template {unknown:?}");
            return Err(Violation::error("pages.templates", message, suggest_one_of(unknown, &names))
                .at_item(unknown));
        }
        for (name, built_in) in TEMPLATES {
            let source = branding.templates.get(name).map_or(built_in, String::as_str);
            templates.add_template_owned(name, source.to_owned()).map_err(|error| broken_template(&error))?;
        }
        templates
            .add_template("console", include_str!("templates/console.html"))
            .map_err(|error| broken_template(&error))?;

        let theme = Self { templates, messages, style_hash };
        // Some errors show only on rendering. They must fail the reload, not the logins that follow it.
        for sample in Page::samples() {
            theme.render(&sample, messages::ENGLISH).map_err(|error| broken_template(&error))?;
        }
        Ok(theme)
    }

    /// The first language in `wanted` that has translations, or else the default language.
    pub fn choose_language<'w>(&self, wanted: impl IntoIterator<Item = &'w str>) -> String {
        self.messages.choose(wanted)
    }

    pub fn languages(&self) -> impl Iterator<Item = &str> {
        self.messages.tags()
    }

    pub fn default_language(&self) -> &str {
        &self.messages.default
    }

    /// The text in `language`, or else in the default language, in English, or in any language that it has.
    pub fn localize(&self, text: &Localized, language: &str) -> Option<String> {
        let translations = match text {
            Localized::Text(text) => return Some(text.clone()),
            Localized::ByLanguage(translations) => translations,
        };
        for wanted in [language, self.default_language(), ENGLISH].into_iter().flat_map(language_fallbacks) {
            for (tag, translation) in translations {
                // The first fallback is the tag itself, normalised.
                if language_fallbacks(tag).next().as_ref() == Some(&wanted) {
                    return Some(translation.clone());
                }
            }
        }
        translations.values().next().cloned()
    }

    /// The page's CSP. The login pages have no `form-action`, because browsers also apply it to the redirect to the
    /// client.
    pub fn content_security_policy(&self, page: &Page) -> String {
        let has_logo = matches!(page, Page::Consent(consent) if consent.logo_url.is_some());
        let page_directives = match page {
            Page::FormPost { .. } => format!("script-src {}", csp_hash_source(SUBMIT_SCRIPT)),
            Page::Console(_) => CONSOLE_POLICY.into(),
            _ => "frame-ancestors 'none'".into(),
        };
        let own_style = if matches!(page, Page::Console(_)) { " 'self'" } else { "" };
        format!(
            "default-src 'none'; style-src {}{own_style}; img-src data:{}; font-src data:; base-uri 'none'; {page_directives}",
            self.style_hash,
            if has_logo { " https:" } else { "" }
        )
    }

    pub fn render(&self, page: &Page, language: &str) -> Result<String, minijinja::Error> {
        let template = self.templates.get_template(page.template())?;
        let variables = Value::from(Serde(page));
        let Page::Console(console) = page else { return template.render(context! {language, ..variables}) };

        // The admin console's own texts are only in English, so the texts that it shares must be too.
        let (language, messages) = if console.script == "admin" {
            (ENGLISH, self.messages.for_script(ENGLISH, &["console-"]))
        } else {
            (language, self.messages.for_script(language, &["console-", "account-"]))
        };
        let messages = serde_json::json!(messages).to_string();
        template.render(context! {language, messages, ..variables})
    }
}

/// The templates' function `t(id, name=value)`. It formats a message in the page's language.
fn translate(
    translations: &Translations,
    state: &State<'_, '_>,
    id: &str,
    arguments: &Kwargs,
) -> Result<String, minijinja::Error> {
    let language = state.lookup("language").unwrap_or_default();
    let mut values = Vec::new();
    for name in arguments.args() {
        values.push((name, arguments.get::<Value>(name)?.to_string()));
    }
    translations.format(language.as_str().unwrap_or_default(), id, &values).ok_or_else(|| {
        minijinja::Error::new(minijinja::ErrorKind::InvalidOperation, format!("there is no message {id:?}"))
    })
}

/// The CSP source expression that allows an inline script or style with this text.
fn csp_hash_source(text: &str) -> String {
    format!("'sha256-{}'", STANDARD.encode(sha256(text.as_bytes())))
}

fn style(branding: &Branding) -> Result<String, Violation> {
    // The stylesheet is inlined without escaping, so this text would end the `<style>` element.
    if branding.stylesheet.to_lowercase().contains("</style") {
        return Err(Violation::error(
            "pages.stylesheet",
            "the stylesheet contains `</style`",
            "remove it; the file may contain only CSS",
        ));
    }
    // A checkout may have CRLF line endings. A browser removes the CR before it computes the CSP hash.
    let built_in = STYLE.replace('\r', "");
    let light = accent_rule(branding.color.visible_on(Color::LIGHT_CARD));
    let dark = accent_rule(branding.color.visible_on(Color::DARK_CARD));
    Ok(format!("{light}\n@media (prefers-color-scheme: dark){{{dark}}}\n{built_in}{}", branding.stylesheet))
}

/// The CSS rule that sets the colour of buttons and of their text.
fn accent_rule(color: Color) -> String {
    format!(":root{{--accent:{color};--on-accent:{}}}", color.legible_text())
}

fn broken_template(error: &minijinja::Error) -> Violation {
    let violation = Violation::error(
        "pages.templates",
        format!("a template is broken: {error}"),
        "fix the template at that line",
    );
    violation.at_item(error.name().unwrap_or_default())
}
