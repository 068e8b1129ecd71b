//! A minimal browser without scripts, and the pages that it receives.

use std::{collections::BTreeMap, ops::Deref, sync::Mutex};

use reqwest::{Method, blocking::RequestBuilder};
use scraper::{Html, Selector};

use super::{Reply, SendRequest, Server};

/// Keeps cookies, fills in forms, and follows redirects for as long as they stay on the server.
pub struct Browser<'s> {
    server: &'s Server,
    pub cookies: Mutex<BTreeMap<String, String>>,
    headers: Vec<(String, String)>,
}

/// A response to a browser: an HTML page, or a redirect that the browser has not followed.
#[derive(Debug)]
pub struct Page(Reply);

/// Encodes parameters as a query string or form body.
pub fn encoded(parameters: &[(&str, &str)]) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish()
}

impl<'s> Browser<'s> {
    pub fn new(server: &'s Server) -> Self {
        Self { server, cookies: Mutex::default(), headers: Vec::new() }
    }

    /// Adds a header to every request.
    pub fn with_header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Adds a copy of another browser's cookies.
    pub fn with_cookies_of(self, other: &Browser) -> Self {
        self.cookies.lock().unwrap().extend(other.cookies.lock().unwrap().clone());
        self
    }

    /// Sends a GET, and follows redirects within the server. `url` is a path, or a URL of the server.
    pub fn open(&self, url: &str) -> Page {
        self.follow(self.send(self.server.request(Method::GET, url.trim_start_matches(&self.server.url))))
    }

    /// Posts a form, and does not follow a redirect.
    pub fn post(&self, path: &str, form: &[(&str, &str)]) -> Page {
        self.send(self.server.post(path).form(form))
    }

    /// Like [`Self::submit_once`], and then follows redirects within the server.
    pub fn submit(&self, page: &Page, typed: &[(&str, &str)]) -> Page {
        self.follow(self.submit_once(page, typed))
    }

    /// Submits the page's form with its hidden fields and ticked boxes, and does not follow a redirect. `typed`
    /// replaces the fields of the same name. An empty value unticks a box.
    pub fn submit_once(&self, page: &Page, typed: &[(&str, &str)]) -> Page {
        let filled = "form input[type=hidden], form input[checked]:not([disabled])";
        let (names, values) = (page.attributes(filled, "name"), page.attributes(filled, "value"));
        let kept = names.iter().zip(&values).map(|(name, value)| (name.as_str(), value.as_str()));
        let kept = kept.filter(|(name, _)| typed.iter().all(|(typed_name, _)| typed_name != name));
        let action = page
            .attributes("form[method=post]", "action")
            .pop()
            .unwrap_or_else(|| panic!("no form in {page:?}"));
        self.post(&action, &kept.chain(typed.iter().copied()).collect::<Vec<_>>())
    }

    /// Submits the login form with the password `<username>-password`.
    pub fn sign_in(&self, page: &Page, username: &str) -> Page {
        self.submit(page, &[("username", username), ("password", &format!("{username}-password"))])
    }

    /// Follows the redirect in `page` if it stays on the server. Otherwise returns `page`.
    pub fn follow(&self, page: Page) -> Page {
        if page.header("location").starts_with('/') { self.open(page.header("location")) } else { page }
    }

    /// Sends a request with the browser's cookies and headers, and stores the cookies of the response.
    fn send(&self, request: RequestBuilder) -> Page {
        let cookies: Vec<_> =
            self.cookies.lock().unwrap().iter().map(|(name, value)| format!("{name}={value}")).collect();
        let request = self.headers.iter().fold(request, |request, (name, value)| request.header(name, value));
        let reply = request.header("cookie", cookies.join("; ")).reply();
        for line in reply.headers.get_all("set-cookie") {
            let (name, value) = line.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap();
            let mut cookies = self.cookies.lock().unwrap();
            if value.is_empty() {
                cookies.remove(name)
            } else {
                cookies.insert(name.into(), value.into())
            };
        }
        Page(reply)
    }
}

impl Deref for Page {
    type Target = Reply;

    fn deref(&self) -> &Reply {
        &self.0
    }
}

impl Page {
    /// The attribute `name` of each element that matches a CSS selector. A missing attribute is an empty
    /// string.
    pub fn attributes(&self, selector: &str, name: &str) -> Vec<String> {
        let html = Html::parse_document(&self.body);
        html.select(&Selector::parse(selector).unwrap())
            .map(|element| element.attr(name).unwrap_or_default().into())
            .collect()
    }

    /// The joined text of all elements that match a CSS selector.
    pub fn text(&self, selector: &str) -> String {
        Html::parse_document(&self.body)
            .select(&Selector::parse(selector).unwrap())
            .flat_map(|element| element.text())
            .collect()
    }

    pub fn is_login(&self) -> bool {
        !self.attributes("input[name=password]", "type").is_empty()
    }

    pub fn is_consent(&self) -> bool {
        self.attributes("button[name=decision]", "value") == ["allow", "deny"]
    }

    /// The parameters of the redirect, from its fragment if it has one, or else from its query.
    #[track_caller]
    pub fn response(&self) -> BTreeMap<String, String> {
        let location = self.header("location");
        let (_, parameters) = location
            .split_once('#')
            .or(location.split_once('?'))
            .unwrap_or_else(|| panic!("no response in {self:?}"));
        form_urlencoded::parse(parameters.as_bytes()).into_owned().collect()
    }

    /// The authorization code in the redirect.
    #[track_caller]
    pub fn code(&self) -> String {
        self.response().remove("code").unwrap_or_else(|| panic!("no code in {self:?}"))
    }

    /// The OAuth error code in the redirect.
    #[track_caller]
    pub fn error(&self) -> String {
        self.response().remove("error").unwrap_or_else(|| panic!("no error in {self:?}"))
    }

    /// Asserts that this is a page with this status and heading, and not a redirect.
    #[track_caller]
    pub fn assert_error_page(&self, status: u16, title: &str) {
        assert_eq!(
            (self.status, self.header("location"), self.text("h1").as_str()),
            (status, "", title),
            "{}",
            self.text("main")
        );
    }
}
