//! An export contains tokens only as digests, and the tokens work as before after an import.

use crate::harness::*;

const OTHER_KEY: &str = "YW5vdGhlciBtYXN0ZXIga2V5LCBvZiAzMiBieXRlcy4=";
const CONFIG: &str = "
server: {issuer: 'https://id.example', registration: {mode: open}}
users: [{username: bob, password: bob-password}]
scopes: [{name: read}]
clients:
  - {client_id: ops, secret: ops-secret, grant_types: [client_credentials], scopes: [grantry.admin]}
  - {client_id: gateway, secret: gateway-secret, grant_types: [client_credentials], allow_introspection: true}
  - {client_id: job, secret: job-secret, grant_types: [client_credentials], tokens: {format: opaque}}
  - client_id: web
    secret: web-secret
    grant_types: [authorization_code, refresh_token]
    redirect_uris: [https://web.example/cb]
    scopes: [openid, read]
";

/// A test environment with another master key than the one that imports from it.
fn source_env() -> TestEnv {
    TestEnv::new(CONFIG).with_env("GRANTRY_SERVER__MASTER_KEY", OTHER_KEY)
}

/// Runs the code flow for bob, and returns the token response.
fn tokens_of_bob(server: &Server) -> Value {
    let code = LoginServer::authorize(&Browser::new(server), "bob", &[]).code();
    let form = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
    server.post_as("web", "/token", &form).ok()
}

fn refresh(server: &Server, tokens: &Value) -> Reply {
    let form = [("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))];
    server.post_as("web", "/token", &form)
}

/// Exports from one test environment, imports into the other, and returns the report.
fn move_data(from: &TestEnv, to: &TestEnv) -> Value {
    let document = from.run("export").success();
    to.run_with_input("import - --format json", &document).json()
}

/// Every string in a JSON value, at any depth.
fn strings_in(value: &Value) -> Vec<&str> {
    match value {
        Value::String(text) => vec![text],
        Value::Array(items) => items.iter().flat_map(strings_in).collect(),
        Value::Object(members) => members.values().flat_map(strings_in).collect(),
        _ => Vec::new(),
    }
}

#[test]
fn nothing_in_an_export_is_a_token() {
    let env = source_env();
    let server = env.serve();
    let tokens = tokens_of_bob(&server);
    let opaque = server.token_of("job");
    let registered = register_web_client(&server);
    let live = [
        text(&tokens["access_token"]),
        text(&tokens["refresh_token"]),
        text(&tokens["id_token"]),
        text(&registered["registration_access_token"]),
        &opaque,
    ];
    let (_, registration) = registration_api(&server, &registered);
    for document in [env.run("export").success(), Api::admin(&server).get("/api/data").to_string()] {
        for token in live {
            // Only the signature of a JWT is secret.
            assert!(!document.contains(token.rsplit('.').next().unwrap()), "{token} is in {document}");
        }
        let document: Value = serde_json::from_str(&document).unwrap();
        assert_eq!(items(&document["grantry-2"]["tokens"]).len(), 4);
        for candidate in
            strings_in(&document).into_iter().filter(|text| text.len() >= 16 && !text.contains(' '))
        {
            assert!(!server.is_active("gateway", candidate), "{candidate}");
            assert_eq!(Api::bearer(&server, candidate).send("GET", &registration, "").status, 401);
        }
    }
}

#[test]
fn tokens_work_after_two_transfers_and_their_values_are_null() {
    let source = source_env();
    let middle = TestEnv::new(CONFIG);
    let target = TestEnv::new(CONFIG);
    let first = source.serve();
    let tokens = tokens_of_bob(&first);
    let opaque = first.token_of("job");
    let registered = register_web_client(&first);
    move_data(&source, &middle);
    assert_eq!(move_data(&middle, &target)["imported"]["tokens"], 4);

    let server = target.serve();
    assert!(server.is_active("gateway", text(&tokens["access_token"])));
    assert!(server.is_active("gateway", &opaque));
    let (owner, registration) = registration_api(&server, &registered);
    assert_eq!(owner.get(&registration)["client_secret"], registered["client_secret"]);

    let browser = Browser::new(&server);
    browser.sign_in(&browser.open("/login"), "bob");
    for list in ["/api/tokens/access", "/api/tokens/refresh"] {
        let listed = Api::cookies(&server, &browser).get(list);
        assert_eq!(listed[0]["clientId"], "web");
        assert_eq!(listed[0]["value"], Value::Null);
    }
    server.post_as("web", "/revoke", &[("token", text(&tokens["access_token"]))]);
    assert!(!server.is_active("gateway", text(&tokens["access_token"])));
}

#[test]
fn an_imported_refresh_token_rotates_and_its_replay_ends_the_grant() {
    let source = source_env();
    let target = TestEnv::new(CONFIG);
    let imported = tokens_of_bob(&source.serve());
    assert_eq!(move_data(&source, &target)["format"], "grantry-2");

    let server = target.serve();
    let second = refresh(&server, &imported).ok();
    assert_ne!(second["refresh_token"], imported["refresh_token"]);
    let retried = refresh(&server, &imported).ok();
    assert_eq!(retried["refresh_token"], second["refresh_token"]);

    let third = refresh(&server, &second).ok();
    target.advance_clock(120);
    assert!(server.is_active("gateway", text(&third["access_token"])));

    refresh(&server, &imported).assert_error(400, "invalid_grant");
    refresh(&server, &third).assert_error(400, "invalid_grant");
    assert!(!server.is_active("gateway", text(&third["access_token"])));
    assert_eq!(items(&Api::admin(&server).get("/api/audit?q=grant.replay")).len(), 1);
}

#[test]
fn a_token_that_comes_back_as_a_digest_is_not_added_again() {
    let source = source_env();
    let other = TestEnv::new(CONFIG);
    let server = source.serve();
    let token = server.token_of("job");
    move_data(&source, &other);
    server.post_as("job", "/revoke", &[("token", &token)]);

    let report = move_data(&other, &source);
    assert_eq!(report["format"], "grantry-2");
    assert_eq!(source.database.number("SELECT COUNT(*) FROM tokens"), 1);
    assert!(!server.is_active("gateway", &token));
}

#[test]
fn an_export_of_the_first_format_revives_no_token_that_came_as_a_digest() {
    let source = source_env();
    let target = TestEnv::new(CONFIG);
    let token = source.serve().token_of("job");
    let document: Value = serde_json::from_str(&source.run("export").success()).unwrap();
    target.run_with_input("import -", &document.to_string()).success();
    let server = target.serve();
    server.post_as("job", "/revoke", &[("token", &token)]);

    let by_value =
        merged(document["grantry-2"]["tokens"][0].clone(), json!({"sha256": null, "value": token}));
    let report = Api::admin(&server).post("/api/data", json!({"grantry-1": {"tokens": [by_value]}}));
    assert_eq!(report["skipped"][0]["reason"], "it is here already");
    assert!(!server.is_active("gateway", &token));
}
