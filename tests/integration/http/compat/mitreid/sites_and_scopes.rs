//! Whitelists, blacklists and scopes in the admin API.

use crate::harness::*;

fn start_server() -> LoginServer {
    LoginServer::with_apis(json!({}), "")
}

#[test]
fn a_whitelist_entry_skips_consent_and_its_approvals_end_with_it() {
    let server = start_server();
    let api = Api::signed_in_as(&server, "alice");
    let bob = Api::signed_in_as(&server, "bob");
    let sample =
        json!({"creatorUserId": "admin", "clientId": "web", "allowedScopes": ["email", "openid", "profile"]});
    let made = api.post("/api/whitelist", &sample);
    assert_eq!(
        made,
        json!({"id": made["id"], "creatorUserId": "alice", "clientId": "web", "allowedScopes": sample["allowedScopes"], "grantry": {"origin": "the API"}})
    );

    let path = format!("/api/whitelist/{}", made["id"]);
    let public = merged(made.clone(), json!({"grantry": null}));
    assert_eq!(bob.get("/api/whitelist")[0], public);
    assert_eq!(bob.get(&path), public);
    assert_eq!(api.put(&path, &made), made);
    api.send("POST", "/api/whitelist", &sample).assert_error(409, "Error");

    for bad in [json!({"clientId": "ghost"}), json!({"clientId": "ops", "allowedScopes": ["grantry.admin"]})]
    {
        api.send("POST", "/api/whitelist", bad).assert_error(400, "Error");
    }

    let browser = server.browser();
    browser.sign_in(&browser.open(&LoginServer::url(&[("scope", "openid")])), "bob").code();
    assert_eq!(bob.get("/api/approved")[0]["whitelistedSite"], made["id"]);
    api.delete(&path);
    assert_eq!(bob.get("/api/approved"), json!([]));
    assert!(browser.open(&LoginServer::url(&[("scope", "openid")])).is_consent());
}

#[test]
fn a_new_client_with_an_old_id_does_not_inherit_a_whitelist_entry() {
    let server = start_server();
    Api::admin(&server)
        .post("/api/whitelist", json!({"clientId": "web", "allowedScopes": ["openid", "read"]}));
    server.reload_after(|| server.env.remove("config/web.yaml"));
    server.change_client(json!({"secret": "another"}));
    let browser = server.browser();
    assert!(browser.sign_in(&browser.open(&LoginServer::url(&[])), "bob").is_consent());
}

#[test]
fn a_blacklist_entry_applies_to_every_client_at_once() {
    let server = start_server();
    let api = Api::admin(&server);
    let made = api.post("/api/blacklist", json!({"uri": "http://baddomain.com/"}));
    let path = format!("/api/blacklist/{}", made["id"]);
    assert_eq!(
        [api.get(&path), api.get("/api/blacklist")[0].clone()],
        [(); 2].map(
            |()| json!({"id": made["id"], "uri": "http://baddomain.com/", "grantry": {"origin": "the API"}})
        )
    );
    api.send("POST", "/api/blacklist", &made).assert_error(409, "Error");
    api.send("POST", "/api/blacklist", json!({"uri": "baddomain"})).assert_error(400, "Error");

    api.put(&path, json!({"uri": "https://web.example/"}));
    assert_eq!(server.browser().open(&LoginServer::url(&[])).status, 400);
    server.change_client(json!({"client_name": "Still reloads"}));
    api.delete(&path);
    assert!(server.browser().open(&LoginServer::url(&[])).is_login());
}

