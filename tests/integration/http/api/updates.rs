//! An update through any API keeps the settings that the request does not mention.

use crate::harness::*;

/// Keys that only an operator sets.
fn settings() -> Value {
    json!({
        "default_scopes": ["openid"], "claims": {"team": "a"}, "metadata": {"owner": "a"}, "roles": ["finance"],
        "identity_providers": ["local"], "tokens": {"format": "opaque", "refresh_idle": "1d"},
    })
}

#[test]
fn a_put_of_a_client_keeps_the_settings_that_it_leaves_out() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    let made = admin.create_service("app", json!({"scope": ["openid", "read"], "grantry": settings()}));
    let put = |settings: Value| {
        let body = merged(made.clone(), json!({"grantry": settings}));
        admin.put(&format!("/api/clients/{}", made["id"]), body)["grantry"].take()
    };
    let mut expected = made["grantry"].clone();
    assert_eq!(put(json!({})), expected);

    expected["claims"] = json!({"site": "b"});
    expected["tokens"]["format"] = json!("jwt");
    assert_eq!(put(json!({"claims": {"site": "b"}, "tokens": {"format": "jwt"}})), expected);

    expected["roles"] = Value::Null;
    expected["claims"] = json!({});
    expected["tokens"]["refresh_idle"] = Value::Null;
    assert_eq!(put(json!({"roles": null, "claims": null, "tokens": {"refresh_idle": null}})), expected);
}

#[test]
fn a_put_of_a_scope_keeps_the_settings_that_it_leaves_out() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    let made = admin
        .post("/api/scopes", json!({"value": "vip", "grantry": {"roles": ["finance"], "usage_limit": 2}}));
    let path = format!("/api/scopes/{}", made["id"]);
    let saved = admin.put(&path, json!({"value": "vip", "grantry": {"usage_limit": null}}));
    assert_eq!(saved["grantry"]["roles"], json!(["finance"]));
    assert_eq!(saved["grantry"]["usage_limit"], Value::Null);
}

#[test]
fn an_update_of_a_registration_keeps_the_operators_settings() {
    let server = LoginServer::with_apis(json!({}), "server: {registration: {mode: open}}");
    let admin = Api::admin(&server);
    let registered = register_web_client(&server);
    let path = admin.path_of("/api/clients", "clientId", text(&registered["client_id"]));
    let edits =
        json!({"scope": ["openid", "profile"], "accessTokenValiditySeconds": 60, "grantry": settings()});
    let before = admin.put(&path, merged(admin.get(&path), edits));

    let (owner, registration) = registration_api(&server, &registered);
    owner.put(&registration, owner.get(&registration));
    let after = admin.get(&path);
    assert_eq!(after["grantry"], before["grantry"]);
    assert_eq!(after["accessTokenValiditySeconds"], 60);
}

#[test]
fn the_management_api_keeps_every_key_but_its_own() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    let made =
        admin.create_service("app", json!({"clientName": "App", "scope": ["openid"], "grantry": settings()}));
    admin.put("/management/clients/App", json!({"scope": "openid read"}));
    let rekeyed = admin.send("PATCH", "/management/clients/App", "").ok();
    let mut expected = made.clone();
    expected["scope"] = json!(["openid", "read"]);
    expected["clientId"] = rekeyed["client_id"].clone();
    expected["clientSecret"] = rekeyed["client_secret"].clone();
    assert_eq!(admin.get(&format!("/api/clients/{}", made["id"])), expected);
}
