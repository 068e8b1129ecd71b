//! Several processes on one database, the protection of stored credentials, and the sweeper.

use std::thread;

use crate::harness::*;

const OTHER_KEY: &str = "YW5vdGhlciBtYXN0ZXIga2V5LCBvZiAzMiBieXRlcy4=";

#[test]
fn replicas_that_start_together_share_one_database_and_one_set_of_keys() {
    let env = TestEnv::new(&(service("jwt", "") + &service("opaque", "tokens: {format: opaque}")));
    let servers = thread::scope(|scope| {
        [(); 3].map(|()| scope.spawn(|| env.serve())).map(|start| start.join().unwrap())
    });
    assert_eq!(env.database.number("SELECT COUNT(*) FROM revisions"), 1);
    assert_eq!(env.database.number("SELECT COUNT(*) FROM signing_keys WHERE algorithm = 'ES256'"), 1);

    for id in ["jwt", "opaque"] {
        let token = servers[0].token_of(id);
        assert!(servers.iter().all(|server| server.is_active(id, &token)));
        servers[1].post_as(id, "/revoke", &[("token", &token)]);
        assert!(servers.iter().all(|server| !server.is_active(id, &token)));
    }
}

#[test]
fn requests_reloads_and_commands_run_concurrently() {
    let env = TestEnv::new(&service("app", "tokens: {format: opaque}"));
    let server = env.serve();
    let tokens = under_load(
        4,
        || server.token_of("app"),
        || {
            for round in 0..8 {
                env.write("config/changing.yaml", service(&format!("round{round}"), ""));
                env.run("apply").success();
                env.run("plan").success();
            }
        },
    );

    assert_eq!(env.database.number("SELECT COUNT(*) FROM tokens"), tokens.len() as i64);
    assert!(!server.log().contains("ERROR"));
}

#[test]
fn the_database_alone_yields_no_credential() {
    let generated =
        "---\nclients: [{client_id: made, secret: {generate: true}, grant_types: [client_credentials]}]";
    let env = TestEnv::new(&(service("app", "tokens: {format: opaque}") + generated));
    let token = env.serve().token_of("app");
    let stored = env
        .database
        .texts("SELECT spec || credentials FROM declarations UNION ALL SELECT claims || sealed FROM tokens")
        .concat();
    assert!(stored.contains("made"));

    let sha256 = hex::encode(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, b"app-secret"));
    for secret in ["app-secret", &sha256, &token, &env.secret_of("made")] {
        assert!(!stored.contains(secret));
    }
}

#[test]
fn a_wrong_master_key_stops_the_start_and_harms_nothing() {
    let mut env = TestEnv::new(&service("app", ""));
    let token = env.serve().token_of("app");
    env = env.with_env("GRANTRY_SERVER__MASTER_KEY", OTHER_KEY);
    assert_has(&env.run("serve --listen 127.0.0.1:0").failure(), &["master key is not the one"]);
    env.environment.pop();
    assert!(env.serve().is_active("app", &token));
}

#[test]
fn a_lost_master_key_file_is_not_replaced() {
    let mut env = TestEnv::new(&service("app", ""));
    env.environment.clear();
    env.run("apply").success();
    for file in ["data/master.key", "data/grantry.db"] {
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&env.path(file).metadata().unwrap()) & 0o077, 0);
    }

    env.remove("data/master.key");
    assert_has(&env.run("apply").failure(), &["master.key", "restore"]);
    assert!(!env.path("data/master.key").exists());
}

#[test]
fn postgresql_needs_a_master_key_and_its_password_is_never_shown() {
    let mut env = TestEnv::new(&service("app", ""));
    env.environment.clear();
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let apply = format!("apply --database postgres://me:hunter2@{}/db", listener.local_addr().unwrap());

    thread::spawn(move || listener.incoming().for_each(drop));
    assert_has(&env.run(&apply).failure(), &["PostgreSQL needs a master key"]);
    let unreachable = env.with_env("GRANTRY_SERVER__MASTER_KEY", OTHER_KEY).run(&apply).failure();
    assert!(unreachable.contains("cannot open PostgreSQL at 127.0.0.1"));
    assert!(!unreachable.contains("hunter2"));
}

