//! Grantry's four kinds of cookie:
//!
//! The session cookie has the session's secret. A browser key is a random value to which CSRF tokens and upstream
//! logins are bound. The known-browser cookie shows which users have signed in with this browser before. The
//! language cookie has the language that the login asked for, which the account page then uses.

use std::sync::OnceLock;

use cookie::{Cookie, SameSite, time::Duration};
use http::{HeaderMap, HeaderValue, header};

use crate::{crypto::Purpose, http::request::Request, model::random};

/// The most browser keys that are read from one request.
const MAX_BROWSER_KEYS: usize = 16;
const LANGUAGE: &str = "language";
const KNOWN_BROWSER: &str = "known";
const KNOWN_BROWSER_LIFETIME: Duration = Duration::days(365);

/// The cookies of a request, and those that its response will set.
pub struct Cookies {
    /// The start of the name of each of this server's cookies.
    prefix: String,
    path: String,
    is_secure: bool,
    session_secret: Option<String>,
    /// The names and values of the browser keys. Tabs that open together each generate a key, so each key has its own
    /// name.
    browser_keys: Vec<(String, String)>,
    new_browser_key: OnceLock<(String, String)>,
    /// The session cookie to set. An empty value removes the cookie.
    new_session: OnceLock<String>,
    known_browser: Option<String>,
    new_known_browser: OnceLock<String>,
    language: Option<String>,
    /// The language cookie to set. An empty value removes the cookie.
    new_language: OnceLock<String>,
}

impl Cookies {
    pub fn from_request(request: &Request) -> Self {
        let issuer = request.engine().issuer();
        // With either prefix, a plain HTTP page cannot set the cookie. With `__Host-`, which needs the path `/`, a
        // sibling host cannot either (RFC 6265bis section 4.1.3).
        let security_prefix = match (issuer.is_https(), issuer.path()) {
            (false, _) => "",
            (true, "") => "__Host-",
            (true, _) => "__Secure-",
        };
        // Cookies are not separated by port, so the name must distinguish two servers on one host.
        let server = hex::encode(&request.engine().services.vault.digest(Purpose::Cookie, b"name").0[..3]);
        let prefix = format!("{security_prefix}grantry_{server}_");

        let mut session = None;
        let mut browser_keys = Vec::new();
        let mut known_browser = None;
        let mut language = None;
        for line in request.headers.get_all(header::COOKIE) {
            for cookie in Cookie::split_parse(String::from_utf8_lossy(line.as_bytes()))
                .flatten()
                .filter(|cookie| !cookie.value().is_empty())
            {
                match cookie.name().strip_prefix(&prefix) {
                    Some("session") => session = session.or_else(|| Some(cookie.value().to_owned())),
                    Some(LANGUAGE) => language = Some(cookie.value().to_owned()),
                    Some(KNOWN_BROWSER) if known_browser.is_none() => {
                        known_browser = Some(cookie.value().to_owned());
                    }
                    Some(name) if name.starts_with("key_") && browser_keys.len() < MAX_BROWSER_KEYS => {
                        browser_keys.push((name.to_owned(), cookie.value().to_owned()));
                    }
                    _ => {}
                }
            }
        }

        let path = if issuer.path().is_empty() { "/" } else { issuer.path() }.to_owned();
        Self {
            prefix,
            path,
            is_secure: issuer.is_https(),
            session_secret: session,
            browser_keys,
            new_browser_key: OnceLock::new(),
            new_session: OnceLock::new(),
            known_browser,
            new_known_browser: OnceLock::new(),
            language,
            new_language: OnceLock::new(),
        }
    }

    pub fn session_secret(&self) -> Option<&str> {
        self.session_secret.as_deref()
    }

    pub fn set_session(&self, secret: String) {
        self.new_session.get_or_init(|| secret);
    }

    pub fn remove_session(&self) {
        self.set_session(String::new());
        self.set_language(None);
    }

    /// The known-browser cookie, or an empty string if the browser sent none.
    pub fn known_browser(&self) -> &str {
        self.known_browser.as_deref().unwrap_or_default()
    }

    pub fn set_known_browser(&self, value: String) {
        self.new_known_browser.get_or_init(|| value);
    }

    pub fn language(&self) -> Option<&str> {
        self.language.as_deref()
    }

    /// Sets the language cookie. `None` removes it.
    pub fn set_language(&self, language: Option<String>) {
        if language != self.language {
            self.new_language.get_or_init(|| language.unwrap_or_default());
        }
    }

    /// A browser key from the request, or else a new browser key that the response will set.
    pub fn sent_or_new_browser_key(&self) -> &str {
        let generate = || (format!("key_{}", hex::encode(rand::random::<[u8; 4]>())), random::secret());
        let (_, key) =
            self.browser_keys.first().unwrap_or_else(|| self.new_browser_key.get_or_init(generate));
        key
    }

    pub fn sent_browser_keys(&self) -> impl Iterator<Item = &str> {
        self.browser_keys.iter().map(|(_, value)| value.as_str())
    }

    /// Adds the `Set-Cookie` headers for the cookies that changed.
    pub fn write(&self, headers: &mut HeaderMap) {
        if let Some((name, key)) = self.new_browser_key.get() {
            self.append(headers, name, key, None);
        }
        if let Some(secret) = self.new_session.get() {
            self.append(headers, "session", secret, secret.is_empty().then_some(Duration::ZERO));
        }
        if let Some(language) = self.new_language.get() {
            self.append(headers, LANGUAGE, language, language.is_empty().then_some(Duration::ZERO));
        }
        if let Some(value) = self.new_known_browser.get() {
            self.append(headers, KNOWN_BROWSER, value, Some(KNOWN_BROWSER_LIFETIME));
        }
    }

    /// Without `max_age`, the cookie lasts until the browser closes.
    fn append(&self, headers: &mut HeaderMap, name: &str, value: &str, max_age: Option<Duration>) {
        let mut cookie = Cookie::build((format!("{}{name}", self.prefix), value))
            .path(&self.path)
            .http_only(true)
            .secure(self.is_secure)
            // With `Strict`, the browser would withhold the cookies when a client or a provider redirects the user
            // here.
            .same_site(SameSite::Lax)
            .build();
        cookie.set_max_age(max_age);
        if let Ok(line) = HeaderValue::try_from(cookie.to_string()) {
            headers.append(header::SET_COOKIE, line);
        }
    }
}