#[test]
fn a_scope_is_created_edited_and_deleted_and_its_clients_keep_it() {
    let server = start_server();
    let api = Api::admin(&server);
    let mut sample = json!({
        "value": "structured", "description": "a demonstration", "icon": "th", "allowDynReg": false, "defaultScope": true,
        "structured": true, "structuredParamDescription": "the parameter would go here", "structuredValue": null,
    });
    let made = api.post("/api/scopes", &sample);
    sample["id"] = made["id"].clone();
    let path = format!("/api/scopes/{}", made["id"]);
    let alias = format!("/api/scope/{}", made["id"]);
    assert_eq!(Api::signed_in_as(&server, "bob").get(&alias), sample);
    api.send("POST", "/api/scopes", &sample).assert_error(409, "Error");

    api.create_service("app", json!({}));
    sample["grantry"] = json!({"audience": "https://s.example"});
    api.put(&path, &sample);
    assert_eq!(
        claims_of(&server.credentials_grant("app", &[("scope", "structured:7")]).token())["aud"],
        "https://s.example"
    );
    api.delete(&alias);
    assert_eq!(server.credentials_grant("app", &[]).ok()["scope"], "structured");
}

#[test]
fn a_built_in_scope_can_be_edited_and_keeps_its_translations() {
    let server = start_server();
    let api = Api::admin(&server);
    let path = api.path_of("/api/scopes", "value", "openid");
    let mut scope = api.get(&path);
    scope["icon"] = "bell".into();
    api.put(&path, &scope);
    server.change_client(json!({"client_name": "Reloaded"}));
    assert_eq!(api.get(&path), scope);
    assert_has(
        &server
            .signed_in("bob")
            .open(&LoginServer::url(&[("prompt", "consent"), ("language", "nl")]))
            .text("main"),
        &["Je inloggen"],
    );
    api.send("DELETE", &path, "").assert_error(409, "Error");
    assert_has(
        &api.send("DELETE", &api.path_of("/api/scopes", "value", "read"), "").assert_error(409, "Error").body,
        &["main.yaml:3"],
    );
}

#[test]
fn lists_are_complete_unless_they_are_paged_or_searched() {
    let server = start_server();
    let api = Api::admin(&server);
    let ids = ["one", "two", "three"]
        .map(|id| api.create_service(id, json!({"clientName": format!("Team {id}")}))["id"].clone());
    let listed = |query: &str| {
        api.get(&format!("/api/clients?{query}"))
            .as_array()
            .unwrap()
            .iter()
            .map(|client| client["id"].clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(listed("").len(), 6);
    assert_eq!(listed("q=TEAM"), &ids[..]);
    assert_eq!(listed("q=team&limit=2"), &ids[..2]);
    assert_eq!(listed(&format!("after={}", ids[1])), &ids[2..]);
    assert_eq!(listed("after=18446744073709551615"), [Value::Null; 0]);
    api.send("GET", "/api/clients?limit=many", "").assert_error(400, "Error");

    for path in ["/api/clients/one", "/api/nothing", "/api/scopes/99999"] {
        api.send("GET", path, "").assert_error(404, "Error");
    }
    api.send("PATCH", "/api/clients", "").assert_error(405, "Error");
}

#[test]
fn a_scope_with_roles_cannot_be_deleted_or_renamed_while_a_client_has_it() {
    let server = start_server();
    let api = Api::admin(&server);
    let path = format!(
        "/api/scopes/{}",
        api.post("/api/scopes", json!({"value": "vip", "grantry": {"roles": ["finance"]}}))["id"]
    );
    let client = api.create_service("app", json!({"scope": ["vip"]}));
    assert_eq!(
        ["DELETE", "PUT"].map(|method| api.send(method, &path, json!({"value": "renamed"})).status),
        [409, 409]
    );
    api.delete(&format!("/api/clients/{}", client["id"]));
    api.delete(&path);
}

#[test]
fn a_scope_with_roles_stays_structured_while_a_client_has_a_value_of_it() {
    let server = start_server();
    let api = Api::admin(&server);
    let mut scope = api
        .post("/api/scopes", json!({"value": "vip", "structured": true, "grantry": {"roles": ["finance"]}}));
    let path = format!("/api/scopes/{}", scope["id"]);
    api.create_service("app", json!({"scope": ["vip:1"]}));
    api.put(&path, &scope);
    scope["structured"] = false.into();
    assert_eq!(api.send("PUT", &path, &scope).status, 409);
}
