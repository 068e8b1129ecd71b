//! The audit trail records who made each change, in the same transaction as the change.

use crate::harness::*;

/// Returns the audit events except `config.apply`, oldest first, each as `action target by via`.
fn trail(admin: &Api) -> Vec<String> {
    let line = |event: &Value| ["action", "target", "by", "via"].map(|key| text(&event[key])).join(" ");
    let events = admin.get("/api/audit");
    events
        .as_array()
        .unwrap()
        .iter()
        .rev()
        .filter(|event| event["action"] != "config.apply")
        .map(line)
        .collect()
}

#[test]
fn each_api_write_is_recorded_with_its_actor() {
    let server = LoginServer::with_apis(
        json!({}),
        "server: {registration: {mode: open, allow_client_credentials: true}, log: {level: error}}",
    );
    let admin = Api::admin(&server);
    let mut client = admin.create_service("made", json!({}));

    client["clientName"] = json!("Made");
    client["clientSecret"] = json!("hunter2");
    let path = format!("/api/clients/{}", client["id"]);
    let update = admin.send("PUT", &path, &client);
    assert_eq!(admin.send("POST", "/api/clients", &client).status, 409);

    admin.delete(&path);
    Api::signed_in_as(&server, "alice").post("/management/scope", json!({"scope": "new"}));
    let registered_client = Api::anonymous(&server)
        .send("POST", "/register", json!({"grant_types": ["client_credentials"]}))
        .json();
    admin.post("/api/data", admin.get("/api/data"));
    assert_eq!(
        trail(&admin),
        [
            "client.create made ops api",
            "client.update made ops api",
            "client.delete made ops api",
            "scope.create new alice api",
            &format!("client.create {}  registration", text(&registered_client["client_id"])),
            "data.export grantry-2 ops api",
            "data.import grantry-2 ops api",
        ]
    );

    let found = admin.get(&format!("/api/audit?q={}", update.header("x-request-id")));
    assert_eq!(found[0]["detail"], "client_name, secret");
    assert_eq!(found[0]["ip"], "127.0.0.1");
    assert_eq!(found[1], Value::Null);
    assert_eq!(
        admin.get(&format!("/api/audit?limit=1&before={}", found[0]["id"]))[0]["action"],
        "client.create"
    );
    assert_has(&server.log_line(&update), &["audit", "client.update", "by=\"ops\""]);
    assert!(!server.log().contains("hunter2"));
    assert!(!admin.get("/api/audit").to_string().contains("hunter2"));
    assert_eq!(Api::signed_in_as(&server, "bob").send("GET", "/api/audit", "").status, 403);
}

#[test]
fn each_revocation_is_recorded_once() {
    let server = LoginServer::with_apis(json!({}), "");
    let alice = Api::signed_in_as(&server, "alice");
    let tokens = server.tokens(&[]);

    for _ in 0..2 {
        server.post_as("web", "/revoke", &[("token", text(&tokens["access_token"]))]);
    }
    let grant = format!(
        "/mga/sps/mga/user/mgmt/grant/{}",
        text(&alice.get("/mga/sps/mga/user/mgmt/grant")["grants"][0]["id"])
    );
    alice.put(&grant, json!({"isEnabled": false}));
    alice.delete(&grant);
    let code = server.code(&[]);
    server.redeem(&code, &[]).ok();
    alice.delete(&alice.path_of("/api/tokens/access", "clientId", "web"));
    server.redeem(&code, &[]);
    alice.delete(&alice.path_of("/api/approved", "clientId", "web"));
    assert_eq!(
        trail(&Api::admin(&server)),
        [
            "token.revoke web web protocol",
            "grant.disable web alice api",
            "grant.revoke web alice api",
            "token.show alice alice api",
            "token.revoke web alice api",
            "grant.replay web web protocol",
            "approval.withdraw web alice api",
        ]
    );
}

/// The actions of the events that a query finds, oldest first.
fn actions(admin: &Api, query: &str) -> Vec<String> {
    let events = admin.get(&format!("/api/audit?{query}"));
    items(&events).iter().rev().map(|event| text(&event["action"]).to_owned()).collect()
}

