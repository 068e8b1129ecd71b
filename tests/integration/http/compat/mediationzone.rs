//! The management API under `/management`, which provisions clients and scopes.

use base64::{Engine, engine::general_purpose::STANDARD};

use crate::harness::*;

/// A caller with `username:password` as Basic credentials.
fn basic<'s>(server: &'s Server, login: &str) -> Api<'s> {
    Api::anonymous(server).with("authorization", &format!("Basic {}", STANDARD.encode(login)))
}

/// Requests a `client_credentials` token at `path`, as a client that this API returned.
fn token(server: &Server, path: &str, client: &Value) -> Reply {
    let request =
        server.post(path).basic_auth(client["client_id"].as_str().unwrap(), client["client_secret"].as_str());
    request.form(&[("grant_type", "client_credentials")]).reply()
}

#[test]
fn scopes_are_provisioned_and_removed() {
    let server = LoginServer::new();
    let api = basic(&server, "alice:alice-password");
    let both = json!({"scope": "normal_scope admin_scope"});
    assert_eq!(api.post("/management/scope", &both), both);
    assert_eq!(
        api.post("/management/scope", json!({"scope": "read admin_scope more"})),
        json!({"scope": "more"})
    );
    assert!(
        api.get("/management/scope")["scope"].as_str().unwrap().ends_with(" normal_scope admin_scope more")
    );

    let client = api.post("/management/clients", json!({"client_name": "Some App", "scope": both["scope"]}));
    assert_eq!(
        api.send("PATCH", "/management/scope", json!({"scope": "admin_scope absent"})).ok(),
        json!({"scope": "admin_scope"})
    );
    assert_eq!(token(&server, "/management/token", &client).ok()["scope"], "normal_scope");
}

#[test]
fn a_client_is_created_updated_rekeyed_and_deleted() {
    let server = LoginServer::new();
    let api = basic(&server, "alice:alice-password");
    let path = "/management/clients/Some%20App";
    let made = api.post("/management/clients", json!({"client_name": "Some App", "scope": "read write"}));
    assert_eq!(keys_of(&made), "client_id client_name client_secret scope");
    assert_eq!(["client_id", "client_secret"].map(|field| made[field].as_str().unwrap().len()), [36, 50]);
    assert_eq!(api.get(path), made);
    assert_eq!(api.get("/management/clients").as_array().unwrap().last().unwrap(), &made);

    let issued = token(&server, "/management/token", &made).ok();
    let jwt = issued["access_token"].as_str().unwrap();
    assert_eq!(issued["token_type"], "Bearer");
    assert_eq!(issued["expires_in"], 1800);
    assert_eq!(header_of(jwt)["alg"], "RS256");

    let in_body = ["client_id", "client_secret"].map(|field| (field, made[field].as_str().unwrap()));
    server
        .post("/management/token")
        .form(&[&in_body[..], &[("grant_type", "client_credentials")]].concat())
        .reply()
        .ok();

    let narrowed = api.put(path, json!({"scope": "read"}));
    assert_eq!(narrowed["client_secret"], made["client_secret"]);
    assert_eq!(server.introspect("gateway", jwt)["scope"], "read");
    let rekeyed = api.send("PATCH", path, "").ok();
    assert_ne!(rekeyed["client_id"], made["client_id"]);
    assert_ne!(rekeyed["client_secret"], made["client_secret"]);
    assert!(!server.is_active("gateway", jwt));
    assert_eq!(
        token(&server, "/management/token", &made)
            .assert_error(400, "invalid_client")
            .header("www-authenticate"),
        ""
    );
    token(&server, "/management/token", &rekeyed).ok();
    assert_eq!(api.send("DELETE", path, "").ok(), json!({"status": "success"}));
    token(&server, "/management/token", &rekeyed).assert_error(400, "invalid_client");
    token(&server, "/management/token", &api.put(path, json!({"scope": "read"}))).ok();
    server
        .post_as("web", "/management/token", &[("grant_type", "refresh_token")])
        .assert_error(400, "unsupported_grant_type");
}

