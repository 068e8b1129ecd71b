//! Rules apply to clients of every origin: files, the admin APIs, dynamic registration and imports.

use crate::harness::*;

const RULE: &str = "
rules:
  - name: write is for billing
    when: client.scopes.exists(s, s == 'write')
    require: client.client_id == 'billing' || client.source.startsWith('teams/billing/')
";

/// An environment with open registration, an admin client, and `limits` as the keys of `server.limits`.
fn new_env(limits: &str) -> TestEnv {
    TestEnv::new(&format!(
        "server: {{registration: {{mode: open, allow_client_credentials: true}}, limits: {{{limits}}}}}
scopes: [{{name: write, dynamic_registration: true}}, {{name: read}}]\n{}",
        service("ops", "scopes: [grantry.admin], allow_introspection: true")
    ))
}

/// Registers a `client_credentials` client with the extra metadata `more`.
fn register_service(server: &Server, more: Value) -> Reply {
    let mut metadata = json!({"grant_types": ["client_credentials"]});
    metadata.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    register(server, metadata)
}

/// Requests a token for a client, given its registration response.
fn grant(server: &Server, client: &Value) -> Reply {
    server.grant_with_secret(client["client_id"].as_str().unwrap(), client["client_secret"].as_str().unwrap())
}

#[test]
fn a_file_whose_client_breaks_a_rule_is_refused() {
    let env = new_env("");
    env.write("config/rules.yaml", RULE);
    env.write("config/teams/billing/a.yaml", service("invoices", "scopes: [write]"));
    env.write(
        "config/others.yaml",
        service("billing", "scopes: [write]") + &service("shop", "scopes: [read]"),
    );
    let server = env.serve();

    // Moving a client does not change the revision, but it does change the rule's result.
    std::fs::rename(env.path("config/teams/billing/a.yaml"), env.path("config/a.yaml")).unwrap();
    server.await_config("error");

    server.token_of("invoices");
    assert_only_error(
        &env,
        &[
            "config/a.yaml:3:",
            r#"client "invoices" breaks the rule "write is for billing" at config/rules.yaml:3"#,
        ],
    );
}

#[test]
fn each_api_refuses_a_violation_in_its_own_error_format() {
    let env = new_env("");
    env.write("config/rules.yaml", RULE);
    env.write("config/bad.yaml", "blacklists: [{uri: 'https://bad.example/'}]");
    let server = env.serve();
    let api = Api::admin(&server);

    api.create_service("billing", json!({"scope": ["write"]}));
    let path = api.path_of("/api/clients", "clientId", "billing");
    let body = json!({"clientId": "shop", "grantTypes": ["client_credentials"], "scope": ["write"]});
    let management_body = json!({"client_name": "shop", "scope": "write"});

    for reply in [
        api.send("POST", "/api/clients", &body),
        api.send("PUT", &path, &body),
        api.send("POST", "/management/clients", management_body),
    ] {
        assert_eq!(reply.status, 400, "{}", reply.body);
        assert_has(&reply.body, &["write is for billing", "rules.yaml:3"]);
    }

    let registered_client = register_service(&server, json!({})).json();
    let update = json!({"client_id": registered_client["client_id"], "grant_types": ["client_credentials"], "scope": "write"});
    let registration_api =
        Api::bearer(&server, registered_client["registration_access_token"].as_str().unwrap());
    let blacklisted = register_service(&server, json!({"redirect_uris": ["https://bad.example/cb"]}));

    for (reply, error, location) in [
        (register_service(&server, json!({"scope": "write"})), "invalid_client_metadata", "rules.yaml:3"),
        (
            registration_api.send(
                "PUT",
                registered_client["registration_client_uri"].as_str().unwrap(),
                update,
            ),
            "invalid_client_metadata",
            "rules.yaml:3",
        ),
        (blacklisted, "invalid_redirect_uri", "bad.yaml:1"),
    ] {
        assert!(!reply.assert_error(400, error).body.contains(".yaml"), "{}", reply.body);
        assert_has(&server.log_line(&reply), &[location]);
    }
}

#[test]
fn an_import_leaves_out_the_clients_that_break_a_rule() {
    let key = "YW5vdGhlciBtYXN0ZXIga2V5LCBvZiAzMiBieXRlcy4=";
    let [source, target] = [(); 2].map(|()| new_env("").with_env("GRANTRY_SERVER__MASTER_KEY", key));
    let server = source.serve();

    for id in ["billing", "shop"] {
        Api::admin(&server).create_service(id, json!({"scope": ["write"]}));
    }
    target.write("export.json", source.run("export").success());
    target.write("config/rules.yaml", RULE);
    let server = target.serve();
    assert_has(&target.run("import export.json").success(), &["shop", "write is for billing"]);
    eventually("the import was served", || server.credentials_grant("billing", &[]).status == 200);
    assert!(!Api::admin(&server).get("/api/clients").to_string().contains("shop"));
}

