//! Client ID Metadata Documents, by the sections of draft 03.

use crate::harness::*;

const PATH: &str = "/client.json";

struct Host {
    site: MockSite,
    portal: Portal,
    id: String,
}

impl Host {
    fn new() -> Self {
        let registration = format!(
            "metadata_documents: {{hosts: [app.test]}}, defaults: {{audience: ['https://api.example']}}, {ON_LOOPBACK}"
        );
        let portal = Portal::with_apis(
            json!({}),
            &format!("server: {{registration: {{{registration}}}, limits: {{registrations: 40}}}}"),
        );
        let site = MockSite::start();
        let host = Self { id: site.url_on("app.test", PATH), site, portal };
        host.publish(json!({}));
        host
    }

    fn document(&self, changes: Value) -> Value {
        let grant_types = ["authorization_code", "refresh_token"];
        merged(
            json!({"client_id": self.id, "client_name": "Notes", "redirect_uris": [CALLBACK], "grant_types": grant_types}),
            changes,
        )
    }

    fn publish(&self, changes: Value) {
        self.site.publish(PATH, self.document(changes));
    }

    fn url(id: &str) -> String {
        Portal::url(&[("client_id", id), ("scope", "openid email"), PKCE[0], PKCE[1]])
    }

    fn open(&self) -> Page {
        self.portal.browser().open(&Self::url(&self.id))
    }

    fn post(&self, form: &[(&str, &str)]) -> Reply {
        self.portal.post("/token").form(&[form, &[("client_id", &self.id)]].concat()).reply()
    }

    fn with_code(&self, post: impl FnOnce(&[(&str, &str)]) -> Reply) -> Reply {
        let code = go_through(&self.portal, &Self::url(&self.id)).code();
        post(&[
            ("grant_type", "authorization_code"),
            ("code", &code),
            ("redirect_uri", CALLBACK),
            ("code_verifier", VERIFIER),
        ])
    }

    fn tokens(&self) -> Value {
        self.with_code(|form| self.post(form)).ok()
    }

