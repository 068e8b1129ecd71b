//! The database, its keys, and several processes on it.

use std::thread;

use crate::harness::*;

const OTHER_KEY: &str = "YW5vdGhlciBtYXN0ZXIga2V5LCBvZiAzMiBieXRlcy4=";

#[test]
fn replicas_that_start_together_share_one_database_and_one_set_of_keys() {
    let site = Site::new(&(service("jwt", "") + &service("opaque", "tokens: {format: opaque}")));
    let servers = thread::scope(|scope| {
        [(); 3].map(|()| scope.spawn(|| site.serve())).map(|start| start.join().unwrap())
    });
    assert_eq!(site.database.number("SELECT COUNT(*) FROM revisions"), 1);
    assert_eq!(site.database.number("SELECT COUNT(*) FROM signing_keys WHERE algorithm = 'ES256'"), 1);
    for id in ["jwt", "opaque"] {
        let token = servers[0].token_of(id);
        assert!(servers.iter().all(|server| server.is_active(id, &token)));
        servers[1].post_as(id, "/revoke", &[("token", &token)]);
        assert!(servers.iter().all(|server| !server.is_active(id, &token)));
    }
}

#[test]
fn requests_reloads_and_commands_go_on_at_once() {
    let site = Site::new(&service("app", "tokens: {format: opaque}"));
    let server = site.serve();
    let tokens = under_load(
        4,
        || server.token_of("app"),
        || {
            for round in 0..8 {
                site.write("config/changing.yaml", service(&format!("round{round}"), ""));
                site.run("apply").success();
                site.run("plan").success();
            }
        },
    );
    assert_eq!(site.database.number("SELECT COUNT(*) FROM tokens"), tokens.len() as i64);
    assert!(!server.log().contains("ERROR"));
}

#[test]
fn the_database_alone_yields_no_credential() {
    let generated =
        "---\nclients: [{client_id: made, secret: {generate: true}, grant_types: [client_credentials]}]";
    let site = Site::new(&(service("app", "tokens: {format: opaque}") + generated));
    let token = site.serve().token_of("app");
    let stored = site
        .database
        .texts("SELECT spec || credentials FROM declarations UNION ALL SELECT claims || sealed FROM tokens")
        .concat();
    assert!(stored.contains("made"));
    let sha256 = hex::encode(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, b"app-secret"));
    for secret in ["app-secret", &sha256, &token, &site.secret_of("made")] {
        assert!(!stored.contains(secret));
    }
}

#[test]
fn a_wrong_master_key_stops_the_start_and_harms_nothing() {
    let mut site = Site::new(&service("app", ""));
    let token = site.serve().token_of("app");
    site = site.with_env("GRANTRY_SERVER__MASTER_KEY", OTHER_KEY);
    assert_has(&site.run("serve --listen 127.0.0.1:0").failure(), &["master key is not the one"]);
    site.environment.pop();
    assert!(site.serve().is_active("app", &token));
}

#[test]
fn a_lost_master_key_file_is_not_replaced() {
    let mut site = Site::new(&service("app", ""));
    site.environment.clear();
    site.run("apply").success();
    for file in ["data/master.key", "data/grantry.db"] {
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&site.path(file).metadata().unwrap()) & 0o077, 0);
    }
    site.remove("data/master.key");
    assert_has(&site.run("apply").failure(), &["master.key", "restore"]);
    assert!(!site.path("data/master.key").exists());
}

#[test]
fn postgresql_needs_a_master_key_and_its_password_is_never_shown() {
    let mut site = Site::new(&service("app", ""));
    site.environment.clear();
    let held = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let apply = format!("apply --database postgres://me:hunter2@{}/db", held.local_addr().unwrap());
    thread::spawn(move || held.incoming().for_each(drop));
    assert_has(&site.run(&apply).failure(), &["PostgreSQL needs a master key"]);
    let unreachable = site.with_env("GRANTRY_SERVER__MASTER_KEY", OTHER_KEY).run(&apply).failure();
    assert!(unreachable.contains("cannot open PostgreSQL at 127.0.0.1") && !unreachable.contains("hunter2"));
}

