use std::ops::Deref;

use super::{Browser, Page, Reply, SendRequest, Server, TestEnv, Value, encoded, service};

pub const CALLBACK: &str = "https://web.example/cb";
/// The pair of RFC 7636 appendix B.
pub const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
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

/// A server with the users alice and bob, and the application `web`.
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
    /// `web` with these keys in place of its own.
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

    /// `more` is the file `config/more.yaml`.
    pub fn with(keys: Value, more: &str) -> Self {
        Self::start(keys, more, &[])
    }

    pub fn start(keys: Value, more: &str, arguments: &[&str]) -> Self {
        Self::start_on(TestEnv::empty(), keys, more, arguments)
    }

    /// On a site that already has its environment, and any further files.
    pub fn start_on(env: TestEnv, keys: Value, more: &str, arguments: &[&str]) -> Self {
        env.write("config/main.yaml", SCOPES.to_owned() + &service("gateway", "allow_introspection: true"));
        env.write("config/users.yaml", USERS);
        env.write("config/web.yaml", Self::client(keys));
        env.write("config/more.yaml", more);
        Self { server: env.serve_with(arguments), env }
    }

    pub fn restart(&mut self, meanwhile: impl FnOnce(&TestEnv)) {
        self.server.signal("KILL");
        meanwhile(&self.env);
        self.server = self.env.serve();
    }

    pub fn edit(&self, file: &str, old: &str, new: &str) {
        let path = format!("config/{file}.yaml");
        self.reload_after(|| self.env.write(&path, self.env.read(&path).replace(old, new)));
    }

    pub fn change_client(&self, keys: Value) {
        self.reload_after(|| self.env.write("config/web.yaml", Self::client(keys)));
    }

    pub fn browser(&self) -> Browser<'_> {
        Browser::new(self)
    }

    /// The usual request, with `more` in place of its parameters of those names.
    pub fn url(more: &[(&str, &str)]) -> String {
        let usual = [
            ("client_id", "web"),
            ("response_type", "code"),
            ("redirect_uri", CALLBACK),
            ("scope", "openid read"),
            ("state", "s"),
        ];
        let kept = usual.into_iter().filter(|(name, _)| more.iter().all(|(own, _)| own != name));
        format!("/authorize?{}", encoded(&kept.chain(more.iter().copied()).collect::<Vec<_>>()))
    }

    /// Signs in and consents as far as it is asked to.
    pub fn authorize(browser: &Browser, username: &str, more: &[(&str, &str)]) -> Page {
        let page = browser.open(&Self::url(more));
        Self::consent(browser, if page.is_login() { browser.sign_in(&page, username) } else { page })
    }

    pub fn consent(browser: &Browser, page: Page) -> Page {
        if page.is_consent() { browser.submit(&page, &[("decision", "allow")]) } else { page }
    }

    /// A browser in which the user is signed in and has approved the usual request.
    pub fn signed_in(&self, username: &str) -> Browser<'_> {
        let browser = self.browser();
        Self::authorize(&browser, username, &[]).code();
        browser
    }

    pub fn code(&self, more: &[(&str, &str)]) -> String {
        Self::authorize(&self.browser(), "alice", more).code()
    }

    pub fn redeem(&self, code: &str, more: &[(&str, &str)]) -> Reply {
        let redirect =
            more.iter().all(|(name, _)| *name != "redirect_uri").then_some(("redirect_uri", CALLBACK));
        let form: Vec<_> = [("grant_type", "authorization_code"), ("code", code)]
            .into_iter()
            .chain(redirect)
            .chain(more.iter().copied())
            .collect();
        self.post_as("web", "/token", &form)
    }

    /// Alice's.
    pub fn tokens(&self, more: &[(&str, &str)]) -> Value {
        self.redeem(&self.code(more), &[]).ok()
    }

    pub fn refresh(&self, tokens: &Value, more: &[(&str, &str)]) -> Reply {
        let form =
            [("grant_type", "refresh_token"), ("refresh_token", tokens["refresh_token"].as_str().unwrap())];
        self.post_as("web", "/token", &[&form, more].concat())
    }

    pub fn introspect_tokens(&self, tokens: &Value) -> Value {
        self.introspect("gateway", tokens["access_token"].as_str().unwrap())
    }

    pub fn token_is_active(&self, tokens: &Value) -> bool {
        self.introspect_tokens(tokens)["active"] == true
    }

    pub fn userinfo(&self, token: &Value) -> Reply {
        self.request(reqwest::Method::GET, "/userinfo").bearer_auth(token.as_str().unwrap()).reply()
    }

    pub fn id_token_claims(tokens: &Value) -> Value {
        super::claims_of(tokens["id_token"].as_str().unwrap())
    }
}
