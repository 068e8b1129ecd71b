//! A SQLite database whose files are moved while a server runs. On PostgreSQL there is nothing to test.

use std::fs;

use super::opaque_service;
use crate::harness::*;

const FILES: [&str; 3] = ["grantry.db", "grantry.db-wal", "grantry.db-shm"];

fn move_files(site: &Site, from: &str, to: &str) {
    fs::create_dir_all(site.path(to)).unwrap();
    for name in FILES {
        fs::rename(site.path(from).join(name), site.path(to).join(name)).unwrap();
    }
}

#[test]
fn a_restore_beside_a_running_server_is_refused() {
    let site = Site::new(&opaque_service());
    if site.database.is_postgres {
        return;
    }
    let server = site.serve();
    let token = server.token_of("app");
    site.run("backup copy.db").success();
    move_files(&site, "data", "old");
    assert_has(&site.run("restore copy.db").failure(), &["still has a database open", "stop it"]);
    assert!(!site.path("data/grantry.db").exists());
    server.stop();
    site.run("restore copy.db").success();
    assert!(site.serve().is_active("app", &token));
}

#[test]
fn a_server_stores_no_token_in_a_file_that_was_moved_away() {
    let site = Site::new(&opaque_service());
    if site.database.is_postgres {
        return;
    }
    let server = site.serve();
    let token = server.token_of("app");
    site.run("backup copy.db").success();
    fs::rename(site.path("data"), site.path("old")).unwrap();
    let reply = server.credentials_grant("app", &[]);
    assert_has(&server.log_line(reply.assert_error(503, "temporarily_unavailable")), &["moved or replaced"]);

    site.write("data/grantry.db", fs::read(site.path("copy.db")).unwrap());
    server.credentials_grant("app", &[]).assert_error(503, "temporarily_unavailable");
    server.post_as("app", "/introspect", &[("token", &token)]).assert_error(503, "temporarily_unavailable");

    move_files(&site, "old", "data");
    assert!(server.is_active("app", &server.token_of("app")));
}