#[test]
fn a_new_rule_disables_api_and_registered_clients_on_every_replica_until_it_is_removed() {
    let env = new_env("");
    let server = env.serve();
    // The replica's own files never contain the rule.
    env.write("stale/main.yaml", env.read("config/main.yaml"));
    let replica = env.serve_with(&["--config", "stale"]);
    let api = Api::admin(&server);

    api.create_service("shop", json!({"scope": ["write"]}));
    api.create_service("billing", json!({"scope": ["write"]}));
    let registered_client = register_service(&server, json!({"scope": "write"})).json();
    let token = grant(&server, &registered_client).token();
    server.reload_after(|| env.write("config/rules.yaml", RULE));
    replica.await_config("waiting");

    for server in [&server, &replica] {
        for reply in [grant(server, &registered_client), server.credentials_grant("shop", &[])] {
            assert!(!reply.assert_error(401, "invalid_client").body.contains("rule"));
            assert_has(&server.log_line(&reply), &["write is for billing", "rules.yaml:3"]);
        }
        server.token_of("billing");
        register_service(server, json!({"scope": "write"})).assert_error(400, "invalid_client_metadata");
        assert_has(&server.log(), &["clients=2"]);
    }

    assert!(!server.is_active("ops", &token));
    // A disabled client can be fixed through the API. If the rule moves, the log shows its new line.
    let path = api.path_of("/api/clients", "clientId", "shop");
    api.put(&path, json!({"clientId": "shop", "grantTypes": ["client_credentials"], "scope": ["read"]}));
    server.token_of("shop");
    env.write("config/rules.yaml", format!("\n\n{RULE}"));
    eventually("the log had the new line", || {
        server.log_line(&grant(&server, &registered_client)).contains("rules.yaml:5")
    });

    server.reload_after(|| env.remove("config/rules.yaml"));
    assert!(server.is_active("ops", &token));
}

#[test]
fn a_rule_can_read_a_clients_origin_and_source() {
    let env = new_env("");
    env.write(
        "config/rules.yaml",
        "rules: [{name: r, require: \"client.client_name == client.origin + ':' + client.source || client.client_id == 'ops'\"}]",
    );
    env.write("config/in/file.yaml", service("app", "client_name: 'file:in/file.yaml'"));
    let server = env.serve();

    Api::admin(&server).create_service("made", json!({"clientName": "api:"}));
    let statuses =
        ["registration:", "api:"].map(|name| register_service(&server, json!({"client_name": name})).status);
    assert_eq!(statuses, [201, 400]);
}

#[test]
fn long_lists_cannot_bypass_the_cost_limit() {
    // Each rule would admit the client if it ran to completion, or if the cost limit's error were ignored.
    let requirements = [
        "client.contacts.all(a, client.contacts.all(b, client.contacts.all(c, true)))",
        "client.contacts.all(a, client.contacts.exists(b, false) || true) || true",
        "client.contacts.all(a, a in client.contacts)",
        "client.contacts.all(a, client.contacts == client.contacts)",
        "size(client.contacts.map(a, client.contacts)) >= 0",
        "client.contacts.all(a, size(client.contacts + client.contacts) > 0)",
        "client.contacts.all(a, !client.client_name.matches('y$'))",
        "client.contacts.all(a, !client.client_name.lowerAscii().contains(a))",
    ];

    let huge = json!({"contacts": (0..4000).map(|n| n.to_string()).collect::<Vec<_>>(), "client_name": "x".repeat(20_000)});
    let env = new_env("registrations: 100, registration_size: 64KiB");
    let server = env.serve();
    let earlier = register_service(&server, huge.clone()).json();

    for require in requirements {
        server.reload_after(|| {
            env.write("config/rules.yaml", format!("rules: [{{name: r, require: {require:?}}}]"))
        });
        let reply = register_service(&server, huge.clone());
        reply.assert_error(400, "invalid_client_metadata");
        assert_has(&server.log_line(&reply), &["server.limits.rule_cost (100000)"]);
        grant(&server, &earlier).assert_error(401, "invalid_client");
        assert_eq!(register_service(&server, json!({"contacts": ["a", "b"]})).status, 201, "{require}");
    }
}

#[test]
fn the_cost_limit_is_a_setting() {
    let contacts = json!({"contacts": (0..200).map(|n| n.to_string()).collect::<Vec<_>>()});
    let status = |limit: &str| {
        let env = new_env(limit);
        env.write(
            "config/rules.yaml",
            "rules: [{name: r, require: 'client.contacts.all(a, client.contacts.all(b, true))'}]",
        );
        register_service(&env.serve(), contacts.clone()).status
    };

    assert_eq!([status(""), status("rule_cost: 1000000")], [400, 201]);
}