    fn refresh(&self, tokens: &Value) -> Reply {
        self.post(&[("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))])
    }

    fn fetches(&self) -> usize {
        self.site.requests(PATH).len()
    }
}

#[test]
fn cimd_4_6_and_8_a_url_is_a_client_without_any_registration() {
    let host = Host::new();
    assert_eq!(metadata(&host.portal)["client_id_metadata_document_supported"], true);
    assert_eq!(metadata(&Portal::new()).get("client_id_metadata_document_supported"), None);
    let browser = host.portal.browser();
    assert_has(
        &browser.sign_in(&browser.open(&Host::url(&host.id)), "alice").text("main"),
        &["Allow Notes", "come from app.test"],
    );
    let seen = host.portal.seen(&host.refresh(&host.tokens()).ok());
    assert_eq!(
        json!([seen["client_id"], seen["aud"], seen["scope"]]),
        json!([host.id, "https://api.example", "openid email"])
    );
    assert!(matches!(&host.site.requests(PATH)[..], [only] if only.contains("accept: application/json")));
    for other in [("redirect_uri", "https://evil.example/"), ("scope", "read")] {
        let page = browser.open(&Portal::url(&[("client_id", &host.id), PKCE[0], PKCE[1], other]));
        assert!(page.status == 400 || page.error() == "invalid_scope");
    }
}

#[test]
fn cimd_3_only_a_plain_https_url_on_a_listed_host_is_fetched() {
    let host = Host::new();
    let ids = [
        host.site.url_on("other.test", PATH),
        host.site.url(PATH),
        host.id.replace("https", "http"),
        host.site.url_on("app.test", "/"),
        host.site.url_on("app.test", "/a/../client.json"),
        host.site.url_on("me@app.test", PATH),
        format!("{}#x", host.id),
        host.id.replace("app", "APP"),
    ];
    for id in ids {
        host.portal.browser().open(&Host::url(&id)).assert_error_page(400, BAD_LINK);
    }
    assert_eq!(host.site.connections(), 0);
}

#[test]
fn cimd_4_4_1_5_and_6_1_a_wrong_document_gets_a_page_and_is_not_remembered() {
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
    for (changes, fault) in wrong {
        host.publish(changes);
        let page = host.open();
        page.assert_error_page(400, BAD_LINK);
        assert_has(&page.text("main"), &[fault]);
    }
    host.site.publish("/moved", host.document(json!({})));
    for head in ["201 Created", "404 Not Found", "302 Found\r\nlocation: /moved"] {
        host.site.reply(PATH, head, host.document(json!({})));
        host.post(&[OWN_TOKEN]).assert_error(401, "invalid_client");
    }
    host.site.reply(PATH, "500 Broken", "");
    assert_eq!((host.post(&[OWN_TOKEN]).status, host.site.requests("/moved").len()), (503, 0));
    host.publish(
        json!({"grant_types": ["authorization_code", "client_credentials"], "allow_introspection": true}),
    );
    host.post(&[OWN_TOKEN]).assert_error(400, "unauthorized_client");
    assert!(host.open().is_login());
}

#[test]
fn cimd_5_a_client_with_keys_must_use_them_and_cannot_drop_them_for_free() {
    let (host, key) = (Host::new(), Signer::new());
    host.publish(json!({"token_endpoint_auth_methods_supported": ["tls_client_auth", "private_key_jwt", "none"], "jwks": key.jwks()}));
    host.with_code(|form| host.post(form)).assert_error(401, "invalid_client");
    let assertion = key.sign(json!({}), &assertion_claims(&host.portal, &host.id, json!({})));
    let tokens = host.with_code(|form| post_asserted(&host.portal, "/token", &assertion, form)).ok();
    host.publish(json!({}));
    host.portal.site.advance(601);
    host.refresh(&tokens).assert_error(400, "invalid_grant");
}

#[test]
fn cimd_6_2_cache_control_is_followed_within_bounds() {
    let host = Host::new();
    for (directive, early, late) in
        [("max-age=3000", 2900, 200), ("no-store", 20, 50), ("max-age=9999999", 86_000, 500)]
    {
        host.site.reply(PATH, &format!("200 OK\r\ncache-control: {directive}"), host.document(json!({})));
        let before = host.fetches();
        assert!(host.open().is_login());
        host.portal.site.advance(early);
        assert!(host.open().is_login() && host.fetches() == before + 1, "{directive}");
        host.portal.site.advance(late);
    }
    host.publish(json!({"redirect_uris": ["https://moved.example/cb"]}));
    host.open().assert_error_page(400, BAD_LINK);
}

#[test]
fn cimd_6_1_an_outage_is_ridden_out_and_a_withdrawal_is_not() {
    let host = Host::new();
    let tokens = host.tokens();
    host.site.reply(PATH, "503 Away", "");
    host.portal.site.advance(601);
    let tokens = host.refresh(&tokens).ok();
    host.site.reply(PATH, "404 Not Found", "");
    host.portal.site.advance(61);
    host.refresh(&tokens).assert_error(401, "invalid_client");
    let unnamed = || {
        host.portal
            .post("/token")
            .form(&[("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))])
    };
    unnamed().reply().assert_error(401, "invalid_client");
    unnamed()
        .basic_auth(&encoded(&[("", &host.id)])[1..], Some(""))
        .reply()
        .assert_error(401, "invalid_client");
    host.site.reply(PATH, "503 Away", "");
    assert_eq!(host.refresh(&tokens).status, 503);
    host.publish(json!({}));
    host.refresh(&tokens).ok();
}

#[test]
fn cimd_10_1_its_id_is_not_that_of_an_api() {
    let host = Host::new();
    host.portal.reload_after(|| {
        host.portal.site.write("config/api.yaml", format!("scopes: [{{name: x, audience: '{}'}}]", host.id))
    });
    assert_has(&host.open().text("main"), &["of an API"]);
}

#[test]
fn the_operator_keeps_the_last_word() {
    let host = Host::new();
    let (portal, tokens) = (&host.portal, host.tokens());
    let api = Api::admin(portal);
    let path = api.path_of("/api/clients", "clientId", &host.id);
    assert_eq!(api.send("PUT", &path, api.get(&path)).status, 409);
    portal.site.run(&format!("clients disable {}", host.id)).success();
    portal.site.advance(601);
    eventually("it was stopped", || host.open().status == 400);
    portal.site.run(&format!("clients enable {}", host.id)).success();
    eventually("it was back", || portal.works(&tokens));
    portal.site.write(
        "config/more.yaml",
        portal.site.read("config/more.yaml").replace("[app.test]", "['*.app.test']"),
    );
    eventually("its tokens were stopped", || !portal.works(&tokens));
    host.open().assert_error_page(400, BAD_LINK);
}

#[test]
fn one_that_lapsed_unused_comes_back_and_strangers_can_have_only_so_many_fetched() {
    let host = Host::new();
    assert!(host.open().is_login());
    host.portal.site.advance(8 * 86_400);
    let tokens = host.tokens();
    let statuses: Vec<_> = (0..45)
        .map(|index| host.portal.browser().open(&Host::url(&format!("{}?{index}", host.id))).status)
        .collect();
    assert_eq!((statuses[38], statuses[39], host.fetches()), (400, 429, 41));
    host.portal.site.advance(601);
    assert_eq!((at_once(8, || host.refresh(&tokens).status), host.fetches()), (vec![200; 8], 42));
}
