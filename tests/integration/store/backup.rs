//! `grantry backup` and `grantry restore`, and databases that a newer version has written.

use std::{fs, os::unix::fs::PermissionsExt};

use crate::harness::*;

/// On PostgreSQL, asserts that these SQLite-only commands are refused, and returns true.
fn refuses_postgres(env: &TestEnv) -> bool {
    if env.database.is_postgres {
        assert_has(&env.run("backup copy.db").failure(), &["pg_dump"]);
        assert_has(&env.run("restore copy.db").failure(), &["pg_restore"]);
    }
    env.database.is_postgres
}

#[test]
fn a_backup_taken_under_load_restores_and_its_refresh_tokens_work() {
    let mut server = LoginServer::with(json!({}), &service("app", "tokens: {format: opaque}"));
    if refuses_postgres(&server.env) {
        return;
    }
    let tokens = server.tokens(&[]);

    under_load(3, || server.token_of("app"), || drop(server.env.run("backup copy.db").success()));
    let later = server.token_of("app");
    assert_eq!(fs::metadata(server.env.path("copy.db")).unwrap().permissions().mode() & 0o777, 0o600);
    assert_has(&server.env.run("backup copy.db").failure(), &["copy.db", "already exists"]);

    server.restart(|env| {
        assert_has(&env.run("restore copy.db").failure(), &["grantry.db exists"]);
        env.remove("data/grantry.db");
        assert_has(&env.run("restore copy.db").failure(), &["grantry.db-wal exists"]);
        env.remove("data/grantry.db-wal");
        env.run("restore copy.db").success();
    });
    assert!(server.token_is_active(&server.refresh(&tokens, &[]).ok()));
    assert!(!server.is_active("app", &later));
}

#[test]
fn a_backup_that_is_damaged_newer_or_under_another_master_key_is_not_restored() {
    let env = TestEnv::new(&service("app", ""));
    if refuses_postgres(&env) {
        return;
    }
    assert_has(&env.run("backup copy.db").failure(), &["nothing is stored"]);

    env.run("apply").success();
    env.run("backup copy.db").success();
    let whole = fs::read(env.path("copy.db")).unwrap();
    env.write("cut.db", &whole[..whole.len() / 2]);
    env.write("empty.db", "");
    env.write("text.db", "no database at all, and long enough to have been one's header. ".repeat(9));
    env.write("newer.db", &whole);
    env.database.execute_on(&env.path("newer.db"), "INSERT INTO seaql_migrations VALUES ('m9999_future', 0)");
    env.remove("data/grantry.db");
    for name in ["cut.db", "empty.db", "text.db", "newer.db"] {
        assert_has(&env.run(&format!("restore {name}")).failure(), &[name, "cannot be restored"]);
    }

    env.write("data/master.key", MASTER_KEY);
    assert_has(&env.run("restore copy.db").failure(), &["master key"]);
    assert_eq!(fs::read_dir(env.path("data")).unwrap().count(), 1);
}

#[test]
fn a_database_of_a_newer_version_is_left_untouched() {
    let env = TestEnv::new(&service("app", ""));
    env.run("apply").success();
    env.database.execute("INSERT INTO seaql_migrations VALUES ('m9999_future', 0)");
    env.write("config/main.yaml", service("other", ""));
    let state =
        || (fs::read(env.path("data/grantry.db")).ok(), env.database.number("SELECT generation FROM state"));
    let before = state();

    for command in ["serve --listen 127.0.0.1:0", "apply", "keys rotate", "tokens revoke --all", "export"] {
        assert_has(&env.run(command).failure(), &["newer Grantry"]);
    }

    // Not `assert_eq!`, which would print the whole database file.
    assert!(state() == before);
}
