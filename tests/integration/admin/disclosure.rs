//! Showing a secret or a token leaves an audit event.

use crate::harness::*;

/// The audit events of a request, each as `action target by`.
fn events_of(admin: &Api, reply: &Reply) -> Vec<String> {
    let events = admin.get(&format!("/api/audit?q={}", reply.header("x-request-id")));
    let line = |event: &Value| ["action", "target", "by"].map(|key| text(&event[key])).join(" ");
    items(&events).iter().map(line).collect()
}

#[test]
fn every_get_that_shows_a_secret_or_a_token_leaves_an_event() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    let alice = Api::signed_in_as(&server, "alice");
    let made = admin.create_service("made", json!({}));
    let tokens = server.tokens(&[]);
    let secrets = ["made-secret", text(&tokens["access_token"]), text(&tokens["refresh_token"])];
    let values = [
        "made".to_owned(),
        made["id"].to_string(),
        alice.get("/api/tokens/access")[0]["id"].to_string(),
        alice.get("/api/tokens/refresh")[0]["id"].to_string(),
    ];
    let description = admin.get("/api/openapi.json");
    let mut showing = std::collections::BTreeSet::new();
    for (route, methods) in description["paths"].as_object().unwrap() {
        if methods.get("get").is_none()
            || !["/api/", "/management/", "/mga/"].iter().any(|api| route.starts_with(api))
        {
            continue;
        }
        for value in &values {
            let segments: Vec<_> = route
                .split('/')
                .map(|segment| if segment.starts_with('{') { value } else { segment })
                .collect();
            let reply = alice.send("GET", &segments.join("/"), "");
            let is_shown = secrets.iter().any(|secret| reply.body.contains(secret));
            let events = events_of(&admin, &reply);
            if is_shown {
                assert_eq!(events.len(), 1, "{route}");
                showing.insert(format!("{route}: {}", events[0]));
            }
        }
    }
    assert_eq!(
        Vec::from_iter(showing),
        [
            "/api/clients/{id}: secret.show made alice",
            "/api/clients: secret.show made alice",
            "/api/data: data.export grantry-2 alice",
            "/api/tokens/access/{id}: token.show web alice",
            "/api/tokens/access: token.show alice alice",
            "/api/tokens/refresh/{id}: token.show web alice",
            "/api/tokens/refresh: token.show alice alice",
            "/management/clients/{client_name}: secret.show made alice",
            "/management/clients: secret.show made alice",
        ]
    );

    let trail = admin.get("/api/audit?limit=1000").to_string() + &server.log();
    for secret in secrets {
        assert!(!trail.contains(secret));
    }
}

#[test]
fn a_put_that_answers_with_the_stored_secret_leaves_an_event() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    let made = admin.create_service("made", json!({}));
    let puts = [
        (format!("/api/clients/{}", made["id"]), merged(made.clone(), json!({"clientSecret": null}))),
        ("/management/clients/made".to_owned(), json!({"scope": "read"})),
    ];
    for (path, body) in puts {
        let reply = admin.send("PUT", &path, body);
        assert_has(&reply.body, &["made-secret"]);
        assert_eq!(events_of(&admin, &reply), ["secret.show made ops", "client.update made ops"]);
    }
}

#[test]
fn a_list_leaves_one_event_and_a_reply_without_secrets_leaves_none() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    let alice = Api::signed_in_as(&server, "alice");
    let bob = Api::signed_in_as(&server, "bob");
    let tokens = server.tokens(&[]);
    for id in ["first", "second"] {
        admin.create_service(id, json!({}));
    }
    let without_secrets = [
        (&admin, "/api/clients?reveal=false"),
        (&admin, "/api/clients?q=gateway"),
        (&bob, "/api/clients"),
        (&alice, "/api/tokens/access?reveal=false"),
    ];
    for (api, path) in without_secrets {
        let reply = api.send("GET", path, "");
        assert!(!items(&reply.ok()).is_empty(), "{path}");
        assert!(!reply.body.contains("first-secret"), "{path}");
        assert!(!reply.body.contains(text(&tokens["access_token"])), "{path}");
        assert_eq!(events_of(&admin, &reply), [""; 0], "{path}");
    }
    assert_eq!(events_of(&admin, &admin.send("GET", "/api/clients", "")), ["secret.show * ops"]);
    assert_eq!(admin.get("/api/audit?q=secret.show")[0]["detail"], "first, second");
}

#[test]
fn a_client_that_reads_its_registration_leaves_one_event_an_hour() {
    let server = LoginServer::with_apis(json!({}), "server: {registration: {mode: open}}");
    let registered = register_web_client(&server);
    let (registration, path) = registration_api(&server, &registered);
    let events = || items(&Api::admin(&server).get("/api/audit?q=secret.show")).len();
    for _ in 0..3 {
        assert_eq!(registration.get(&path)["client_secret"], registered["client_secret"]);
    }
    assert_eq!(events(), 1);

    server.env.advance_clock(3601);
    registration.get(&path);
    assert_eq!(events(), 2);
    registration.put(&path, &registered);
    assert_eq!(events(), 3);
}

#[test]
fn the_command_that_shows_a_secret_leaves_an_event() {
    let env = TestEnv::new(
        "users: [{username: carol, id: u-7, password: {generate: true}}]\n\
         clients: [{client_id: app, secret: {generate: true}, api_key: {generate: true}, grant_types: [client_credentials]}]",
    );
    env.run("apply").success();
    for owner in ["client app", "api-key app", "user carol"] {
        env.run(&format!("secret show {owner}")).success();
    }
    let events = "SELECT target || ' ' || detail || ' ' || via FROM audit_events WHERE action = 'secret.show' ORDER BY id";
    assert_eq!(
        env.database.texts(events),
        ["app secret command", "app api_key command", "u-7 password command"]
    );
}

#[test]
fn no_secret_is_shown_if_its_audit_event_cannot_be_stored() {
    let generated =
        "clients: [{client_id: app, secret: {generate: true}, grant_types: [client_credentials]}]";
    let server = LoginServer::with_apis(json!({}), generated);
    let alice = Api::signed_in_as(&server, "alice");
    let made = alice.create_service("made", json!({}));
    server.tokens(&[]);
    server.env.database.execute("ALTER TABLE audit_events RENAME TO gone");
    for path in ["/api/clients", &format!("/api/clients/{}", made["id"]), "/api/tokens/refresh"] {
        alice.send("GET", path, "").assert_error(503, "Error");
    }

    let shown = server.env.run("secret show client app");
    assert_eq!(shown.stdout, "");
    assert_ne!(shown.code, 0);
}
