//! `export --as-config` and `adopt`, which move objects that the APIs made into config files.

use crate::harness::*;

#[test]
fn a_config_export_adopts_every_api_object_and_changes_nothing_else() {
    let server = LoginServer::with_apis(
        json!({}),
        "server: {registration: {mode: open}}\nscopes: [{name: usual, default: true}]",
    );
    let api = Api::admin(&server);
    api.post("/api/scopes", json!({"value": "made:read", "description": "no"}));
    let metadata = json!({"n": "00123", "t": {"template": "${x}"}, "tt": {"template": {"template": 1}}, "list": {"template": {"template": ["x"]}}});
    let jwks = merged(Signer::new().jwks(), json!({"note": {"template": "${x}"}}));
    api.create_service(
        "made",
        json!({"scope": ["made:read", "undeclared"], "grantry": {"metadata": metadata, "jwks": jwks}}),
    );
    for (id, metadata) in [("merging", json!({"<<": {"a": 1}})), ("huge", json!({"n": u64::MAX}))] {
        api.create_service(id, json!({"scope": [], "grantry": {"metadata": metadata}}));
    }
    api.create_service("bare", json!({"scope": []}));
    api.post("/api/whitelist", json!({"clientId": "made", "allowedScopes": ["made:read"]}));
    api.post("/api/blacklist", json!({"uri": "https://bad.example/"}));
    let email = api.path_of("/api/scopes", "value", "email");
    api.put(&email, json!({"value": "email", "description": "Your address"}));
    let registered = Api::anonymous(&server)
        .send("POST", "/register", json!({"redirect_uris": ["https://s.example/cb"]}))
        .json();
    let token = server.token_of("made");

    let export = server.env.run("export --as-config");
    assert_has(&export.stderr, &["registered themselves", "\"merging\"", "\"huge\""]);
    assert!(!export.stdout.contains("made-secret"));
    assert!(!export.stdout.contains(registered["client_id"].as_str().unwrap()));

    propose_config(&server.env, &[]);
    server.env.write("next/moved.yaml", export.stdout.replace("  adopt: true\n", ""));
    assert_has(
        &server.env.run("plan --config next").failure(),
        &["next/moved.yaml:", "belongs to the API", "`adopt: true`"],
    );

    server.env.write("next/moved.yaml", &export.stdout);
    let plan = server.env.run("plan --config next --format json").json();
    let changes = plan["changes"].as_array().unwrap_or_else(|| panic!("{plan}")).iter();
    let mut changes: Vec<_> = changes
        .map(|change| {
            format!("{} {} {}", change["action"], change["name"], change["fields"]).replace('"', "")
        })
        .collect();
    changes.sort();
    let adopted =
        ["bare", "https://bad.example/", "made", "made", "made:read"].map(|name| format!("adopt {name} []"));
    assert_eq!(changes, [&adopted[..], &["create undeclared []".into()]].concat());

    server.reload_after(|| server.env.write("config/moved.yaml", &export.stdout));
    assert!(server.is_active("made", &token));
    assert_eq!(server.env.secret_of("made"), "made-secret");
    assert_eq!(api.send("DELETE", &api.path_of("/api/clients", "clientId", "made"), "").status, 409);
    assert!(!server.env.run("export --as-config").success().contains("client_id"));
    server.env.write("config/moved.yaml", export.stdout.replace("  adopt: true\n", ""));
    assert_has(&server.env.run("plan").success(), &["No changes"]);
}

#[test]
fn an_adopted_self_registered_client_belongs_to_its_file() {
    let server = LoginServer::with_apis(
        json!({}),
        "server: {registration: {mode: open, allow_client_credentials: true}}",
    );
    let body = json!({"grant_types": ["client_credentials"]});
    let registered = Api::anonymous(&server).send("POST", "/register", body).json();
    let text = |name: &str| registered[name].as_str().unwrap();
    server
        .reload_after(|| server.env.write("config/adopted.yaml", service(text("client_id"), "adopt: true")));
    let manage = Api::bearer(&server, text("registration_access_token"));
    assert_eq!(manage.send("GET", text("registration_client_uri"), "").status, 401);
    server.grant_with_secret(text("client_id"), text("client_secret")).assert_error(401, "invalid_client");
    assert_eq!(server.env.database.number("SELECT count(unused_until) FROM declarations"), 0);
    server.token_of(text("client_id"));
}

#[test]
fn a_plugin_cannot_take_the_id_prefix_of_a_client_that_the_api_made() {
    let server = LoginServer::with_apis(json!({}), "");
    Api::admin(&server).create_service("legacy:7", json!({}));
    propose_config(&server.env, &[]);
    server.env.write("next/plugins.yaml", "plugins: [{name: legacy, library: any, grant_types: [x]}]");
    assert_has(&server.env.run("plan --config next").failure(), &["\"legacy:7\"", "the plugin \"legacy\""]);
}
