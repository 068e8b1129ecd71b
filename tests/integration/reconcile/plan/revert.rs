//! A revert within the undo window restores whatever a change to the files removed.

use crate::harness::*;

const OPS: &str =
    "{client_id: ops, secret: ops-secret, grant_types: [client_credentials], scopes: [grantry.admin]}";

/// A config with an admin client, an API that accepts API keys, and the client `app` with the extra `keys`.
fn files(keys: &str) -> String {
    format!(
        "apis: [{{name: keyed, auth: [api_key], any_token: true}}]
clients: [{OPS}, {{client_id: app, grant_types: [client_credentials], {keys}}}]"
    )
}

/// Replaces the main config file, and runs `grantry apply`.
fn apply(env: &TestEnv, config: &str) {
    env.write("config/main.yaml", config);
    env.run("apply").success();
}

#[test]
fn a_revert_restores_a_generated_secret_and_api_key() {
    let original = files("secret: {generate: true}, api_key: {generate: true}");
    let env = TestEnv::new(&original);
    let server = env.serve();
    let secret = env.secret_of("app");
    let key = env.run("secret show api-key app").success();
    let statuses = || {
        let by_key =
            Api::anonymous(&server).with("clientid", key.trim()).send("GET", "/gateway/check/keyed", "");
        [server.grant_with_secret("app", &secret).status, by_key.status]
    };
    let edits = [
        "secret: {generate: true, version: 2}, api_key: {generate: true, version: 2}",
        "secret: another-secret",
        "secret: {file: absent, optional: true}",
    ];

    for keys in edits {
        server.reload_after(|| apply(&env, &files(keys)));
        assert_eq!(statuses(), [401, 401], "{keys}");
        server.reload_after(|| apply(&env, &original));
        assert_eq!(statuses(), [200, 200], "{keys}");
    }
}

#[test]
fn a_revert_restores_a_generated_password() {
    let env = TestEnv::empty();
    let password_at = |version: u32| {
        apply(
            &env,
            &format!("users: [{{username: alice, password: {{generate: true, version: {version}}}}}]"),
        );
        env.run("secret show user alice").success()
    };
    let first = password_at(1);
    let second = password_at(2);
    assert_ne!(first, second);
    assert_eq!([password_at(1), password_at(2)], [first, second]);
}

#[test]
fn a_secret_stays_gone_after_the_window_or_if_it_was_replaced_during_an_emergency_stop() {
    let env = TestEnv::empty();
    let secret_at = |version: u32, window: &str| {
        let server = format!("\nserver: {{reconcile: {{undo_window: {window}}}}}");
        apply(&env, &(files(&format!("secret: {{generate: true, version: {version}}}")) + &server));
        env.secret_of("app")
    };
    let late = secret_at(1, "1h");

    secret_at(2, "1h");
    env.advance_clock(3601);
    let shortened = secret_at(1, "1d");
    assert_ne!(shortened, late);

    secret_at(3, "1d");
    secret_at(3, "0s");
    let leaked = secret_at(1, "1d");
    assert_ne!(leaked, shortened);

    env.run("clients disable app").success();
    secret_at(4, "1d");
    env.run("clients enable app").success();
    assert_ne!(secret_at(1, "1d"), leaked);
}

#[test]
fn a_revert_restores_a_running_secret_overlap() {
    let env = TestEnv::new(&files("secret: old-secret"));
    env.write("config/server.yaml", "server: {reconcile: {secret_overlap: 1h}}");
    let server = env.serve();
    let current = files("secret: new-secret");

    server.reload_after(|| apply(&env, &current));
    for edit in [format!("clients: [{OPS}]"), files("secret: {file: absent, optional: true}")] {
        server.reload_after(|| apply(&env, &edit));
        server.grant_with_secret("app", "old-secret").assert_error(401, "invalid_client");
        server.reload_after(|| apply(&env, &current));
        server.grant_with_secret("app", "old-secret").ok();
    }

    env.advance_clock(3601);
    eventually("the overlap ended", || server.grant_with_secret("app", "old-secret").status == 401);
}

