//! The API behind the console's pages for clients and users: usage, search, emergency stops, and copying as
//! YAML.

use super::field_of_each;
use crate::harness::*;

#[test]
fn a_client_from_a_file_shows_its_usage_and_can_be_disabled_enabled_and_revoked() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    let tokens = server.tokens(&[]);
    let path = admin.path_of("/api/clients", "clientId", "web");
    let usage = || admin.get(&format!("{path}/usage"));
    let act = |action| assert_eq!(admin.send("POST", &format!("{path}/{action}"), "").status, 200);
    assert_eq!(usage()["live_tokens"], 2, "{}", usage());
    assert!(usage()["last_used"].is_number(), "{}", usage());

    act("disable");
    assert_eq!(usage()["state"], "disabled");
    assert!(!server.token_is_active(&tokens));
    act("enable");
    assert!(server.token_is_active(&tokens));

    act("revoke-tokens");
    assert_eq!(usage()["live_tokens"], 0);
    assert!(!server.token_is_active(&tokens));
    assert_eq!(
        field_of_each(&admin.get("/api/audit?q=web"), "action"),
        json!(["tokens.revoke", "client.enable", "client.disable"])
    );
}

#[test]
fn users_of_every_origin_can_be_searched_paged_and_disabled() {
    let provider = MockProvider::start();
    let server = LoginServer::with_apis(json!({}), &provider.config(""));
    for (sub, email) in [("a/7", "Pat@Example.com"), ("8", "Ömer@other.example")] {
        let browser = server.browser();
        provider.script().documents.insert("/me", json!({"sub": sub}));
        provider.complete_login(
            &browser,
            &browser.open("/login?idp=corp"),
            json!({"sub": sub, "email": email}),
        );
    }
    let admin = Api::admin(&server);
    let subs = |query| field_of_each(&admin.get(&format!("/api/users?{query}")), "sub");
    assert_eq!(subs("limit=3"), json!(["alice", "bob", "corp:8"]));
    assert_eq!(subs("after=alice&limit=2"), json!(["bob", "corp:8"]));
    assert_eq!(subs("after=corp:8"), json!(["corp:a/7"]));
    assert_eq!(subs("q=example.COM"), json!(["alice", "corp:a/7"]));
    assert_eq!(subs("q=%25"), json!([]));
    assert_eq!(subs("q=%00&after=%00"), json!([]));
    assert_eq!(subs("q=%C3%B6mer"), json!(["corp:8"]));
    assert_eq!(subs("q=email"), json!([]));

    let bob = Api::signed_in_as(&server, "bob");
    for path in ["/api/users/bob", "/api/users/corp%3Aa%2F7"] {
        admin.send("POST", &format!("{path}/disable"), "");
        assert_eq!(admin.get(path)["state"], "disabled");
    }
    assert_eq!(bob.send("GET", "/api/sessions", "").status, 401);
    assert_eq!(admin.send("POST", "/api/users/nobody%00/disable", "").status, 404);
}

#[test]
fn a_local_user_has_a_last_login_and_the_list_has_a_total() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    let browser = server.browser();
    browser.submit(&browser.open("/login"), &[("username", "alice"), ("password", "wrong")]);
    let before = server.env.now();
    server.signed_in("bob");

    assert!(admin.get("/api/users/bob")["last_login"].as_i64().unwrap() >= before);
    let first_page = admin.send("GET", "/api/users?limit=1", "");
    assert_eq!(field_of_each(&first_page.json(), "last_login"), json!([null]));
    assert_eq!(first_page.header("x-total-count"), "2");
    assert_eq!(admin.send("GET", "/api/users?q=BO", "").header("x-total-count"), "1");
}

#[test]
fn a_disabled_user_who_left_the_files_is_listed_and_can_be_enabled() {
    const CAROL: &str = "users: [{username: carol, id: u-7, password: carol-password}]";
    let server = LoginServer::with_apis(json!({}), "");
    server.reload_after(|| server.env.write("config/carol.yaml", CAROL));
    Api::signed_in_as(&server, "alice").send("POST", "/api/users/u-7/disable", "");
    server.reload_after(|| server.env.remove("config/carol.yaml"));
    server.env.advance_clock(60 * DAY);

    let admin = Api::admin(&server);
    let listed = &admin.get("/api/users?q=carol")[0];
    assert_eq!(listed["state"], "disabled");
    assert_eq!(listed["removed"], true);
    assert_eq!(listed["stop"]["by_name"], "alice");
    assert_eq!(admin.send("POST", "/api/users/u-7/enable", "").status, 200);

    server.reload_after(|| server.env.write("config/carol.yaml", CAROL));
    assert_eq!(admin.get("/api/users/u-7")["state"], "enabled");
    assert_eq!(admin.get("/api/users/u-7")["stop"], Value::Null);
    server.signed_in("carol");
}

#[test]
fn paging_skips_nobody_if_the_last_user_of_a_page_is_removed() {
    let provider = MockProvider::start();
    let server = LoginServer::with_apis(json!({}), &provider.config(""));
    let browser = server.browser();
    provider.script().documents.insert("/me", json!({"sub": "8"}));
    provider.complete_login(&browser, &browser.open("/login?idp=corp"), json!({"sub": "8"}));
    let user = |name: &str| format!("users: [{{username: '{name}', password: some-password}}]");
    server.reload_after(|| server.env.write("config/zoe.yaml", user("zoe")));

    for name in ["dave", "ext:dave"] {
        server.reload_after(|| server.env.write("config/leaver.yaml", user(name)));
        server.reload_after(|| server.env.remove("config/leaver.yaml"));
        let next_page = Api::admin(&server).get(&format!("/api/users?after={name}"));
        assert_eq!(field_of_each(&next_page, "sub"), json!(["zoe", "corp:8"]), "{name}");
    }
}

#[test]
fn an_object_copied_as_yaml_adopts_it_and_contains_no_secret() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    let made = [
        ("clients", admin.create_service("made", json!({"clientName": "a: b #c", "scope": ["read"]}))),
        ("scopes", admin.post("/api/scopes", json!({"value": "007"}))),
        ("whitelist", admin.post("/api/whitelist", json!({"clientId": "made", "allowedScopes": ["read"]}))),
        ("blacklist", admin.post("/api/blacklist", json!({"uri": "https://*.bad.example/"}))),
    ];
    let yaml = |path: String| text(&admin.get(&format!("{path}/config"))["yaml"]).to_owned();
    // The YAML of the whitelist entry includes its client.
    let file: String =
        made[1..].iter().map(|(list, object)| yaml(format!("/api/{list}/{}", object["id"]))).collect();
    assert!(!file.contains("made-secret"));
    assert!(!yaml("/api/users/alice".into()).contains("alice-password"));

    server.reload_after(|| server.env.write("config/copied.yaml", file));
    for (list, object) in made {
        assert_has(
            text(&admin.get(&format!("/api/{list}/{}", object["id"]))["grantry"]["origin"]),
            &["copied.yaml:"],
        );
    }
    server.token_of("made");
}

#[test]
fn a_client_that_registered_itself_is_not_offered_for_adoption() {
    let server = LoginServer::with_apis(json!({}), "server: {registration: {mode: open}}");
    let made = Api::anonymous(&server).send("POST", "/register", json!({"redirect_uris": [CALLBACK]})).json();
    let admin = Api::admin(&server);
    let path = admin.path_of("/api/clients", "clientId", text(&made["client_id"]));
    assert_has(&admin.send("GET", &format!("{path}/config"), "").body, &["which registered itself"]);
}
