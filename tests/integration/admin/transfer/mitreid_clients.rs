//! Clients that are imported from MITREid Connect keep the behaviour that they had there, even where their
//! exported fields say otherwise. The report lists the differences that remain.

use crate::harness::*;

/// A client as MITREid's admin pages create it, merged with `changes`.
fn client(id: &str, changes: Value) -> Value {
    let defaults = json!({
        "clientId": id, "secret": format!("{id}-secret"), "scope": ["openid"], "redirectUris": [CALLBACK],
        "grantTypes": ["authorization_code", "refresh_token", "client_credentials"], "responseTypes": ["code"],
        "tokenEndpointAuthMethod": "client_secret_basic",
    });
    merged(defaults, changes)
}

/// An export in which alice has a refresh token of the client `old`.
fn export(sections: Value) -> Value {
    let defaults = json!({
        "clients": [client("old", json!({}))],
        "authenticationHolders": [{"id": 1, "clientId": "old", "scope": ["openid"], "savedUserAuthentication": {"name": "alice"}}],
        "refreshTokens": [{"id": 1, "value": "refresh-value", "clientId": "old", "authenticationHolderId": 1}],
    });
    json!({"exported-from": "https://old.example/", "mitreid-connect-1.3": merged(defaults, sections)})
}

/// Starts a server and imports an export with these sections. Also returns the report.
fn imported(sections: Value) -> (LoginServer, Value) {
    let server = LoginServer::with_apis(json!({}), "");
    let report = Api::admin(&server).post("/api/data?provider=local", export(sections));
    (server, report)
}

/// The entry of the report's `altered` list whose reason contains `fragment`.
#[track_caller]
fn alteration<'r>(report: &'r Value, fragment: &str) -> &'r Value {
    let mut remarks = report["altered"].as_array().unwrap().iter();
    remarks.find(|remark| text(&remark["reason"]).contains(fragment)).unwrap_or_else(|| panic!("{report:#}"))
}

/// Sends alice's imported refresh token.
fn refresh(server: &LoginServer) -> Reply {
    server.post_as("old", "/token", &[("grant_type", "refresh_token"), ("refresh_token", "refresh-value")])
}

/// Signs alice in to the imported client `old`.
fn authorize(server: &LoginServer, more: &[(&str, &str)]) -> Page {
    LoginServer::authorize(
        &server.browser(),
        "alice",
        &[&[("client_id", "old"), ("scope", "openid")], more].concat(),
    )
}

#[test]
fn a_secret_may_come_by_basic_or_in_the_body() {
    let signer = json!({"tokenEndpointAuthMethod": "client_secret_jwt", "secret": "s".repeat(64)});
    let (server, report) = imported(json!({"clients": [
        client("old", json!({})),
        client("poster", json!({"tokenEndpointAuthMethod": "client_secret_post"})),
        client("signer", signer),
    ]}));
    for id in ["old", "poster"] {
        server.token_of(id);
        server.grant_with_secret(id, &format!("{id}-secret")).ok();
        server.grant_with_secret(id, "wrong").assert_error(401, "invalid_client");
    }
    server.grant_with_secret("signer", &"s".repeat(64)).assert_error(401, "invalid_client");
    assert_eq!(alteration(&report, "by Basic or in the body")["names"], json!(["old", "poster"]));
}

#[test]
fn response_types_follow_from_the_grant_types() {
    let (server, report) = imported(json!({"clients": [
        client("old", json!({"grantTypes": ["authorization_code", "implicit"]})),
        client("exact", json!({})),
        client("hopeful", json!({"responseTypes": ["token"]})),
        client("idle", json!({"grantTypes": [], "responseTypes": []})),
    ]}));
    assert!(authorize(&server, &[("response_type", "token")]).response().contains_key("access_token"));
    authorize(&server, &[]).code();
    let refused =
        server.browser().open(&LoginServer::url(&[("client_id", "hopeful"), ("response_type", "token")]));
    assert_eq!(refused.error(), "unauthorized_client");
    assert_eq!(alteration(&report, "response types follow")["names"], json!(["old", "hopeful"]));
    assert_eq!(alteration(&report, "no grant type")["names"], json!(["idle"]));
}

#[test]
fn redirect_uris_that_matched_only_by_prefix_are_reported_and_stay_refused() {
    let longer = format!("{CALLBACK}/tenant");
    let with_query = format!("{CALLBACK}?next=home");
    let (server, report) = imported(json!({"authenticationHolders": [
        {"id": 1, "clientId": "old", "redirectUri": CALLBACK},
        {"id": 2, "clientId": "old", "redirectUri": longer},
        {"id": 3, "clientId": "old", "redirectUri": longer},
        {"id": 4, "clientId": "old", "redirectUri": null},
        {"id": 5, "authentication": {"clientAuthorization": {"clientId": "old", "redirectUri": with_query}}},
    ]}));
    assert_eq!(alteration(&report, "must match exactly")["names"], json!(["old"]));
    assert_eq!(
        alteration(&report, "its logins used")["details"],
        json!({"old": [format!("{longer:?}"), format!("\"{CALLBACK}?…\"")]})
    );
    assert_eq!(authorize(&server, &[("redirect_uri", &longer)]).status, 400);
}

