//! Creating, listing, replacing and deleting objects, and the errors of each.

use super::*;

#[test]
fn keys_have_the_names_and_the_effects_that_they_have_in_a_file() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = admin(&server);
    let keys = json!({"scopes": "read write", "roles": "finance", "tokens": {"access_lifetime": "2m", "format": "opaque"}});
    let path = create(&api, CLIENTS, service_config("made", keys));

    let expected = json!({
        "client_id": "made", "grant_types": ["client_credentials"], "scopes": ["read", "write"], "roles": ["finance"],
        "tokens": {"access_lifetime": "2m", "format": "opaque"}, "secret": {"generate": true},
    });
    assert_eq!(api.get(&path)["config"], expected);
    assert_eq!(server.credentials_grant("made", &[]).ok()["expires_in"], 120);
}

#[test]
fn an_error_names_its_key_and_nothing_is_stored() {
    let server = LoginServer::with_apis(json!({}), "blacklists: [{uri: 'https://bad.example/'}]");
    let api = admin(&server);
    let client = |keys| service_config("made", keys);
    let cases = [
        (
            CLIENTS,
            client(json!({"redirect_uri": "https://a.example/"})),
            400,
            "redirect_uri",
            "did you mean `redirect_uris`",
        ),
        (CLIENTS, client(json!({"tokens": {"lifetime": "2s"}})), 400, "tokens.lifetime", "unknown key"),
        (CLIENTS, client(json!({"tokens": {"id_lifetime": "soon"}})), 400, "tokens.id_lifetime", "soon"),
        (CLIENTS, client(json!({"x-note": "mine"})), 400, "x-note", "not stored"),
        (CLIENTS, client(json!({"app": {"x-note": "mine"}})), 400, "app.x-note", "not stored"),
        (CLIENTS, client(json!({"description": "a\u{2028}b"})), 400, "description", "U+2028"),
        (CLIENTS, client(json!({"adopt": true})), 400, "adopt", "unknown key"),
        (
            CLIENTS,
            client(json!({"default_max_age": "long"})),
            400,
            "default_max_age",
            "expected a whole number, found text",
        ),
        (
            CLIENTS,
            client(json!({"grant_attributes": [{"name": "a"}]})),
            400,
            "grant_attributes[0].value",
            "is missing",
        ),
        (
            CLIENTS,
            client(json!({"scopes": "read, write"})),
            400,
            "scopes",
            "unknown scope \"read,\"; did you mean `read`",
        ),
        (
            CLIENTS,
            client(json!({"redirect_uris": ["https://bad.example/cb"]})),
            400,
            "redirect_uris",
            "/cb\" is blacklisted",
        ),
        (CLIENTS, client(json!({"metadata": {"n": u64::MAX}})), 400, "metadata", "too large"),
        (CLIENTS, client(json!({"claims": {"n": 1e21}})), 400, "claims", "too large"),
        (CLIENTS, client(json!({"scopes": ["café"]})), 400, "scopes", "\"café\""),
        (CLIENTS, client(json!({"metadata": {"<<": {}}})), 400, "metadata", "`<<`"),
        (CLIENTS, client(json!({"client_id": null})), 400, "client_id", "is missing"),
        (CLIENTS, client(json!({"client_id": "web"})), 409, "client_id", "declared in web.yaml:1"),
        (CLIENTS, client(json!({"client_id": "alice"})), 409, "client_id", "`sub` of a user"),
        (SCOPES, json!({"name": "two words"}), 400, "name", "cannot be a scope's name"),
        (SCOPES, json!({"name": "made", "usage_limit": 0}), 400, "usage_limit", "above 0"),
        (WHITELISTS, json!({"client_id": "wbe"}), 400, "client_id", "there is no client \"wbe\""),
        (
            WHITELISTS,
            json!({"client_id": "web", "allowed_scopes": ["reed"]}),
            400,
            "allowed_scopes",
            "unknown scope",
        ),
        (BLACKLISTS, json!({"uri": "not a URI"}), 400, "uri", "not a URI"),
    ];
    for (list, body, status, field, words) in cases {
        let total = api.get(list)["total"].clone();
        for query in ["", "?dry_run=true"] {
            let reply = api.send("POST", &format!("{list}{query}"), &body);
            assert_eq!(reply.status, status, "{body}: {}", reply.body);
            assert_eq!(reply.json()["field"], field, "{body}: {}", reply.body);
            assert_has(&error_description(&reply), &[words]);
        }
        assert_eq!(api.get(list)["total"], total, "{body}");
    }
}

