//! Users, the ways in which they sign in, and their sessions.

mod login;
mod sessions;
mod upstream;
mod users;

use crate::harness::*;

/// Signs in if the browser has no session.
#[track_caller]
fn tokens_in(server: &LoginServer, browser: &Browser, username: &str, scope: &str) -> Value {
    let code = LoginServer::authorize(browser, username, &[("scope", scope)]).code();
    server.redeem(&code, &[]).ok()
}

fn has_session(browser: &Browser) -> bool {
    !browser.open(&LoginServer::url(&[])).is_login()
}

#[track_caller]
fn log_out(browser: &Browser) {
    let question = browser.open("/logout");
    assert_eq!(browser.submit(&question, &[]).text("h1"), "You are signed out");
}

/// A portal with an empty database, into which the other's export can be imported.
fn with_same_master_key(other: &LoginServer, config: &str) -> LoginServer {
    let server = LoginServer::with(json!({}), config);
    if server.env.database.is_postgres {
        // There the harness gives every site the same key.
        server.env.write("config/server.yaml", "server: {}");
    } else {
        server.env.write("other.key", other.env.read("data/master.key"));
        let keys = "server: {master_key: [{file: ../data/master.key}, {file: ../other.key}]}";
        server.env.write("config/server.yaml", keys);
    }
    server
}
