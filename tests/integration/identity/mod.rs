//! Users, the ways in which they sign in, and their sessions.

mod login;
mod sessions;
mod upstream;
mod users;

use crate::harness::*;

/// Runs the code flow in this browser, and returns the token response. Signs in if there is no session.
#[track_caller]
fn tokens_in(server: &LoginServer, browser: &Browser, username: &str, scope: &str) -> Value {
    let code = LoginServer::authorize(browser, username, &[("scope", scope)]).code();
    server.redeem(&code, &[]).ok()
}

/// Whether the browser gets past the login form.
fn has_session(browser: &Browser) -> bool {
    !browser.open(&LoginServer::url(&[])).is_login()
}

/// Signs out, and confirms it.
#[track_caller]
fn log_out(browser: &Browser) {
    let confirmation = browser.open("/logout");
    assert_eq!(browser.submit(&confirmation, &[]).text("h1"), "You are signed out");
}

/// Starts a server with an empty database and the master key of `other`, so that it can import an export of
/// `other`. `config` is further config.
fn with_same_master_key(other: &LoginServer, config: &str) -> LoginServer {
    let server = LoginServer::with(json!({}), config);
    if server.env.database.is_postgres {
        // On PostgreSQL the harness gives every test environment the same key.
        server.env.write("config/server.yaml", "server: {}");
    } else {
        server.env.write("other.key", other.env.read("data/master.key"));
        let keys = "server: {master_key: [{file: ../data/master.key}, {file: ../other.key}]}";
        server.env.write("config/server.yaml", keys);
    }
    server
}