#[test]
fn without_the_database_token_validation_answers_503() {
    let env = TestEnv::new(&(service("jwt", "") + &service("opaque", "tokens: {format: opaque}")));
    let server = env.serve();
    let tokens = ["jwt", "opaque"].map(|id| (id, server.token_of(id)));

    env.database.execute("ALTER TABLE tokens RENAME TO tokens_gone");
    env.database.execute("ALTER TABLE revocations RENAME TO revocations_gone");
    for (id, token) in tokens {
        server.post_as(id, "/introspect", &[("token", &token)]).assert_error(503, "temporarily_unavailable");
        server.post_as(id, "/revoke", &[("token", &token)]).assert_error(503, "temporarily_unavailable");
    }
    server.credentials_grant("opaque", &[]).assert_error(503, "temporarily_unavailable");
    server.token_of("jwt");
}

#[test]
fn expired_rows_are_swept() {
    let lasting = service("lasting", "tokens: {format: opaque, access_lifetime: 30d}");
    let env = TestEnv::new(&(service("jwt", "") + &service("opaque", "tokens: {format: opaque}") + &lasting));
    let server = env.serve();
    let kept = server.token_of("lasting");

    server.token_of("opaque");
    server.post_as("jwt", "/revoke", &[("token", &server.token_of("jwt"))]);
    server.reload_after(|| env.write("config/main.yaml", &lasting));
    let rows = || {
        ["tokens", "revocations", "declarations WHERE kind = 'client'"]
            .map(|table| env.database.number(&format!("SELECT COUNT(*) FROM {table}")))
    };
    assert_eq!(rows(), [2, 1, 3]);

    env.advance_clock(2 * 86_400);
    let _replica = env.serve();
    eventually("only the live rows were left", || rows() == [1, 0, 1]);
    assert!(server.is_active("lasting", &kept));
}

#[test]
fn a_signing_key_opens_only_with_the_data_key() {
    let env = TestEnv::new(&service("app", ""));
    env.run("apply").success();
    env.database.execute("UPDATE state SET wrapped_data_key = NULL");
    assert_has(&env.run("serve --listen 127.0.0.1:0").failure(), &["a sealed value"]);
}

#[test]
fn validations_that_share_a_query_each_get_their_own_answer_and_see_every_earlier_revocation() {
    let env = TestEnv::new(&(service("jwt", "") + &service("opaque", "tokens: {format: opaque}")));
    let server = env.serve();
    let replica = env.serve();

    concurrently(12, || {
        for id in ["jwt", "opaque", "opaque", "jwt"] {
            let kept = server.token_of(id);
            let revoked = server.token_of(id);
            assert!(server.is_active(id, &revoked));
            replica.post_as(id, "/revoke", &[("token", &revoked)]);
            assert!(!server.is_active(id, &revoked));
            assert!(server.is_active(id, &kept));
        }
    });
}

#[test]
fn changing_any_character_invalidates_an_opaque_token() {
    let env = TestEnv::new(&service("app", "tokens: {format: opaque}"));
    let server = env.serve();
    let token = server.token_of("app");

    for at in 0..token.len() {
        let other = if &token[at..=at] == "A" { "B" } else { "A" };
        assert!(!server.is_active("app", &[&token[..at], other, &token[at + 1..]].concat()));
    }
    assert!(server.is_active("app", &token));
    assert!(!server.is_active("app", &"é".repeat(token.len() / 2)));
}

#[test]
fn a_sweep_continues_until_the_backlog_is_gone() {
    let env = TestEnv::new(&service("app", ""));
    env.run("apply").success();
    env.database.execute(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1700) \
         INSERT INTO revocations (jti, expires_at) SELECT 'old' || i, i FROM n",
    );
    let _server = env.serve();
    eventually("all were swept", || env.database.number("SELECT COUNT(*) FROM revocations") == 0);
}