#[test]
fn a_write_with_an_old_entity_tag_is_refused() {
    let server = LoginServer::with_apis(json!({}), "");
    let with_tag = |etag: &str| Api::admin(&server).with("if-match", etag);
    let api = Api::admin(&server);
    let path = create(&api, SCOPES, json!({"name": "payroll", "roles": ["finance"]}));
    let read = api.send("GET", &path, "");
    let etag = read.header("etag");
    assert_eq!(read.json()["etag"], etag);

    assert_eq!(api.send("PUT", &path, json!({"name": "payroll"})).status, 428);
    let first = with_tag(&format!("\"other\", W/{etag}")).send(
        "PUT",
        &path,
        json!({"name": "payroll", "roles": ["hr"]}),
    );
    assert_eq!(first.status, 200);
    assert_ne!(first.header("etag"), etag);

    for stale in [etag, "", "nonsense"] {
        with_tag(stale).send("PUT", &path, json!({"name": "payroll"})).assert_error(412, "stale");
        with_tag(stale).send("DELETE", &path, "").assert_error(412, "stale");
    }
    assert_eq!(api.get(&path)["config"]["roles"], json!(["hr"]));
    assert_eq!(with_tag(first.header("etag")).send("DELETE", &path, "").status, 200);
    assert_eq!(api.send("GET", &path, "").status, 404);
}

#[test]
fn only_one_of_several_concurrent_writes_with_one_tag_succeeds() {
    let server = LoginServer::with_apis(json!({}), "");
    let path = create(&admin(&server), SCOPES, json!({"name": "contested"}));
    let api = Api::admin(&server).with("if-match", text(&admin(&server).get(&path)["etag"]));
    let mut statuses: Vec<_> = std::thread::scope(|threads| {
        let (api, path) = (&api, &path);
        let write = |number| {
            move || api.send("PUT", path, json!({"name": "contested", "usage_limit": number})).status
        };
        let running: Vec<_> = (1..=4).map(|number| threads.spawn(write(number))).collect();
        running.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 412, 412, 412]);
}

#[test]
fn writing_back_what_was_read_changes_nothing() {
    let server = LoginServer::with_apis(json!({}), "scopes: [{name: usual, default: true}]");
    let api = admin(&server);
    let keys = json!({"scopes": [], "roles": [], "description": "Two\nlines", "api_key": {"generate": true}});
    let path = create(&api, CLIENTS, service_config("made", keys));
    let before = api.get(&path);
    let events = api.get("/api/audit");

    let written = api.put(&path, &before["config"]);
    assert_eq!(written["object"], before);
    assert_eq!(written["new_secrets"], json!([]));
    assert_eq!(api.get("/api/audit"), events);
    assert_eq!(api.put(&format!("{path}?dry_run=true"), &before["config"])["plan"]["total"], 0);
}

#[test]
fn a_client_without_the_key_scopes_gets_the_default_scopes() {
    let server = LoginServer::with_apis(json!({}), "scopes: [{name: usual, default: true}]");
    let api = admin(&server);
    let path = create(&api, CLIENTS, service_config("made", json!({})));
    assert_eq!(api.get(&path)["config"]["scopes"], json!(["usual"]));
    assert_eq!(api.get("/api/config/schemas")["declared"]["default_scopes"], json!(["usual"]));
}

#[test]
fn an_object_of_a_file_is_read_only() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = admin(&server);
    let scope = named(&api, SCOPES, "write");
    assert_has(text(&scope["read_only"]), &["declared in main.yaml:"]);
    assert_eq!(scope["deletable"], false);
    for method in ["PUT", "DELETE"] {
        let reply = api.send(method, &format!("{SCOPES}/{}", scope["id"]), &scope["config"]);
        reply.assert_error(409, "conflict");
        assert_eq!(reply.json()["field"], Value::Null);
    }
}

#[test]
fn a_list_has_a_total_and_pages() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = admin(&server);
    for number in 0..5 {
        create(&api, CLIENTS, service_config(&format!("bulk-{number}"), json!({})));
    }
    let names =
        |page: &Value| items(&page["items"]).iter().map(|item| item["name"].clone()).collect::<Value>();

    let first = api.get(&format!("{CLIENTS}?q=BULK&limit=3"));
    assert_eq!(first["total"], 5);
    assert_eq!(names(&first), json!(["bulk-0", "bulk-1", "bulk-2"]));
    let second = api.get(&format!("{CLIENTS}?q=BULK&limit=3&after={}", first["items"][2]["id"]));
    assert_eq!(second["total"], 5);
    assert_eq!(names(&second), json!(["bulk-3", "bulk-4"]));
    assert_eq!(api.get(&format!("{CLIENTS}?name=bulk"))["total"], 0);
    assert_eq!(api.send("GET", &format!("{CLIENTS}?name="), "").status, 400);
}