#[test]
fn a_blacklist_entry_that_covers_more_here_is_reported_with_the_uris_that_it_removes() {
    let covered = "https://shared.example/team/cb";
    let (server, report) = imported(json!({
        "blacklistedSites": [{"id": 1, "uri": "https://shared.example/"}],
        "clients": [client("old", json!({"redirectUris": [CALLBACK, covered]})), client("only", json!({"redirectUris": [covered, "not a uri"]}))],
    }));
    assert_eq!(alteration(&report, "only this exact URI")["names"], json!(["https://shared.example/"]));
    assert_eq!(
        alteration(&report, "it lost redirect")["details"],
        json!({"old": [format!("{covered:?} is blacklisted")]})
    );
    assert_has(&report["skipped"].to_string(), &["blacklisted", "only"]);
    refresh(&server).ok();
    assert_eq!(authorize(&server, &[("redirect_uri", covered)]).status, 400);
}

#[test]
fn this_servers_own_blacklist_still_keeps_the_whole_client_out() {
    let server = LoginServer::with_apis(json!({}), "blacklists: [{uri: 'https://bad.example/'}]");
    let clients =
        json!({"clients": [client("old", json!({"redirectUris": [CALLBACK, "https://bad.example/cb"]}))]});
    let report = Api::admin(&server).post("/api/data?provider=local", export(clients));
    assert_has(&report["skipped"].to_string(), &["blacklisted"]);
    refresh(&server).assert_error(401, "invalid_client");
}

#[test]
fn a_refused_uri_is_dropped_and_the_client_and_its_tokens_are_kept() {
    let bad = ["urn:ietf:wg:oauth:2.0:oob", "http://old.example/*", "https://web.example/#/bye"];
    let uris = json!({
        "redirectUris": [bad[0], CALLBACK, bad[1]],
        "postLogoutRedirectUri": [bad[2], "https://web.example/bye"],
    });
    let (server, report) = imported(json!({"clients": [client("old", uris)]}));
    refresh(&server).ok();
    authorize(&server, &[]).code();
    let left =
        server.browser().open("/logout?client_id=old&post_logout_redirect_uri=https://web.example/bye");
    assert_eq!(left.header("location"), "https://web.example/bye");
    assert_has(&alteration(&report, "it lost redirect")["details"]["old"].to_string(), &bad);
    assert!(!report.to_string().contains("legacy"), "{report:#}");
}

#[test]
fn the_error_says_that_an_export_is_not_utf8() {
    let env = TestEnv::new(&service("app", ""));
    let document = export(json!({"clients": [client("old", json!({"name": "Café"}))]})).to_string();
    let latin1: Vec<_> = document.chars().map(|character| u8::try_from(character).unwrap()).collect();
    let utf16: Vec<_> = format!("\u{feff}{document}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (bytes, remedy) in [(latin1, "iconv -f ISO-8859-1 -t UTF-8"), (utf16, "iconv -f UTF-16 -t UTF-8")] {
        env.write("old.json", bytes);
        assert_has(&env.run("import old.json").failure(), &["is not UTF-8", remedy]);
    }
    env.write("old.json", document);
    assert_has(&env.run("import old.json").success(), &["clients: 1"]);
}

#[test]
fn mitreids_paths_for_logout_and_device_authorization_are_served() {
    let bye = "https://web.example/bye";
    let keys =
        json!({"grant_types": ["authorization_code", DEVICE_CODE_GRANT], "post_logout_redirect_uris": [bye]});
    let server = LoginServer::with(keys, "");
    let codes = server.post_as("web", "/devicecode", &[("client_id", "web"), ("scope", "read")]).ok();
    let poll = [("grant_type", DEVICE_CODE_GRANT), ("device_code", text(&codes["device_code"]))];
    server.post_as("web", "/token", &poll).assert_error(400, "authorization_pending");
    server.post("/devicecode").form(&[("client_id", "web")]).reply().assert_error(401, "invalid_client");

    let browser = server.signed_in("alice");
    let tokens = server.tokens(&[]);
    let request = encoded(&[("id_token_hint", text(&tokens["id_token"])), ("post_logout_redirect_uri", bye)]);
    assert_eq!(browser.open(&format!("/endsession?{request}")).header("location"), bye);
    assert!(browser.open(&LoginServer::url(&[])).is_login());
}

#[test]
fn a_dry_run_gives_the_report_of_the_import_and_stores_nothing() {
    let server = LoginServer::with_apis(json!({}), "");
    let document = export(json!({"clients": [client("old", json!({"redirectUris": [CALLBACK, "oob"]}))]}));
    server.env.write("old.json", document.to_string());
    assert_has(
        &server.env.run("import old.json --provider local --dry-run").success(),
        &["Nothing was stored", "clients: 1", "tokens: 1", r#""old": "oob""#],
    );

    let api = Api::admin(&server);
    for (flag, cause) in [("dry_run", "true or false"), ("dry-run=true", "must be spelt dry_run")] {
        let refused = api.send("POST", &format!("/api/data?provider=local&{flag}"), document.to_string());
        assert_eq!(refused.status, 400);
        assert_has(&refused.body, &[cause]);
    }

    let dry_run = api.post("/api/data?provider=local&dry_run=true", &document);
    refresh(&server).assert_error(401, "invalid_client");
    let imports = "SELECT count(*) FROM audit_events WHERE action = 'data.import'";
    assert_eq!(server.env.database.number(imports), 0);

    let real = api.post("/api/data?provider=local", &document);
    assert_eq!(merged(real, json!({"dry_run": true})), dry_run);
    refresh(&server).ok();
}

#[test]
fn a_dry_run_creates_no_database() {
    let env = TestEnv::new("users: [{username: alice, password: {generate: true}}]");
    env.write("old.json", export(json!({})).to_string());
    assert_has(
        &env.run("import old.json --provider local --dry-run").success(),
        &["clients: 1", "tokens: 1"],
    );
    assert!(!env.path("data").exists());
    assert_has(&env.run("export").failure(), &["nothing is stored"]);
}
