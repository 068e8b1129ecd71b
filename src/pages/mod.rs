//! The pages that people see: templates, words and style. Those of a login load nothing but a client's logo,
//! and of them only `form_post` runs a script.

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
pub use messages::language_fallbacks;
pub use page::{
    ConsentPage, ConsolePage, DevicePage, LoginPage, LogoutPage, MessagePage, Page, PageForm, PageLink,
    ScopeLine,
};

use crate::{
    crypto::sha256,
    policy::{Violation, suggest_one_of},
};
use messages::Translations;

const STYLE: &str = include_str!("style.css");
const SUBMIT_SCRIPT: &str = "document.forms[0].submit()";
/// With trusted types and no policy for them, a script cannot turn text into markup.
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

/// What the config changes, with its files read.
pub struct Branding {
    pub name: String,
    /// A `data:` URI.
    pub logo: Option<String>,
    pub color: Color,
    pub stylesheet: String,
    pub templates: BTreeMap<String, String>,
    pub languages: BTreeMap<String, String>,
    pub default_language: String,
}

impl Default for Branding {
    fn default() -> Self {
        Self {
            name: "Grantry".into(),
            logo: None,
            color: Color::default(),
            stylesheet: String::new(),
            templates: BTreeMap::new(),
            languages: BTreeMap::new(),
            default_language: messages::ENGLISH.into(),
        }
    }
}

pub struct Theme {
    templates: Environment<'static>,
    messages: Arc<Translations>,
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
            context! {name => branding.name, logo => branding.logo.map(Value::from_safe_string)},
        );
        let words = messages.clone();
        templates.add_function("t", move |state: &State<'_, '_>, id: &str, arguments: Kwargs| {
            let language = state.lookup("language").unwrap_or_default();
            let arguments =
                arguments.args().map(|name| Ok((name, arguments.get::<Value>(name)?.to_string())));
            let arguments = arguments.collect::<Result<Vec<_>, minijinja::Error>>()?;
            words.format(language.as_str().unwrap_or_default(), id, &arguments).ok_or_else(|| {
                minijinja::Error::new(
                    minijinja::ErrorKind::InvalidOperation,
                    format!("there is no message {id:?}"),
                )
            })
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
        // A fault that only rendering shows must fail the reload, not the logins after it.
        for sample in Page::samples() {
            theme.render(&sample, messages::ENGLISH).map_err(|error| broken_template(&error))?;
        }
        Ok(theme)
    }

    /// The first of `wanted` that there are words for, or else the default.
    pub fn choose_language<'w>(&self, wanted: impl IntoIterator<Item = &'w str>) -> String {
        self.messages.choose(wanted)
    }

    pub fn languages(&self) -> impl Iterator<Item = &str> {
        self.messages.tags()
    }

    pub fn default_language(&self) -> &str {
        &self.messages.default
    }

    /// It has no `form-action`, which browsers also apply to the redirect to the client.
    pub fn content_security_policy(&self, page: &Page) -> String {
        let has_logo = matches!(page, Page::Consent(consent) if consent.logo_url.is_some());
        let last = match page {
            Page::FormPost { .. } => format!("script-src {}", csp_hash_source(SUBMIT_SCRIPT)),
            Page::Console(_) => CONSOLE_POLICY.into(),
            _ => "frame-ancestors 'none'".into(),
        };
        let own_style = if matches!(page, Page::Console(_)) { " 'self'" } else { "" };
        format!(
            "default-src 'none'; style-src {}{own_style}; img-src data:{}; font-src data:; base-uri 'none'; {last}",
            self.style_hash,
            if has_logo { " https:" } else { "" }
        )
    }

    pub fn render(&self, page: &Page, language: &str) -> Result<String, minijinja::Error> {
        self.templates.get_template(page.template())?.render(context! {language, ..Value::from(Serde(page))})
    }
}

fn csp_hash_source(text: &str) -> String {
    format!("'sha256-{}'", STANDARD.encode(sha256(text.as_bytes())))
}

fn style(branding: &Branding) -> Result<String, Violation> {
    if branding.stylesheet.to_lowercase().contains("</style") {
        return Err(Violation::error(
            "pages.stylesheet",
            "the stylesheet holds `</style`",
            "write CSS alone",
        ));
    }
    // A checkout may have CRLF, which a browser drops before it hashes.
    let (built_in, color) = (STYLE.replace('\r', ""), branding.color);
    Ok(format!(
        ":root{{--accent:{color};--on-accent:{}}}\n{built_in}{}",
        color.legible_text(),
        branding.stylesheet
    ))
}

fn broken_template(error: &minijinja::Error) -> Violation {
    let finding =
        Violation::error("pages.templates", format!("a template is broken: {error}"), "mend it at that line");
    finding.at_item(error.name().unwrap_or_default())
}
