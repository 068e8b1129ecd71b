//! A server with users and a web client, and the steps of the authorization code flow.

use std::ops::Deref;

use super::{Browser, Page, Reply, SendRequest, Server, TestEnv, Value, encoded, service};

/// The redirect URI of the client `web`.
pub const CALLBACK: &str = "https://web.example/cb";
/// The PKCE code verifier of RFC 7636 appendix B.
pub const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
/// The `S256` challenge of [`VERIFIER`].
pub const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

const USERS: &str = "
users:
  - username: alice
    password: alice-password
    roles: [admin, finance]
    claims: {name: Alice, email: alice@example.com, email_verified: true, department: Sales, address: {country: NL}}
  - {username: bob, password: bob-password}
";

const SCOPES: &str = "
scopes:
  - {name: read, description: {en: Read invoices, nl: Facturen lezen}, icon: list-alt, audience: https://api.example}
  - {name: write}
  - {name: work, claims: [department]}
  - {name: payment, description: Pay, structured: {description: Account}, roles: [finance]}
";

/// A server with the users alice (roles `admin` and `finance`) and bob (no roles), the web client `web`, and
/// the client `gateway`, which may introspect every token. Its config files are `main.yaml` (scopes and
/// `gateway`), `users.yaml`, `web.yaml` and `more.yaml`.
pub struct LoginServer {
    pub env: TestEnv,
    server: Server,
}

impl Deref for LoginServer {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.server
    }
}

impl LoginServer {
    /// The config of the client `web`. `keys` adds or replaces keys, and a null removes one.
    pub fn client(keys: Value) -> String {
        let client = serde_json::json!({
            "client_id": "web", "secret": "web-secret", "grant_types": ["authorization_code", "refresh_token"],
            "redirect_uris": [CALLBACK], "scopes": "openid profile email address groups read write work payment grantry.admin",
        });
        format!("clients: [{}]", super::merged(client, keys))
    }

    pub fn new() -> Self {
        Self::with(serde_json::json!({}), "")
    }

    /// Starts a server. `keys` changes the client as in [`Self::client`], and `more` is the text of
    /// `more.yaml`.
    pub fn with(keys: Value, more: &str) -> Self {
        Self::start(keys, more, &[])
    }

    /// Like [`Self::with`], with further arguments for `grantry serve`.
    pub fn start(keys: Value, more: &str, arguments: &[&str]) -> Self {
        Self::start_on(TestEnv::empty(), keys, more, arguments)
    }

    /// Like [`Self::start`], in a test environment that already has further files or variables.
    pub fn start_on(env: TestEnv, keys: Value, more: &str, arguments: &[&str]) -> Self {
        env.write("config/main.yaml", SCOPES.to_owned() + &service("gateway", "allow_introspection: true"));
        env.write("config/users.yaml", USERS);
        env.write("config/web.yaml", Self::client(keys));
        env.write("config/more.yaml", more);
        Self { server: env.serve_with(arguments), env }
    }

    /// Kills the server, calls `meanwhile`, and starts a new server on another port.
    pub fn restart(&mut self, meanwhile: impl FnOnce(&TestEnv)) {
        self.server.signal("KILL");
        meanwhile(&self.env);
        self.server = self.env.serve();
    }

    /// Replaces text in `config/<file>.yaml`, and waits for the reload.
    pub fn edit(&self, file: &str, old: &str, new: &str) {
        let path = format!("config/{file}.yaml");
        self.reload_after(|| self.env.write(&path, self.env.read(&path).replace(old, new)));
    }

    /// Rewrites `web.yaml` as [`Self::client`] does, and waits for the reload. Earlier changes are dropped.
    pub fn change_client(&self, keys: Value) {
        self.reload_after(|| self.env.write("config/web.yaml", Self::client(keys)));
    }

    pub fn browser(&self) -> Browser<'_> {
        Browser::new(self)
    }

    /// The path and query of the default authorization request. `more` adds parameters, or replaces those of
    /// the same name.
    pub fn url(more: &[(&str, &str)]) -> String {
        let defaults = [
            ("client_id", "web"),
            ("response_type", "code"),
            ("redirect_uri", CALLBACK),
            ("scope", "openid read"),
            ("state", "s"),
        ];
        let kept = defaults.into_iter().filter(|(name, _)| more.iter().all(|(replaced, _)| replaced != name));
        format!("/authorize?{}", encoded(&kept.chain(more.iter().copied()).collect::<Vec<_>>()))
    }

    /// Opens [`Self::url`], signs in and consents where the server asks, and returns the last response.
    pub fn authorize(browser: &Browser, username: &str, more: &[(&str, &str)]) -> Page {
        let page = browser.open(&Self::url(more));
        Self::consent(browser, if page.is_login() { browser.sign_in(&page, username) } else { page })
    }

    /// Allows the request if `page` is the consent page. Otherwise returns `page`.
    pub fn consent(browser: &Browser, page: Page) -> Page {
        if page.is_consent() { browser.submit(&page, &[("decision", "allow")]) } else { page }
    }

    /// A browser in which the user is signed in and has approved the default request.
    pub fn signed_in(&self, username: &str) -> Browser<'_> {
        let browser = self.browser();
        Self::authorize(&browser, username, &[]).code();
        browser
    }

    /// Signs alice in with a new browser, and returns the authorization code. `more` is as for [`Self::url`].
    pub fn code(&self, more: &[(&str, &str)]) -> String {
        Self::authorize(&self.browser(), "alice", more).code()
    }

    /// Redeems a code as the client `web`. `more` adds parameters, and may replace `redirect_uri`.
    pub fn redeem(&self, code: &str, more: &[(&str, &str)]) -> Reply {
        let mut form = vec![("grant_type", "authorization_code"), ("code", code)];
        if more.iter().all(|(name, _)| *name != "redirect_uri") {
            form.push(("redirect_uri", CALLBACK));
        }
        form.extend(more);
        self.post_as("web", "/token", &form)
    }

    /// Runs the whole code flow for alice, and returns the token response. `more` is as for [`Self::url`].
    pub fn tokens(&self, more: &[(&str, &str)]) -> Value {
        self.redeem(&self.code(more), &[]).ok()
    }

    /// Sends the refresh token of a token response as the client `web`.
    pub fn refresh(&self, tokens: &Value, more: &[(&str, &str)]) -> Reply {
        let form =
            [("grant_type", "refresh_token"), ("refresh_token", tokens["refresh_token"].as_str().unwrap())];
        self.post_as("web", "/token", &[&form, more].concat())
    }

    /// Introspects the access token of a token response as the client `gateway`.
    pub fn introspect_tokens(&self, tokens: &Value) -> Value {
        self.introspect("gateway", tokens["access_token"].as_str().unwrap())
    }

    /// Whether the access token of a token response is active.
    pub fn token_is_active(&self, tokens: &Value) -> bool {
        self.introspect_tokens(tokens)["active"] == true
    }

    /// Calls the userinfo endpoint with this access token.
    pub fn userinfo(&self, token: &Value) -> Reply {
        self.request(reqwest::Method::GET, "/userinfo").bearer_auth(token.as_str().unwrap()).reply()
    }

    /// The unverified claims of the ID token in a token response.
    pub fn id_token_claims(tokens: &Value) -> Value {
        super::claims_of(tokens["id_token"].as_str().unwrap())
    }
}
