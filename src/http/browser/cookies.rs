//! The three kinds of cookie: a session's, the browser key that forms and upstream logins are bound to, and the
//! one that shows who has signed in with this browser before.

use std::sync::OnceLock;

use cookie::{Cookie, SameSite, time::Duration};
use http::{HeaderMap, HeaderValue, header};

use crate::{crypto::Purpose, http::request::Request, model::random};

const KNOWN_BROWSER: &str = "known";
const KNOWN_BROWSER_LIFETIME: Duration = Duration::days(365);

pub struct Cookies {
    prefix: String,
    path: String,
    is_secure: bool,
    session: Option<String>,
    /// Names and values. Tabs that open together each draw a key, so each key has a name of its own.
    browser_keys: Vec<(String, String)>,
    new_browser_key: OnceLock<(String, String)>,
    /// Empty to remove it.
    new_session: OnceLock<String>,
    known_browser: Option<String>,
    new_known_browser: OnceLock<String>,
}

impl Cookies {
    pub fn from_request(request: &Request) -> Self {
        const MOST_KEYS: usize = 16;
        let issuer = request.engine().issuer();
        // RFC 6265bis section 4.1.3: with these, a neighbouring host or plain HTTP cannot plant one.
        let guard = match (issuer.is_https(), issuer.path()) {
            (false, _) => "",
            (true, "") => "__Host-",
            (true, _) => "__Secure-",
        };
        // Cookies know no ports, so the name tells two servers on one host apart.
        let server = hex::encode(&request.engine().services.vault.digest(Purpose::Cookie, b"name").0[..3]);
        let prefix = format!("{guard}grantry_{server}_");
        let (mut session, mut browser_keys) = (None, Vec::new());
        let mut known_browser = None;
        for line in request.headers.get_all(header::COOKIE) {
            for cookie in Cookie::split_parse(String::from_utf8_lossy(line.as_bytes()))
                .flatten()
                .filter(|cookie| !cookie.value().is_empty())
            {
                match cookie.name().strip_prefix(&prefix) {
                    Some("session") => session = session.or_else(|| Some(cookie.value().to_owned())),
                    Some(KNOWN_BROWSER) if known_browser.is_none() => {
                        known_browser = Some(cookie.value().to_owned());
                    }
                    Some(name) if name.starts_with("key_") && browser_keys.len() < MOST_KEYS => {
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
            session,
            browser_keys,
            new_browser_key: OnceLock::new(),
            new_session: OnceLock::new(),
            known_browser,
            new_known_browser: OnceLock::new(),
        }
    }

    pub fn session(&self) -> Option<&str> {
        self.session.as_deref()
    }

    pub fn set_session(&self, secret: String) {
        self.new_session.get_or_init(|| secret);
    }

    pub fn remove_session(&self) {
        self.set_session(String::new());
    }

    /// Empty if the browser sent none.
    pub fn known_browser(&self) -> &str {
        self.known_browser.as_deref().unwrap_or_default()
    }

    pub fn set_known_browser(&self, value: String) {
        self.new_known_browser.get_or_init(|| value);
    }

    /// One that the browser has, or is given with this reply.
    pub fn browser_key(&self) -> &str {
        let draw = || (format!("key_{}", hex::encode(rand::random::<[u8; 4]>())), random::secret());
        &self.browser_keys.first().unwrap_or_else(|| self.new_browser_key.get_or_init(draw)).1
    }

    pub fn sent_browser_keys(&self) -> impl Iterator<Item = &str> {
        self.browser_keys.iter().map(|(_, value)| value.as_str())
    }

    pub fn write(&self, headers: &mut HeaderMap) {
        if let Some((name, key)) = self.new_browser_key.get() {
            self.append(headers, name, key, None);
        }
        if let Some(secret) = self.new_session.get() {
            self.append(headers, "session", secret, secret.is_empty().then_some(Duration::ZERO));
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
            // Strict would withhold them when an application or a provider sends the user here.
            .same_site(SameSite::Lax)
            .build();
        cookie.set_max_age(max_age);
        if let Ok(line) = HeaderValue::try_from(cookie.to_string()) {
            headers.append(header::SET_COOKIE, line);
        }
    }
}
