//! A SQLite database whose files are moved while a server runs. These tests do nothing on PostgreSQL.

use std::fs;

use super::opaque_service;
use crate::harness::*;

const FILES: [&str; 3] = ["grantry.db", "grantry.db-wal", "grantry.db-shm"];

/// Moves the database's files from one folder of the environment to another.
fn move_files(env: &TestEnv, from: &str, to: &str) {
    fs::create_dir_all(env.path(to)).unwrap();
    for name in FILES {
        fs::rename(env.path(from).join(name), env.path(to).join(name)).unwrap();
    }
}

#[test]
fn a_restore_beside_a_running_server_is_refused() {
    let env = TestEnv::new(&opaque_service());
    if env.database.is_postgres {
        return;
    }
    let server = env.serve();
    let token = server.token_of("app");

    env.run("backup copy.db").success();
    move_files(&env, "data", "old");
    assert_has(&env.run("restore copy.db").failure(), &["still has a database open", "stop it"]);
    assert!(!env.path("data/grantry.db").exists());

    server.stop();
    env.run("restore copy.db").success();
    assert!(env.serve().is_active("app", &token));
}

#[test]
fn a_server_stores_no_token_in_a_file_that_was_moved_away() {
    let env = TestEnv::new(&opaque_service());
    if env.database.is_postgres {
        return;
    }
    let server = env.serve();
    let token = server.token_of("app");

    env.run("backup copy.db").success();
    fs::rename(env.path("data"), env.path("old")).unwrap();
    let reply = server.credentials_grant("app", &[]);
    assert_has(&server.log_line(reply.assert_error(503, "temporarily_unavailable")), &["moved or replaced"]);

    env.write("data/grantry.db", fs::read(env.path("copy.db")).unwrap());
    server.credentials_grant("app", &[]).assert_error(503, "temporarily_unavailable");
    server.post_as("app", "/introspect", &[("token", &token)]).assert_error(503, "temporarily_unavailable");

    move_files(&env, "old", "data");
    assert!(server.is_active("app", &server.token_of("app")));
}
