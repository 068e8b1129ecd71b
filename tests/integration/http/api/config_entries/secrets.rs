//! Client secrets and API keys, as `secret`, `secrets` and `api_key`.

use super::*;

const GATEWAY_API: &str = "apis: [{name: orders, auth: [api_key], any_token: true}]";

fn api_key_status(server: &Server, key: &Value) -> u16 {
    Api::anonymous(server).with("clientid", text(key)).send("GET", "/gateway/check/orders", "").status
}

#[test]
fn a_secret_is_rotated_with_an_overlap_and_shown_only_when_it_is_generated() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = admin(&server);
    let path = create(&api, CLIENTS, service_config("made", json!({})));
    let both = json!([{"generate": true, "expires": "2099-01-01"}, {"generate": true, "version": 2}]);
    let written = api.put(&path, edited(&api, &path, json!({"secret": null, "secrets": both})));
    assert_eq!(items(&written["new_secrets"]).len(), 1);
    assert_eq!(written["new_secrets"][0]["field"], "secrets[1]");
    let second = text(&written["new_secrets"][0]["value"]);
    server.grant_with_secret("made", "made-secret").ok();
    server.grant_with_secret("made", second).ok();
    assert!(!api.get(&path).to_string().contains(second));

    api.put(&path, edited(&api, &path, json!({"secrets": [{"generate": true, "version": 2}]})));
    server.grant_with_secret("made", "made-secret").assert_error(401, "invalid_client");
    server.grant_with_secret("made", second).ok();
}

#[test]
fn secrets_in_plain_text_get_versions_of_their_own() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = admin(&server);
    let keys = json!({"secret": null, "secrets": ["first-text", {"generate": true}, "second-text"]});
    let path = create(&api, CLIENTS, service_config("made", keys));
    api.put(&path, edited(&api, &path, json!({"client_name": "Made"})));
    server.grant_with_secret("made", "first-text").ok();
    server.grant_with_secret("made", "second-text").ok();
    assert_eq!(items(&api.get(&path)["config"]["secrets"]).len(), 3);
}

#[test]
fn a_secret_that_an_api_may_not_set_is_refused() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = admin(&server);
    create(&api, CLIENTS, service_config("first", json!({"api_key": "the-key"})));
    let cases = [
        (json!({"secret": {"env": "HOME"}}), "secret", "only a config file"),
        (
            json!({"secret": null, "secrets": ["fine", {"file": "config/users.yaml"}]}),
            "secrets[1]",
            "only a config file",
        ),
        (json!({"api_key": {"sha256": "0".repeat(64)}}), "api_key", "only a config file"),
        (json!({"api_key": "the-key"}), "api_key", "same API key"),
        (json!({"secret": "${SECRET}"}), "secret", "placeholder"),
        (json!({"secret": "********"}), "secret", "the mask"),
        (json!({"secret": ""}), "secret", "is empty; send the secret itself"),
        (json!({"secret": null}), "secret", "has no secret"),
        (json!({"token_endpoint_auth_method": "none"}), "secret", "is public, but has a secret"),
        (json!({"token_endpoint_auth_method": "client_secret_jwt"}), "secret", "32 bytes or more"),
        (json!({"secret": null, "secrets": vec!["same"; 11]}), "secrets", "at most 10"),
    ];
    for (keys, field, words) in cases {
        let reply = api.send("POST", CLIENTS, service_config("made", keys));
        assert_eq!(reply.assert_error(400, "invalid_request").json()["field"], field, "{}", reply.body);
        assert_has(&error_description(&reply), &[words]);
    }
}

#[test]
fn the_secrets_of_a_file_are_described_by_their_sources() {
    let env = TestEnv::empty().with_env("APP_SECRET", "from-the-environment");
    env.write("config/keys/app", "from-a-file");
    let secrets =
        json!([{"env": "APP_SECRET", "expires": "2099-01-01"}, {"file": "../keys/app"}, "in-plain-text"]);
    let client = service_config(
        "app",
        json!({"secret": null, "secrets": secrets, "api_key": {"generate": true, "version": 3}}),
    );
    env.write("config/apps/app.yaml", json!({"clients": [client]}).to_string());
    let server = LoginServer::start_on(env, json!({}), &service("ops", "scopes: [grantry.admin]"), &[]);
    let api = admin(&server);

    let stored = named(&api, CLIENTS, "app");
    let expected = json!([{"file": "../keys/app"}, {"hash": "********"}, {"env": "APP_SECRET", "expires": "2099-01-01T00:00:00Z"}]);
    assert_eq!(stored["config"]["secrets"], expected);
    assert_eq!(stored["config"]["api_key"], json!({"generate": true, "version": 3}));

    // The YAML is refused while it has the mask. With the secret in its place, it declares the same client.
    let yaml = api.get(&format!("/api/clients/{}/config", stored["id"]));
    propose_config(&server.env, &[]);
    server.env.write("next/apps/app.yaml", text(&yaml["yaml"]));
    assert_has(&server.env.run("plan --config next").failure(), &["`hash` is not"]);
    server.env.write("next/apps/app.yaml", text(&yaml["yaml"]).replace("hash: '********'", "in-plain-text"));
    assert_has(&server.env.run("plan --config next").success(), &["No changes"]);
}

