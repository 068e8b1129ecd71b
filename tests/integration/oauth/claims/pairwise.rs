//! Pairwise subject identifiers and their sectors.

use crate::harness::*;

/// A YAML document that declares a pairwise client with the password grant.
fn pairwise(id: &str, more: Value) -> String {
    let defaults = json!({"client_id": id, "secret": format!("{id}-secret"), "subject_type": "pairwise", "grant_types": ["password"], "scopes": "openid"});
    format!("---\nclients: [{}]\n", merged(defaults, more))
}

/// The user's `sub` in an ID token for this client.
fn sub_at(server: &Server, client: &str, username: &str) -> Value {
    let password = format!("{username}-password");
    let form = [("grant_type", "password"), ("username", username), ("password", &password)];
    LoginServer::id_token_claims(&server.post_as(client, "/token", &form).ok())["sub"].take()
}

#[test]
fn core_8_1_a_sub_is_stable_within_a_sector_and_differs_between_sectors() {
    let clients = [
        pairwise("a", json!({"redirect_uris": ["https://one.example/a"]})),
        pairwise(
            "b",
            json!({"redirect_uris": ["https://x.example/", "https://y.example/"], "sector_identifier_uri": "https://one.example/list"}),
        ),
        pairwise("c", json!({"redirect_uris": ["https://two.example/a"]})),
        pairwise("d", json!({"redirect_uris": ["http://localhost/cb"]})),
        pairwise("e", json!({"redirect_uris": ["http://localhost/cb"]})),
    ];
    let mut server = LoginServer::with(json!({}), &clients.concat());
    let mut subs = ["a", "c", "d", "e"].map(|id| sub_at(&server, id, "alice").to_string()).to_vec();
    server.restart(|_| ());
    assert_eq!(sub_at(&server, "b", "alice").to_string(), subs[0]);

    subs.push(sub_at(&server, "a", "bob").to_string());
    assert_eq!(subs.iter().collect::<std::collections::HashSet<_>>().len(), 5);
    let on_two_hosts = pairwise("f", json!({"redirect_uris": ["https://x.example/", "https://y.example/"]}));
    assert_has(&TestEnv::new(&on_two_hosts).run("check").failure(), &["sector_identifier_uri"]);
}

#[test]
fn no_endpoint_reveals_the_username_to_a_pairwise_client() {
    let server =
        LoginServer::with(json!({"subject_type": "pairwise"}), "apis: [{name: api, scopes: [read]}]");
    let tokens = server.refresh(&server.tokens(&[]), &[]).ok();
    let token = text(&tokens["access_token"]);
    let sub = LoginServer::id_token_claims(&tokens)["sub"].take();
    let answers = [
        claims_of(token),
        server.userinfo(&tokens["access_token"]).ok(),
        server.introspect("web", token),
        server.introspect("web", text(&tokens["refresh_token"])),
    ];
    for answer in answers {
        assert_eq!(answer["sub"], sub, "{answer}");
        assert!(!answer.to_string().contains("alice"), "{answer}");
    }

    let caller = Api::bearer(&server, token);
    assert!(!caller.get("/oauth2/tokeninfo").to_string().contains("alice"));
    assert_eq!(caller.send("GET", "/gateway/check/api", "").header("x-auth-user"), sub);
    let guess = [("prompt", "none"), ("claims", r#"{"id_token": {"sub": {"value": "alice"}}}"#)];
    assert_eq!(server.signed_in("alice").open(&LoginServer::url(&guess)).error(), "login_required");
}

#[test]
fn a_pairwise_id_token_works_as_a_hint_and_revoking_the_user_revokes_its_tokens() {
    let server = LoginServer::with(json!({"subject_type": "pairwise"}), "");
    let browser = server.signed_in("alice");
    let tokens = server.tokens(&[]);
    let hint = ("id_token_hint", text(&tokens["id_token"]));
    browser.open(&LoginServer::url(&[hint, ("prompt", "none")])).code();
    assert_eq!(
        server.signed_in("bob").open(&LoginServer::url(&[hint, ("prompt", "none")])).error(),
        "login_required"
    );
    assert_eq!(browser.open(&format!("/logout?{}", encoded(&[hint]))).text("h1"), "You are signed out");
    server.env.run("tokens revoke --user alice").success();
    assert!(!server.token_is_active(&tokens));
}

#[test]
fn core_12_2_a_refresh_keeps_its_sub_when_the_client_changes() {
    let server = LoginServer::with(json!({"subject_type": "pairwise"}), "");
    let tokens = server.tokens(&[]);
    server.change_client(json!({}));
    assert_eq!(
        LoginServer::id_token_claims(&server.refresh(&tokens, &[]).ok())["sub"],
        LoginServer::id_token_claims(&tokens)["sub"]
    );
}

#[test]
fn pairwise_subjects_survive_an_export_and_import() {
    let client = pairwise("a", json!({}));
    let [old, new, used] = [(); 3].map(|()| LoginServer::with_apis(json!({}), &client));
    let sub = sub_at(&old, "a", "alice");
    let own_sub = sub_at(&used, "a", "alice");
    let document = Api::admin(&old).get("/api/data");
    assert_eq!(Api::admin(&new).post("/api/data", &document)["imported"]["pairwise_key"], 1);
    assert_has(&Api::admin(&used).post("/api/data", &document)["skipped"].to_string(), &["other subjects"]);
    assert_eq!(sub_at(&new, "a", "alice"), sub);
    assert_eq!(sub_at(&used, "a", "alice"), own_sub);
}

#[test]
fn registration_5_a_sector_must_list_all_of_the_clients_redirect_uris() {
    let website = MockWebsite::start();
    let server =
        LoginServer::with(json!({}), &format!("server: {{registration: {{mode: open, {ALLOW_LOOPBACK}}}}}"));
    website.publish("/list", json!([CALLBACK, "https://b.example/cb"]));
    website.publish("/object", json!({"uris": [CALLBACK]}));
    let metadata = |path, uris| json!({"subject_type": "pairwise", "sector_identifier_uri": website.url(path), "redirect_uris": uris});
    for (path, uris) in [
        ("/list", json!([CALLBACK, "https://evil.example/"])),
        ("/object", json!([CALLBACK])),
        ("/gone", json!([CALLBACK])),
    ] {
        register(&server, metadata(path, uris)).assert_error(400, "invalid_client_metadata");
    }

    let client = register(&server, metadata("/list", json!([CALLBACK, "https://b.example/cb"]))).json();
    let changed = merged(client.clone(), json!({"redirect_uris": ["https://evil.example/"]}));
    let owner = Api::bearer(&server, text(&client["registration_access_token"]));
    owner
        .send("PUT", text(&client["registration_client_uri"]), changed)
        .assert_error(400, "invalid_client_metadata");
}
