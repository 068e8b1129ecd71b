use std::{fs, os::unix::fs::PermissionsExt};

use crate::harness::*;

/// These are SQLite's commands, so on PostgreSQL the refusal is what there is to test.
fn refuses_postgres(site: &Site) -> bool {
    if site.database.is_postgres {
        assert_has(&site.run("backup copy.db").failure(), &["pg_dump"]);
        assert_has(&site.run("restore copy.db").failure(), &["pg_restore"]);
    }
    site.database.is_postgres
}

#[test]
fn a_backup_taken_under_load_restores_and_its_refresh_tokens_work() {
    let mut portal = Portal::with(json!({}), &service("app", "tokens: {format: opaque}"));
    if refuses_postgres(&portal.site) {
        return;
    }
    let tokens = portal.tokens(&[]);
    under_load(3, || portal.token_of("app"), || drop(portal.site.run("backup copy.db").success()));
    let later = portal.token_of("app");
    assert_eq!(fs::metadata(portal.site.path("copy.db")).unwrap().permissions().mode() & 0o777, 0o600);
    assert_has(&portal.site.run("backup copy.db").failure(), &["copy.db", "already exists"]);
    portal.restart(|site| {
        assert_has(&site.run("restore copy.db").failure(), &["grantry.db exists"]);
        site.remove("data/grantry.db");
        assert_has(&site.run("restore copy.db").failure(), &["grantry.db-wal exists"]);
        site.remove("data/grantry.db-wal");
        site.run("restore copy.db").success();
    });
    assert!(portal.works(&portal.refresh(&tokens, &[]).ok()));
    assert!(!portal.is_active("app", &later));
}

#[test]
fn what_is_damaged_newer_or_under_another_key_is_not_restored() {
    let site = Site::new(&service("app", ""));
    if refuses_postgres(&site) {
        return;
    }
    assert_has(&site.run("backup copy.db").failure(), &["nothing is stored"]);
    site.run("apply").success();
    site.run("backup copy.db").success();
    let whole = fs::read(site.path("copy.db")).unwrap();
    site.write("cut.db", &whole[..whole.len() / 2]);
    site.write("empty.db", "");
    site.write("text.db", "no database at all, and long enough to have been one's header. ".repeat(9));
    site.write("newer.db", &whole);
    site.database
        .execute_on(&site.path("newer.db"), "INSERT INTO seaql_migrations VALUES ('m9999_future', 0)");
    site.remove("data/grantry.db");
    for name in ["cut.db", "empty.db", "text.db", "newer.db"] {
        assert_has(
            &site.run(&format!("restore {name}")).failure(),
            &[name, "no backup that can be restored"],
        );
    }
    site.write("data/master.key", MASTER_KEY);
    assert_has(&site.run("restore copy.db").failure(), &["master key"]);
    assert_eq!(fs::read_dir(site.path("data")).unwrap().count(), 1);
}

#[test]
fn a_database_of_a_newer_version_is_left_untouched() {
    let site = Site::new(&service("app", ""));
    site.run("apply").success();
    site.database.execute("INSERT INTO seaql_migrations VALUES ('m9999_future', 0)");
    site.write("config/main.yaml", service("other", ""));
    let state = || {
        (fs::read(site.path("data/grantry.db")).ok(), site.database.number("SELECT generation FROM state"))
    };
    let before = state();
    for command in ["serve --listen 127.0.0.1:0", "apply", "keys rotate", "tokens revoke --all", "export"] {
        assert_has(&site.run(command).failure(), &["newer Grantry"]);
    }
    assert!(state() == before);
}