#[test]
fn adopted_objects_return_to_the_api_unchanged() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = Api::admin(&server);
    api.post("/api/scopes", json!({"value": "made:read", "description": "The API's"}));
    api.create_service("made", json!({"scope": ["made:read"], "clientName": "Made"}));
    api.post("/api/whitelist", json!({"clientId": "made", "allowedScopes": ["made:read"]}));
    api.post("/api/blacklist", json!({"uri": "https://bad.example/"}));
    api.put(
        &api.path_of("/api/scopes", "value", "email"),
        json!({"value": "email", "description": "Edited"}),
    );
    let everything =
        || ["clients", "scopes", "whitelist", "blacklist"].map(|list| api.get(&format!("/api/{list}")));
    let token = server.token_of("made");
    let before = everything();

    let adopting = "
scopes: [{name: 'made:read', adopt: true}, {name: email}]
clients: [{client_id: made, adopt: true, secret: files-secret, grant_types: [client_credentials]}]
whitelists: [{client_id: made, adopt: true}]
blacklists: [{uri: 'https://bad.example/', adopt: true}]";
    server.reload_after(|| server.env.write("config/adopting.yaml", adopting));
    server.edit("adopting", "files-secret", "files-secret, client_name: Changed");
    server.credentials_grant("made", &[]).assert_error(401, "invalid_client");

    server.reload_after(|| server.env.remove("config/adopting.yaml"));

    assert_eq!(everything(), before);
    assert_eq!(server.introspect("made", &token)["scope"], "made:read");
    server.grant_with_secret("made", "files-secret").assert_error(401, "invalid_client");

    let changes = api.get("/api/status")["history"][0]["plan"]["changes"].take();
    let actions: Vec<_> = changes.as_array().unwrap().iter().map(|change| text(&change["action"])).collect();
    assert_eq!(actions, ["release"; 5]);
    api.delete(&api.path_of("/api/clients", "clientId", "made"));
}

#[test]
fn an_adopted_client_is_removed_after_the_window_or_by_a_team() {
    let server = LoginServer::with_apis(json!({}), "server: {delegated: [teams/*]}");
    for id in ["late", "handed"] {
        Api::admin(&server).create_service(id, json!({}));
    }
    let adopt =
        |id: &str| server.reload_after(|| server.env.write("config/own.yaml", service(id, "adopt: true")));

    adopt("late");
    server.env.advance_clock(86_401);
    adopt("handed");
    server.credentials_grant("late", &[]).assert_error(401, "invalid_client");

    server.reload_after(|| {
        server.env.remove("config/own.yaml");
        server.env.write("config/teams/a/own.yaml", service("handed", "client_name: Handed"));
    });
    server.reload_after(|| server.env.write("config/teams/a/own.yaml", ""));
    server.credentials_grant("handed", &[]).assert_error(401, "invalid_client");
}

#[test]
fn a_secret_that_was_replaced_during_an_emergency_stop_does_not_return_with_the_apis_client() {
    let server = LoginServer::with_apis(json!({}), "");
    Api::admin(&server).create_service("made", json!({}));
    server.reload_after(|| server.env.write("config/own.yaml", service("made", "adopt: true")));
    server.env.write("next/main.yaml", "scopes: []");
    assert_has(&server.env.run("plan --config next --against config").stderr, &["\"made\" was adopted"]);

    server.env.run("clients disable made").success();
    server.edit("own", "made-secret", "another-secret");
    server.env.run("clients enable made").success();
    server.reload_after(|| server.env.remove("config/own.yaml"));
    server.credentials_grant("made", &[]).assert_error(401, "invalid_client");
}

#[test]
fn a_revert_restores_the_approvals_of_a_whitelist_entry() {
    let whitelist = "whitelists: [{client_id: web, allowed_scopes: [openid, read]}]";
    let server = LoginServer::with(json!({}), whitelist);
    server.tokens(&[]);
    let alice = Api::signed_in_as(&server, "alice");
    let before = alice.get("/api/approved");
    assert_eq!(before.as_array().unwrap().len(), 1);

    server.reload_after(|| server.env.write("config/more.yaml", ""));
    server.reload_after(|| server.env.write("config/more.yaml", whitelist));
    assert_eq!(alice.get("/api/approved"), before);
}
