//! Client ID Metadata Documents, where a client's id is the URL of its metadata. The prefix `cimd` refers to
//! the sections of draft 03.

use crate::harness::*;

const PATH: &str = "/client.json";

/// A website that publishes a client's metadata document, and a server that accepts documents from it.
struct Host {
    website: MockWebsite,
    server: LoginServer,
    /// The client's id, which is the document's URL.
    id: String,
}

impl Host {
    fn new() -> Self {
        let registration = format!(
            "metadata_documents: {{hosts: [app.test]}}, defaults: {{audience: ['https://api.example']}}, {ALLOW_LOOPBACK}"
        );
        let server = LoginServer::with_apis(
            json!({}),
            &format!("server: {{registration: {{{registration}}}, limits: {{registrations: 40}}}}"),
        );
        let website = MockWebsite::start();
        let host = Self { id: website.url_on("app.test", PATH), website, server };
        host.publish(json!({}));
        host
    }

    /// A valid document, merged with `changes`.
    fn document(&self, changes: Value) -> Value {
        let grant_types = ["authorization_code", "refresh_token"];
        merged(
            json!({"client_id": self.id, "client_name": "Notes", "redirect_uris": [CALLBACK], "grant_types": grant_types}),
            changes,
        )
    }

    /// Publishes a valid document, merged with `changes`.
    fn publish(&self, changes: Value) {
        self.website.publish(PATH, self.document(changes));
    }

    /// The URL of an authorization request of the client `id`.
    fn url(id: &str) -> String {
        LoginServer::url(&[("client_id", id), ("scope", "openid email"), PKCE[0], PKCE[1]])
    }

    /// Opens the client's authorization request in a new browser.
    fn open(&self) -> Page {
        self.server.browser().open(&Self::url(&self.id))
    }

    /// Posts a form to the token endpoint as the public client.
    fn post(&self, form: &[(&str, &str)]) -> Reply {
        self.server.post("/token").form(&[form, &[("client_id", &self.id)]].concat()).reply()
    }

    /// Gets a code for alice, and calls `post` with the form that redeems it.
    fn with_code(&self, post: impl FnOnce(&[(&str, &str)]) -> Reply) -> Reply {
        let code = sign_in_and_consent(&self.server, &Self::url(&self.id)).code();
        post(&[
            ("grant_type", "authorization_code"),
            ("code", &code),
            ("redirect_uri", CALLBACK),
            ("code_verifier", VERIFIER),
        ])
    }

    /// Runs the code flow for alice, and returns the token response.
    fn tokens(&self) -> Value {
        self.with_code(|form| self.post(form)).ok()
    }