#[test]
fn every_misuse_is_a_400_that_says_why() {
    let server = LoginServer::with(
        json!({}),
        &(service("a", "client_name: Twin") + &service("b", "client_name: Twin")),
    );
    let api = basic(&server, "alice:alice-password");
    let cases = [
        ("POST", "clients", r#"{"client_name": "x", "scope": "absent"}"#, "not provisioned"),
        ("POST", "clients", r#"{"client_name": "web", "scope": "read"}"#, "exists already"),
        ("POST", "clients", r#"{"client_name": "", "scope": "read"}"#, "is empty"),
        ("POST", "clients", r#"{"scope": "read"}"#, "client_name"),
        ("POST", "scope", "scope=a", "not the JSON"),
        ("POST", "scope", r#"{"scope": "a\"b"}"#, "cannot be a scope"),
        ("PATCH", "scope", r#"{"scope": "read"}"#, "main.yaml:3"),
        ("GET", "clients/absent", "", "no such client"),
        ("PATCH", "clients/absent", "", "no such client"),
        ("GET", "clients/Twin", "", "2 clients share"),
        ("PUT", "clients/web", r#"{"scope": "read"}"#, "web.yaml:1"),
        ("PATCH", "clients/web", "", "web.yaml:1"),
        ("DELETE", "clients/web", "", "web.yaml:1"),
    ];
    for (method, path, body, message) in cases {
        let reply = api.send(method, &format!("/management/{path}"), body);
        assert_eq!(reply.status, 400);
        assert_eq!(keys_of(&reply.json()), "description status");
        assert_eq!(reply.json()["status"], "error");
        assert_has(&reply.body, &[message]);
    }
    assert_eq!(api.get("/management/clients/web")["client_secret"], json!(null));
}

#[test]
fn basic_authentication_admits_only_local_admins_and_only_to_this_api() {
    let server = LoginServer::new();
    for caller in [Api::anonymous(&server), basic(&server, "alice:wrong"), basic(&server, "web:web-secret")] {
        let reply = caller.send("GET", "/management/scope", "");
        assert_eq!(reply.status, 401);
        assert!(reply.header("www-authenticate").starts_with("Basic"));
    }
    assert_eq!(basic(&server, "bob:bob-password").send("GET", "/management/scope", "").status, 403);
    assert_eq!(basic(&server, "alice:alice-password").send("GET", "/api/clients", "").status, 401);
    let from_elsewhere = basic(&server, "alice:alice-password").with("origin", "https://evil.example");
    assert_eq!(from_elsewhere.send("POST", "/management/scope", json!({"scope": "x"})).status, 403);
}

#[test]
fn the_management_paths_can_be_moved() {
    let server = LoginServer::with(
        json!({}),
        "server: {management: {base_path: /admin-api/v1, token_path: /services/token}}",
    );
    let api = basic(&server, "alice:alice-password");
    token(&server, "/services/token", &api.put("/admin-api/v1/clients/app", json!({"scope": "read"}))).ok();
    assert_eq!(
        ["/management/scope", "/management/token"].map(|path| api.send("GET", path, "").status),
        [404, 404]
    );
    assert_has(
        &keys_of(&server.get("/api/openapi.json").ok()["paths"]),
        &["/admin-api/v1/scope", "/services/token"],
    );
    server.env.write("config/more.yaml", "server: {management: {base_path: /api}}");
    assert_has(&server.env.run("check").failure(), &["taken on the main listener"]);
}

#[test]
fn on_its_own_listener_the_management_api_has_the_original_products_paths() {
    let server = LoginServer::with(
        json!({}),
        "server: {management: {listen: '127.0.0.1:0', base_path: /api, token_path: /token}}",
    );
    let management_url =
        server.banner.lines().find_map(|line| line.strip_prefix("Management API: ")).unwrap();
    let http = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
    let client = http
        .put(format!("{management_url}/api/clients/app"))
        .basic_auth("alice", Some("alice-password"))
        .json(&json!({"scope": "read"}))
        .reply()
        .ok();
    let request = |secret| {
        http.post(format!("{management_url}/token"))
            .basic_auth(client["client_id"].as_str().unwrap(), secret)
            .form(&[("grant_type", "client_credentials")])
    };
    assert_eq!(request(client["client_secret"].as_str()).reply().status, 200);
    assert_eq!(request(Some("wrong")).reply().status, 400);
    assert_eq!(
        ["/jwks", "/api/data", "/healthz"]
            .map(|path| http.get(format!("{management_url}{path}")).reply().status),
        [404, 404, 200]
    );
    assert_eq!(
        ["/management/scope", "/api/scope"]
            .map(|path| basic(&server, "alice:alice-password").send("GET", path, "").status),
        [404, 404]
    );
    assert!(Api::signed_in_as(&server, "alice").get("/api/clients")[0].get("clientId").is_some());
}