#[test]
fn every_event_about_a_user_is_found_by_her_name_and_by_her_sub() {
    let server =
        LoginServer::with_apis(json!({}), "users: [{username: carol, id: u-7, password: carol-password}]");
    let admin = Api::admin(&server);
    let tokens_of_carol =
        || server.redeem(&LoginServer::authorize(&server.browser(), "carol", &[]).code(), &[]).ok();
    admin.send("POST", "/api/tokens/revoke", json!({"token": tokens_of_carol()["access_token"]}));
    server.post_as("web", "/revoke", &[("token", text(&tokens_of_carol()["refresh_token"]))]);
    let carol = Api::signed_in_as(&server, "carol");
    carol.delete(&carol.path_of("/api/approved", "clientId", "web"));
    let code = LoginServer::authorize(&server.browser(), "carol", &[]).code();
    server.redeem(&code, &[]).ok();
    server.redeem(&code, &[]);
    admin.send("POST", "/api/users/u-7/revoke-tokens", "");
    server.env.run("users disable carol").success();
    // This event is about another user.
    admin.send("POST", "/api/tokens/revoke", json!({"token": server.tokens(&[])["access_token"]}));

    let all = [
        "token.revoke",
        "token.revoke",
        "approval.withdraw",
        "grant.replay",
        "tokens.revoke",
        "user.disable",
    ];
    for query in ["user=u-7", "q=u-7+", "q=carol", "q=CARO"] {
        assert_eq!(actions(&admin, &format!("{query}&limit=6")), all, "{query}");
    }
    assert_eq!(actions(&admin, "user=u-7"), all);
    assert_eq!(admin.get("/api/audit?user=u-7")[0]["user_name"], "carol");
    assert_eq!(admin.get("/api/audit?q=withdraw")[0]["by_name"], "carol");
    assert_eq!(actions(&admin, "q=Revoke").len(), 4);
    assert_eq!(actions(&admin, "q=revoke+carol").len(), 3);
    assert_eq!(admin.get("/api/audit?q=%25&user=%00"), json!([]));

    server.edit("more", "username: carol", "username: caroline");
    assert_eq!(actions(&admin, "q=caroline"), all);
}

#[test]
fn an_upstream_user_is_named_in_events_by_her_username() {
    let upstream = UpstreamLogin::with("");
    let alice = Api::signed_in_as(&upstream.server, "alice");
    let tokens = upstream.tokens(json!({"preferred_username": "Pat"}));
    let revocation = alice.send("POST", "/api/tokens/revoke", json!({"token": tokens["access_token"]}));
    upstream.server.env.run("users disable corp:7").success();

    assert_eq!(actions(&alice, "q=pat+corp"), ["token.revoke", "user.disable"]);
    let pasted = format!("X-Request-Id: {}", revocation.header("x-request-id"));
    let event = &alice.get(&format!("/api/audit?{}", encoded(&[("q", &pasted)])))[0];
    assert_eq!([&event["user"], &event["user_name"], &event["by_name"]], ["corp:7", "Pat", "alice"]);
}

#[test]
fn a_registration_is_recorded_under_the_signed_in_user_unless_another_site_sent_it() {
    let server = open_registration_server("");
    let metadata = json!({"redirect_uris": [CALLBACK]});
    let actor_of = |caller: Api| {
        assert_eq!(caller.send("POST", "/register", &metadata).status, 201);
        let event = &Api::admin(&server).get("/api/audit?q=client.create")[0];
        json!([event["by"], event["by_name"]])
    };
    assert_eq!(actor_of(Api::signed_in_as(&server, "bob")), json!(["bob", "bob"]));
    assert_eq!(actor_of(Api::anonymous(&server)), json!(["", null]));
    let from_another_site =
        Api::cookies(&server, &server.signed_in("bob")).with("sec-fetch-site", "cross-site");
    assert_eq!(actor_of(from_another_site), json!(["", null]));
}

#[test]
fn a_change_whose_event_cannot_be_stored_is_not_made() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    server.env.database.execute("ALTER TABLE audit_events RENAME TO gone");
    assert_eq!(admin.send("POST", "/api/scopes", json!({"value": "new"})).status, 503);
    assert_eq!(server.env.database.number("SELECT COUNT(*) FROM declarations WHERE name = 'new'"), 0);
}

#[test]
fn a_commands_event_is_logged_by_one_server_and_swept_after_the_retention() {
    let env = TestEnv::new(&("server: {audit: {retention: 2d}}\n".to_owned() + &service("app", "")))
        .with_env("USER", "carol");
    env.run("apply").success();
    env.run("clients disable app").success();
    let servers = [env.serve(), env.serve()];

    env.run("tokens revoke --all").success();
    let log = || servers.iter().map(Server::log).collect::<String>();
    eventually("both were logged", || log().contains("tokens.revoke") && log().contains("client.disable"));
    assert_eq!(log().matches("client.disable").count(), 1);
    assert_eq!(log().matches("by=\"carol@").count(), 3);

    env.advance_clock(DAY);
    env.run("clients enable app").success();
    env.advance_clock(DAY + 60);
    let _sweeper = env.serve();
    eventually("the old ones were swept", || audit_actions(&env) == ["client.enable"]);
}

#[test]
fn the_events_that_an_earlier_version_writes_are_found_by_text_and_by_user() {
    let server = LoginServer::with_apis(json!({}), "");
    let events = [
        ("user.disable", "Émile", ""),
        ("client.disable", "Émile", ""),
        ("token.revoke", "web", "access token 7 of Émile"),
        ("token.revoke", "web", "access token 8 of ÉMILE"),
    ];
    for (action, target, detail) in events {
        server.env.database.execute(&format!(
            "INSERT INTO audit_events (at, action, target, detail, actor, via, logged) \
             VALUES ({}, '{action}', '{target}', '{detail}', 'root', 'cli', true)",
            server.env.now()
        ));
    }

    let admin = Api::admin(&server);
    assert_eq!(actions(&admin, &encoded(&[("q", "Disab Émile")])), ["user.disable", "client.disable"]);
    assert_eq!(actions(&admin, &encoded(&[("user", "Émile")])), ["user.disable", "token.revoke"]);
}