#[test]
fn a_client_that_cannot_work_is_marked() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = admin(&server);
    let web_client = |id, uris: Value| {
        service_config(id, json!({"grant_types": ["authorization_code"], "redirect_uris": uris}))
    };
    create(&api, CLIENTS, web_client("blocked", json!(["https://web.example/cb"])));
    create(&api, CLIENTS, web_client("nowhere", json!([])));
    create(
        &api,
        CLIENTS,
        service_config("expired", json!({"secret": {"generate": true, "expires": "2020-01-01"}})),
    );
    api.create_service("vendor", json!({"scope": ["undeclared"]}));
    create(&api, BLACKLISTS, json!({"uri": "https://web.example/"}));

    let blocked = named(&api, CLIENTS, "blocked");
    assert_eq!(blocked["state"], "stopped");
    assert_has(text(&blocked["reason"]), &["blacklisted"]);
    for (id, words) in [
        ("web", "is blacklisted"),
        ("nowhere", "no redirect URI"),
        ("expired", "no secret that is still valid"),
        ("vendor", "unknown scope \"undeclared\""),
    ] {
        assert_has(&named(&api, CLIENTS, id)["warnings"].to_string(), &[&words.replace('"', "\\\"")]);
    }

    // The undeclared scope does not stand in the way of another edit.
    let path = format!("{CLIENTS}/{}", named(&api, CLIENTS, "vendor")["id"]);
    api.put(&path, edited(&api, &path, json!({"client_name": "Vendor"})));
}

#[test]
fn clients_and_whitelist_entries_follow_a_renamed_or_deleted_scope() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = admin(&server);
    let scope = create(
        &api,
        SCOPES,
        json!({"name": "pay", "structured": {}, "audience": "https://pay.example", "usage_limit": 9}),
    );
    let keys = json!({"scopes": ["pay", "pay:100", "write"], "default_scopes": ["pay:100"]});
    let client = create(&api, CLIENTS, service_config("made", keys));
    let entry = create(&api, WHITELISTS, json!({"client_id": "made", "allowed_scopes": ["pay"]}));

    api.put(&scope, edited(&api, &scope, json!({"name": "settle"})));
    assert_eq!(api.get(&client)["config"]["scopes"], json!(["settle", "settle:100", "write"]));
    assert_eq!(api.get(&entry)["config"]["allowed_scopes"], json!(["settle"]));
    let introspected = server.introspect("gateway", &server.token_of("made"));
    assert_eq!(introspected["scope"], "settle:100");
    assert_eq!(introspected["aud"], "https://pay.example");

    assert_eq!(api.send("DELETE", &scope, "").status, 200);
    assert_eq!(api.get(&client)["config"]["scopes"], json!(["write"]));
    assert_eq!(api.get(&client)["config"]["default_scopes"], json!([]));
}

#[test]
fn the_schema_of_a_section_has_the_keys_of_the_config_schema() {
    let server = LoginServer::with_apis(json!({}), "");
    let schemas = admin(&server).get("/api/config/schemas");
    let of_files = server.env.run("schema").json();
    for (section, name) in [
        ("clients", "ClientEntry"),
        ("scopes", "Scope"),
        ("whitelists", "Whitelist"),
        ("blacklists", "Blacklist"),
    ] {
        let file_keys = merged(of_files["definitions"][name]["properties"].clone(), json!({"adopt": null}));
        assert_eq!(keys_of(&schemas[section]["properties"]), keys_of(&file_keys));
        for (key, schema) in schemas[section]["properties"].as_object().unwrap() {
            assert!(schema["description"].is_string(), "`{key}` has no description");
        }
    }
}

#[test]
fn a_key_that_is_given_twice_is_refused() {
    let server = LoginServer::with_apis(json!({}), "");
    let reply = admin(&server).send("POST", SCOPES, r#"{"name": "payroll", "roles": ["hr"], "roles": null}"#);
    assert_has(&error_description(reply.assert_error(400, "invalid_request")), &["`roles` is given twice"]);
}
