//! Users, the ways in which they sign in, and their sessions.

mod login;
mod sessions;
mod upstream;
mod users;

use crate::harness::*;

/// Signs in if the browser has no session.
#[track_caller]
fn tokens_in(portal: &Portal, browser: &Browser, username: &str, scope: &str) -> Value {
    let code = Portal::authorize(browser, username, &[("scope", scope)]).code();
    portal.redeem(&code, &[]).ok()
}

fn has_session(browser: &Browser) -> bool {
    !browser.open(&Portal::url(&[])).is_login()
}

#[track_caller]
fn log_out(browser: &Browser) {
    let question = browser.open("/logout");
    assert_eq!(browser.submit(&question, &[]).text("h1"), "You are signed out");
}

/// A portal with an empty database, into which the other's export can be imported.
fn with_same_master_key(other: &Portal, config: &str) -> Portal {
    let portal = Portal::with(json!({}), config);
    if portal.site.database.is_postgres {
        // There the harness gives every site the same key.
        portal.site.write("config/server.yaml", "server: {}");
    } else {
        portal.site.write("other.key", other.site.read("data/master.key"));
        let keys = "server: {master_key: [{file: ../data/master.key}, {file: ../other.key}]}";
        portal.site.write("config/server.yaml", keys);
    }
    portal
}