#[test]
fn secrets_and_api_keys_survive_an_export() {
    let source = LoginServer::with_apis(json!({}), GATEWAY_API);
    let secrets = json!([{"generate": true, "expires": "2099-01-01"}, "second-text"]);
    let keys = json!({"secret": null, "secrets": secrets, "api_key": {"generate": true}});
    let created = admin(&source).post(CLIENTS, service_config("made", keys));
    let [first, api_key] = [0, 1].map(|index| &created["new_secrets"][index]["value"]);
    assert_eq!(api_key_status(&source, api_key), 200);

    let target = LoginServer::with_apis(json!({}), GATEWAY_API);
    admin(&target).post("/api/data", admin(&source).get("/api/data"));
    assert_eq!(named(&admin(&target), CLIENTS, "made")["config"], created["object"]["config"]);
    target.grant_with_secret("made", text(first)).ok();
    target.grant_with_secret("made", "second-text").ok();
    assert_eq!(api_key_status(&target, api_key), 200);

    let other = LoginServer::with_apis(json!({}), GATEWAY_API);
    create(&admin(&other), CLIENTS, service_config("holder", json!({"api_key": api_key})));
    let report = admin(&other).post("/api/data", admin(&source).get("/api/data"));
    assert_has(&report["skipped"].to_string(), &["same API key"]);
}

#[test]
fn a_typed_secret_is_the_newest_and_the_vendors_api_keeps_a_rotation() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = admin(&server);
    let old = json!({"generate": true, "version": 2, "expires": "2099-01-01T00:00:00Z"});
    let created = api.post(CLIENTS, service_config("made", json!({"secret": old})));
    let path = format!("{CLIENTS}/{}", created["object"]["id"]);
    let written =
        api.put(&path, edited(&api, &path, json!({"secret": null, "secrets": [old, "typed-secret"]})));
    let both = json!([old, {"generate": true, "version": 3}]);
    assert_eq!(written["object"]["config"]["secrets"], both);

    let vendors_path = path.replace("/config", "");
    let body = api.get(&vendors_path);
    assert_eq!(body["clientSecret"], "typed-secret");
    api.put(&vendors_path, merged(body, json!({"clientSecret": created["new_secrets"][0]["value"]})));
    assert_eq!(api.get(&path)["config"]["secrets"], both);

    let plan = api.put(&format!("{path}?dry_run=true"), edited(&api, &path, json!({"secrets": [old]})));
    assert_has(&plan["plan"]["changes"][0]["fields"][0]["after"].to_string(), &["version 2"]);
}

#[test]
fn a_registration_shows_a_valid_secret_with_its_expiry() {
    let server = LoginServer::with_apis(json!({}), "server: {registration: {mode: open}}");
    let api = admin(&server);
    let registered =
        Api::anonymous(&server).send("POST", "/register", json!({"redirect_uris": [CALLBACK]})).json();
    let path = format!("{CLIENTS}/{}", named(&api, CLIENTS, text(&registered["client_id"]))["id"]);
    let secrets = json!([{"generate": true, "expires": "2099-01-01"}, {"generate": true, "version": 2, "expires": "2020-01-01"}]);
    api.put(&path, edited(&api, &path, json!({"secret": null, "secrets": secrets})));

    let own = Api::bearer(&server, text(&registered["registration_access_token"]));
    let read = own.get(text(&registered["registration_client_uri"]));
    assert_eq!(read["client_secret"], registered["client_secret"]);
    assert_eq!(read["client_secret_expires_at"], 4_070_908_800_i64);
    let update = json!({"client_id": read["client_id"], "client_secret": read["client_secret"], "redirect_uris": [CALLBACK]});
    own.put(text(&registered["registration_client_uri"]), update);

    let moved = edited(&api, &path, json!({"redirect_uris": [CALLBACK, "https://other.example/cb"]}));
    let plan = api.put(&format!("{path}?dry_run=true"), moved)["plan"].clone();
    assert_eq!(plan["restricts"], true);
    assert_has(&plan["warnings"].to_string(), &["asked for consent again"]);
}
