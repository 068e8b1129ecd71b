//! `dry_run`, which returns the plan with its impact, and stores nothing.

use super::*;

/// A server with the web client `made`, in which alice has an access token and a refresh token for the scope `orders`.
/// Also returns the paths of that client and of that scope, and the access token.
fn start_with_tokens() -> (LoginServer, String, String, String) {
    let server = LoginServer::with_apis(json!({}), "");
    let api = admin(&server);
    let scope = create(&api, SCOPES, json!({"name": "orders", "audience": "https://orders.example"}));
    let keys = json!({"grant_types": ["authorization_code", "refresh_token"], "redirect_uris": [CALLBACK], "scopes": "orders write"});
    let client = create(&api, CLIENTS, service_config("made", keys));
    let code = server.code(&[("client_id", "made"), ("scope", "orders write")]);
    let form = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
    let token = server.post_as("made", "/token", &form).token();
    (server, client, scope, token)
}

/// Each change of a plan, with the tokens that it cuts off and that it takes scopes from.
fn summary(plan: &Value) -> Vec<String> {
    let describe = |change: &Value| {
        let [cut, narrowed] =
            ["cuts_off", "narrows"].map(|effect| change["impact"][effect]["tokens"].as_u64().unwrap_or(0));
        format!(
            "{} {} {} {cut} {narrowed}",
            text(&change["action"]),
            text(&change["kind"]),
            text(&change["name"])
        )
    };
    items(&plan["changes"]).iter().map(describe).collect()
}

#[test]
fn a_plan_counts_the_tokens_that_a_change_would_end() {
    let (server, client, scope, token) = start_with_tokens();
    let api = admin(&server);
    let public = edited(&api, &client, json!({"token_endpoint_auth_method": "none", "secret": null}));
    let cases = [
        ("PUT", &*client, public, vec!["update client made 2 0"]),
        ("PUT", &client, edited(&api, &client, json!({"roles": ["hr"]})), vec!["update client made 2 0"]),
        ("DELETE", &client, json!({}), vec!["remove client made 2 0"]),
        ("PUT", &scope, json!({"name": "sales"}), vec!["update scope sales 0 2", "update client made 0 2"]),
        ("DELETE", &scope, json!({}), vec!["remove scope orders 0 2", "update client made 0 2"]),
        (
            "POST",
            BLACKLISTS,
            json!({"uri": "https://web.example/"}),
            vec!["create blacklist https://web.example/ 0 0", "disable client made 2 0"],
        ),
    ];
    let events = api.get("/api/audit");
    for (method, path, body, expected) in cases {
        let reply = api.send(method, &format!("{path}?dry_run=true"), &body).ok();
        assert_eq!(summary(&reply["plan"]), expected, "{method} {path} {body}");
        assert_eq!(reply["plan"]["restricts"], true, "{method} {path} {body}");
        assert_eq!(reply["object"], Value::Null);
    }
    assert_eq!(server.introspect("gateway", &token)["scope"], "orders write");
    assert_eq!(api.get("/api/audit"), events);
    assert!(!server.log().contains("is disabled while"));
}

#[test]
fn a_plan_says_whether_anybody_may_lose_access() {
    let (server, client, _, _) = start_with_tokens();
    let api = admin(&server);
    let cases = [
        (json!({"client_name": "Made", "description": "New"}), false),
        (json!({"scopes": "orders write read"}), false),
        (json!({"redirect_uris": [CALLBACK, "https://other.example/cb"]}), false),
        (json!({"secret": null, "secrets": [{"generate": true}, {"generate": true, "version": 2}]}), false),
        (json!({"secret": {"generate": true, "version": 2}}), true),
        (json!({"secret": {"generate": true, "expires": "2099-01-01"}}), true),
        (json!({"redirect_uris": ["https://other.example/cb"]}), true),
        (json!({"client_id": "renamed"}), true),
        (json!({"dpop_bound_access_tokens": true}), true),
    ];
    for (changes, restricts) in cases {
        let reply = api.put(&format!("{client}?dry_run=true"), edited(&api, &client, changes.clone()));
        assert_eq!(reply["plan"]["restricts"], restricts, "{changes}");
        assert_eq!(reply["new_secrets"], json!([]));
    }
}

#[test]
fn a_plan_names_the_clients_of_files_that_a_blacklist_entry_would_block() {
    let server = LoginServer::with_apis(json!({}), "");
    let plan_for =
        |uri| admin(&server).post(&format!("{BLACKLISTS}?dry_run=true"), json!({"uri": uri}))["plan"].clone();
    let blocking = plan_for("https://web.example/");
    assert_eq!(blocking["restricts"], true);
    assert_has(text(&blocking["warnings"][0]["message"]), &["client \"web\"", "web.yaml:1"]);
    assert_eq!(plan_for("https://unused.example/")["restricts"], false);
}

#[test]
fn a_dry_run_generates_no_signing_key_and_a_misspelt_one_does_nothing() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = admin(&server);
    let client = service_config("made", json!({"tokens": {"algorithm": "EdDSA"}}));
    let keys = api.get("/api/keys");
    api.post(&format!("{CLIENTS}?dry_run=true"), &client);
    for query in ["dry_run", "dry_run=yes", "dryRun=true", "dry-run=true"] {
        assert_eq!(api.send("POST", &format!("{CLIENTS}?{query}"), &client).status, 400, "{query}");
    }
    assert_eq!(api.get("/api/keys"), keys);

    api.post(CLIENTS, &client);
    assert_eq!(header_of(&server.token_of("made"))["alg"], "EdDSA");
}

#[test]
fn a_plan_warns_of_a_second_blocked_uri_and_of_a_new_restriction_on_a_scope_in_use() {
    let uris = json!(["https://a.example/cb", "https://b.example/cb"]);
    let server = LoginServer::with_apis(json!({"redirect_uris": uris}), "");
    let api = admin(&server);
    create(&api, BLACKLISTS, json!({"uri": "https://a.example/"}));
    for (list, body) in [
        (BLACKLISTS, json!({"uri": "https://b.example/"})),
        (SCOPES, json!({"name": "payment:large", "roles": ["hr"]})),
    ] {
        let plan = api.post(&format!("{list}?dry_run=true"), &body)["plan"].clone();
        assert_eq!(plan["restricts"], true, "{body}");
        assert_has(text(&plan["warnings"][0]["message"]), &["\"web\""]);
    }
}
