//! A client that is created through one replica can be used at another replica immediately.

use crate::harness::*;

/// A single round could pass by chance, if the second replica happened to poll the database just then.
const ROUNDS: usize = 5;

/// Starts two replicas on one database, with open registration.
fn replicas() -> (TestEnv, Server, Server) {
    let env = TestEnv::new(&format!(
        "server: {{registration: {{mode: open, allow_client_credentials: true}}}}\n\
         users: [{{username: alice, password: alice-password}}]\n{}{}",
        service("gateway", "allow_introspection: true"),
        service("ops", "scopes: [grantry.admin]"),
    ));
    let serve = || env.serve_with(&["--issuer", "https://id.example"]);
    let first = serve();
    let second = serve();
    (env, first, second)
}

#[test]
fn a_new_client_is_known_at_another_replica_at_once() {
    let (_site, first, second) = replicas();
    let metadata =
        json!({"redirect_uris": [CALLBACK], "grant_types": ["authorization_code", "client_credentials"]});
    let new_client = || register_ok(&first, metadata.clone());

    for _ in 0..ROUNDS {
        post_as_registered(&second, &new_client(), "/token", &[("grant_type", "client_credentials")]).ok();
        post_as_registered(&second, &new_client(), "/introspect", &[("token", "x")]).ok();

        let client = new_client();
        second.grant_with_secret(text(&client["client_id"]), text(&client["client_secret"])).ok();

        let client = new_client();
        let url = LoginServer::url(&[("client_id", text(&client["client_id"])), ("scope", "")]);
        assert!(Browser::new(&second).open(&url).is_login());

        let client = new_client();
        let owner = Api::bearer(&second, text(&client["registration_access_token"]));
        assert_eq!(owner.get(&format!("/register/{}", text(&client["client_id"]))), client);
    }
}

#[test]
fn a_new_clients_token_is_valid_at_another_replica_at_once() {
    let (_site, first, second) = replicas();
    for round in 0..ROUNDS {
        let id = format!("made-{round}");
        Api::admin(&first).create_service(&id, json!({}));
        assert!(second.is_active("gateway", &first.token_of(&id)));
    }
}

#[test]
fn requests_for_unknown_clients_share_their_reads_of_the_database() {
    const CALLERS: usize = 32;
    const REQUESTS_OF_EACH: usize = 10;
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve();
    let reads = || server.metric(r#"database_duration_seconds_count{operation="read"}"#).unwrap();
    let before = reads();

    std::thread::scope(|scope| {
        for caller in 0..CALLERS {
            let server = &server;
            scope.spawn(move || {
                for request in 0..REQUESTS_OF_EACH {
                    server
                        .grant_with_secret(&format!("u{caller}-{request}"), "x")
                        .assert_error(401, "invalid_client");
                }
            });
        }
    });
    let new_reads = reads() - before;
    assert!(new_reads < (CALLERS * REQUESTS_OF_EACH / 2) as f64, "{new_reads} reads");
}