#[test]
fn without_the_database_no_token_is_vouched_for() {
    let site = Site::new(&(service("jwt", "") + &service("opaque", "tokens: {format: opaque}")));
    let server = site.serve();
    let tokens = ["jwt", "opaque"].map(|id| (id, server.token_of(id)));
    site.database.execute("ALTER TABLE tokens RENAME TO tokens_gone");
    site.database.execute("ALTER TABLE revocations RENAME TO revocations_gone");
    for (id, token) in tokens {
        server.post_as(id, "/introspect", &[("token", &token)]).assert_error(503, "temporarily_unavailable");
        server.post_as(id, "/revoke", &[("token", &token)]).assert_error(503, "temporarily_unavailable");
    }
    server.credentials_grant("opaque", &[]).assert_error(503, "temporarily_unavailable");
    server.token_of("jwt");
}

#[test]
fn what_has_expired_is_swept() {
    let lasting = service("lasting", "tokens: {format: opaque, access_lifetime: 30d}");
    let site = Site::new(&(service("jwt", "") + &service("opaque", "tokens: {format: opaque}") + &lasting));
    let server = site.serve();
    let kept = server.token_of("lasting");
    server.token_of("opaque");
    server.post_as("jwt", "/revoke", &[("token", &server.token_of("jwt"))]);
    server.reload_after(|| site.write("config/main.yaml", &lasting));
    let rows = || {
        ["tokens", "revocations", "declarations WHERE kind = 'client'"]
            .map(|table| site.database.number(&format!("SELECT COUNT(*) FROM {table}")))
    };
    assert_eq!(rows(), [2, 1, 3]);
    site.advance(2 * 86_400);
    let _replica = site.serve();
    eventually("only the live rows were left", || rows() == [1, 0, 1]);
    assert!(server.is_active("lasting", &kept));
}

#[test]
fn a_signing_key_opens_only_with_the_data_key() {
    let site = Site::new(&service("app", ""));
    site.run("apply").success();
    site.database.execute("UPDATE state SET wrapped_data_key = NULL");
    assert_has(&site.run("serve --listen 127.0.0.1:0").failure(), &["a sealed value"]);
}

#[test]
fn validations_that_share_a_query_each_get_their_own_answer_and_see_every_earlier_revocation() {
    let site = Site::new(&(service("jwt", "") + &service("opaque", "tokens: {format: opaque}")));
    let (server, replica) = (site.serve(), site.serve());
    at_once(12, || {
        for id in ["jwt", "opaque", "opaque", "jwt"] {
            let (kept, revoked) = (server.token_of(id), server.token_of(id));
            assert!(server.is_active(id, &revoked));
            replica.post_as(id, "/revoke", &[("token", &revoked)]);
            assert!(!server.is_active(id, &revoked) && server.is_active(id, &kept));
        }
    });
}

#[test]
fn every_character_of_an_opaque_token_counts() {
    let site = Site::new(&service("app", "tokens: {format: opaque}"));
    let server = site.serve();
    let token = server.token_of("app");
    for at in 0..token.len() {
        let other = if &token[at..=at] == "A" { "B" } else { "A" };
        assert!(!server.is_active("app", &[&token[..at], other, &token[at + 1..]].concat()));
    }
    assert!(server.is_active("app", &token) && !server.is_active("app", &"é".repeat(token.len() / 2)));
}

#[test]
fn a_sweep_goes_on_until_a_backlog_is_gone() {
    let site = Site::new(&service("app", ""));
    site.run("apply").success();
    site.database.execute(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1700) \
         INSERT INTO revocations (jti, expires_at) SELECT 'old' || i, i FROM n",
    );
    let _server = site.serve();
    eventually("all were swept", || site.database.number("SELECT COUNT(*) FROM revocations") == 0);
}
