//! A client of the JSON APIs.

use reqwest::Method;

use super::{Browser, LoginServer, Reply, SendRequest, Server, Value, json, service};

/// Calls the JSON APIs with one set of headers.
pub struct Api<'s> {
    server: &'s Server,
    headers: Vec<(&'static str, String)>,
}

impl<'s> Api<'s> {
    /// A caller without credentials.
    pub fn anonymous(server: &'s Server) -> Self {
        Self { server, headers: Vec::new() }
    }

    /// Adds a header to every request.
    pub fn with(mut self, name: &'static str, value: &str) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    /// A caller with this bearer token.
    pub fn bearer(server: &'s Server, token: &str) -> Self {
        Self::anonymous(server).with("authorization", &format!("Bearer {token}"))
    }

    /// A caller with a `grantry.admin` token of the client `ops`. See [`LoginServer::with_apis`].
    pub fn admin(server: &'s Server) -> Self {
        Self::bearer(server, &server.credentials_grant("ops", &[("scope", "grantry.admin")]).token())
    }

    /// A caller with a copy of the browser's cookies.
    pub fn cookies(server: &'s Server, browser: &Browser) -> Self {
        let cookies: Vec<_> =
            browser.cookies.lock().unwrap().iter().map(|(name, value)| format!("{name}={value}")).collect();
        Self::anonymous(server).with("cookie", &cookies.join("; "))
    }

    /// Signs the user in, and calls as a script on one of the server's own pages would.
    pub fn signed_in_as(server: &'s LoginServer, username: &str) -> Self {
        let browser = server.browser();
        browser.sign_in(&browser.open("/login"), username);
        Self::cookies(server, &browser).with("sec-fetch-site", "same-origin")
    }

    /// Sends a request with a JSON body. `path` may also be a URL of the server.
    pub fn send(&self, method: &str, path: &str, body: impl ToString) -> Reply {
        let request = self.server.request(
            Method::from_bytes(method.as_bytes()).unwrap(),
            path.trim_start_matches(&self.server.url),
        );
        let request =
            self.headers.iter().fold(request, |request, (name, value)| request.header(*name, value));
        request.header("content-type", "application/json").body(body.to_string()).reply()
    }

    /// Sends a GET, asserts a 200, and returns the JSON body. `post` and `put` do the same.
    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.send("GET", path, "").ok()
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: impl ToString) -> Value {
        self.send("POST", path, body).ok()
    }

    #[track_caller]
    pub fn put(&self, path: &str, body: impl ToString) -> Value {
        self.send("PUT", path, body).ok()
    }

    /// Sends a DELETE, and asserts a 200 with an empty body.
    #[track_caller]
    pub fn delete(&self, path: &str) {
        let reply = self.send("DELETE", path, "");
        assert_eq!((reply.status, reply.body.as_str()), (200, ""));
    }

    /// Finds the first item at the path `list` whose `field` is `value`, and returns the item's path.
    #[track_caller]
    pub fn path_of(&self, list: &str, field: &str, value: &str) -> String {
        let items = self.get(list);
        format!(
            "{list}/{}",
            items.as_array().unwrap().iter().find(|item| item[field] == value).unwrap()["id"]
        )
    }

    /// Creates a `client_credentials` client whose secret is `<id>-secret`. `more` adds or replaces fields.
    pub fn create_service(&self, id: &str, more: Value) -> Value {
        let mut body = json!({"clientId": id, "clientSecret": format!("{id}-secret"), "grantTypes": ["client_credentials"]});
        body.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        self.post("/api/clients", body)
    }
}

impl LoginServer {
    /// Like [`LoginServer::with`], and also declares the client `ops`, which may request `grantry.admin`.
    pub fn with_apis(keys: Value, more: &str) -> Self {
        Self::with(keys, &format!("{more}\n{}", service("ops", "scopes: [grantry.admin]")))
    }
}

/// The keys of a JSON object, sorted and joined by spaces.
pub fn keys_of(object: &Value) -> String {
    object.as_object().unwrap().keys().cloned().collect::<Vec<_>>().join(" ")
}