    fn refresh(&self, tokens: &Value) -> Reply {
        self.post(&[("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))])
    }

    /// How often the server has fetched the document.
    fn fetches(&self) -> usize {
        self.website.requests(PATH).len()
    }
}

#[test]
fn cimd_4_6_and_8_a_url_is_a_client_without_any_registration() {
    let host = Host::new();
    assert_eq!(discovery_document(&host.server)["client_id_metadata_document_supported"], true);
    assert_eq!(discovery_document(&LoginServer::new()).get("client_id_metadata_document_supported"), None);
    let browser = host.server.browser();
    assert_has(
        &browser.sign_in(&browser.open(&Host::url(&host.id)), "alice").text("main"),
        &["Allow Notes", "come from app.test"],
    );

    let introspection = host.server.introspect_tokens(&host.refresh(&host.tokens()).ok());
    assert_eq!(introspection["client_id"], host.id);
    assert_eq!(introspection["aud"], "https://api.example");
    assert_eq!(introspection["scope"], "openid email");
    assert!(matches!(&host.website.requests(PATH)[..], [only] if only.contains("accept: application/json")));

    for other in [("redirect_uri", "https://evil.example/"), ("scope", "read")] {
        let page = browser.open(&LoginServer::url(&[("client_id", &host.id), PKCE[0], PKCE[1], other]));
        assert!(page.status == 400 || page.error() == "invalid_scope");
    }
}

#[test]
fn cimd_3_only_a_plain_https_url_on_a_listed_host_is_fetched() {
    let host = Host::new();
    let ids = [
        host.website.url_on("other.test", PATH),
        host.website.url(PATH),
        host.id.replace("https", "http"),
        host.website.url_on("app.test", "/"),
        host.website.url_on("app.test", "/a/../client.json"),
        host.website.url_on("me@app.test", PATH),
        format!("{}#x", host.id),
        host.id.replace("app", "APP"),
    ];
    for id in ids {
        host.server.browser().open(&Host::url(&id)).assert_error_page(400, BAD_LINK_TITLE);
    }
    assert_eq!(host.website.connections(), 0);
}

#[test]
fn cimd_4_4_1_5_and_6_1_an_invalid_document_gets_an_error_page_and_is_not_cached() {
    let host = Host::new();
    let wrong = [
        (json!({"client_id": "https://app.test/other"}), "not its URL"),
        (json!({"client_id": null}), "not its URL"),
        (json!({"client_secret": "x"}), "secret"),
        (json!({"client_secret_expires_at": 0}), "secret"),
        (json!({"token_endpoint_auth_method": "client_secret_basic"}), "secret"),
        (json!({"token_endpoint_auth_methods_supported": ["tls_client_auth"]}), "neither"),
        (json!({"token_endpoint_auth_method": "private_key_jwt"}), "public keys"),
        (json!({"jwks": {"keys": [Signer::new().private_jwk()]}}), "private"),
        (json!({"jwks": {"keys": []}, "jwks_uri": "https://app.test/keys"}), "both"),
        (json!({"grant_types": ["client_credentials"]}), "authorization_code"),
        (json!({"response_types": ["token"]}), "response type"),
        (json!({"redirect_uris": ["javascript:alert(1)"]}), "scheme"),
        (json!({"client_name": "x".repeat(40_000)}), "cannot be fetched"),
    ];
    for (changes, message) in wrong {
        host.publish(changes);
        let page = host.open();
        page.assert_error_page(400, BAD_LINK_TITLE);
        assert_has(&page.text("main"), &[message]);
    }

    host.website.publish("/moved", host.document(json!({})));
    for head in ["201 Created", "404 Not Found", "302 Found\r\nlocation: /moved"] {
        host.website.reply(PATH, head, host.document(json!({})));
        host.post(&[CLIENT_CREDENTIALS]).assert_error(401, "invalid_client");
    }

    host.website.reply(PATH, "500 Broken", "");
    assert_eq!(host.post(&[CLIENT_CREDENTIALS]).status, 503);
    assert_eq!(host.website.requests("/moved").len(), 0);
    host.publish(
        json!({"grant_types": ["authorization_code", "client_credentials"], "allow_introspection": true}),
    );
    host.post(&[CLIENT_CREDENTIALS]).assert_error(400, "unauthorized_client");
    assert!(host.open().is_login());
}

#[test]
fn cimd_5_a_client_with_keys_must_use_them_and_loses_its_tokens_if_it_drops_them() {
    let host = Host::new();
    let key = Signer::new();
    host.publish(json!({"token_endpoint_auth_methods_supported": ["tls_client_auth", "private_key_jwt", "none"], "jwks": key.jwks()}));
    host.with_code(|form| host.post(form)).assert_error(401, "invalid_client");
    let assertion = key.sign(json!({}), &assertion_claims(&host.server, &host.id, json!({})));
    let tokens = host.with_code(|form| post_with_assertion(&host.server, "/token", &assertion, form)).ok();
    host.publish(json!({}));
    host.server.env.advance_clock(601);
    host.refresh(&tokens).assert_error(400, "invalid_grant");
}

#[test]
fn cimd_6_2_cache_control_is_followed_within_bounds() {
    let host = Host::new();
    for (directive, early, late) in
        [("max-age=3000", 2900, 200), ("no-store", 20, 50), ("max-age=9999999", 86_000, 500)]
    {
        host.website.reply(PATH, &format!("200 OK\r\ncache-control: {directive}"), host.document(json!({})));
        let before = host.fetches();
        assert!(host.open().is_login());
        host.server.env.advance_clock(early);
        assert!(host.open().is_login(), "{directive}");
        assert_eq!(host.fetches(), before + 1, "{directive}");
        host.server.env.advance_clock(late);
    }
    host.publish(json!({"redirect_uris": ["https://moved.example/cb"]}));
    host.open().assert_error_page(400, BAD_LINK_TITLE);
}

#[test]
fn cimd_6_1_the_cached_document_is_used_in_an_outage_but_not_after_a_404() {
    let host = Host::new();
    let tokens = host.tokens();
    host.website.reply(PATH, "503 Away", "");
    host.server.env.advance_clock(601);
    let tokens = host.refresh(&tokens).ok();
    host.website.reply(PATH, "404 Not Found", "");
    host.server.env.advance_clock(61);
    host.refresh(&tokens).assert_error(401, "invalid_client");

    let without_client_id = || {
        host.server
            .post("/token")
            .form(&[("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))])
    };
    without_client_id().reply().assert_error(401, "invalid_client");
    without_client_id()
        .basic_auth(&encoded(&[("", &host.id)])[1..], Some(""))
        .reply()
        .assert_error(401, "invalid_client");

    host.website.reply(PATH, "503 Away", "");
    assert_eq!(host.refresh(&tokens).status, 503);
    host.publish(json!({}));
    host.refresh(&tokens).ok();
}

#[test]
fn cimd_10_1_a_client_id_cannot_be_the_audience_of_an_api() {
    let host = Host::new();
    host.server.reload_after(|| {
        host.server.env.write("config/api.yaml", format!("scopes: [{{name: x, audience: '{}'}}]", host.id))
    });
    assert_has(&host.open().text("main"), &["of an API"]);
}

#[test]
fn the_operator_can_disable_a_client_or_stop_allowing_its_host() {
    let host = Host::new();
    let server = &host.server;
    let tokens = host.tokens();
    let api = Api::admin(server);
    let path = api.path_of("/api/clients", "clientId", &host.id);
    assert_eq!(api.send("PUT", &path, api.get(&path)).status, 409);
    server.env.run(&format!("clients disable {}", host.id)).success();
    server.env.advance_clock(601);
    eventually("the client was refused", || host.open().status == 400);
    server.env.run(&format!("clients enable {}", host.id)).success();
    eventually("its token was active again", || server.token_is_active(&tokens));
    server.env.write(
        "config/more.yaml",
        server.env.read("config/more.yaml").replace("[app.test]", "['*.app.test']"),
    );
    eventually("its tokens were stopped", || !server.token_is_active(&tokens));
    host.open().assert_error_page(400, BAD_LINK_TITLE);
}

#[test]
fn an_expired_client_is_fetched_again_and_fetches_are_rate_limited() {
    let host = Host::new();
    assert!(host.open().is_login());
    host.server.env.advance_clock(8 * 86_400);
    let tokens = host.tokens();
    let statuses: Vec<_> = (0..45)
        .map(|index| host.server.browser().open(&Host::url(&format!("{}?{index}", host.id))).status)
        .collect();
    assert_eq!(statuses[38], 400);
    assert_eq!(statuses[39], 429);
    assert_eq!(host.fetches(), 41);

    host.server.env.advance_clock(601);
    assert_eq!(concurrently(8, || host.refresh(&tokens).status), vec![200; 8]);
    assert_eq!(host.fetches(), 42);
}
