//! PostgreSQL behind a relay that a test can freeze.

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering},
    },
    thread,
};

use super::*;

const SILENCERS: [&[u8]; 2] = [br#""sub":"silenced""#, br#""description":"silenced""#];

#[derive(Default)]
struct Relay {
    changes: AtomicU32,
    has_silenced: AtomicBool,
    silenced_was_closed: AtomicBool,
}

/// Passes nothing while `changes` is odd, and nothing ever again on the connections from before. One that has
/// carried the text `silenced` is cut off both ways, so that even its end is not heard of.
fn relay(target: String, relay: Arc<Relay>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let (far, born) = (TcpStream::connect(&target).unwrap(), relay.changes.load(Ordering::SeqCst));
            let silenced = Arc::<AtomicBool>::default();
            let outward = (near.try_clone().unwrap(), far.try_clone().unwrap(), true);
            for (mut from, mut to, is_outward) in [outward, (far, near, false)] {
                let (relay, silenced, mut bytes) = (relay.clone(), silenced.clone(), [0; 8192]);
                to.set_nodelay(true).unwrap();
                thread::spawn(move || {
                    let is_silenced = || silenced.load(Ordering::SeqCst);
                    while let Ok(length @ 1..) = from.read(&mut bytes) {
                        if SILENCERS
                            .iter()
                            .any(|one| bytes[..length].windows(one.len()).any(|text| text == *one))
                        {
                            silenced.store(true, Ordering::SeqCst);
                            relay.has_silenced.store(true, Ordering::SeqCst);
                        }
                        if !is_silenced() && born % 2 == 0 && relay.changes.load(Ordering::SeqCst) == born {
                            let _ = to.write_all(&bytes[..length]);
                        }
                    }
                    relay.silenced_was_closed.fetch_or(is_outward && is_silenced(), Ordering::SeqCst);
                    if is_outward || !is_silenced() {
                        let _ = to.shutdown(std::net::Shutdown::Both);
                    }
                });
            }
        }
    });
    address
}

fn serve_by_relay(site: &Site, query: &str) -> (Server, Arc<Relay>) {
    let (state, target) =
        (Arc::<Relay>::default(), site.database.url.split(['@', '/']).nth(3).unwrap().to_owned());
    let url = site.database.url.replace(&target, &relay(target.clone(), state.clone())) + query;
    (site.serve_with(&["--database", &url]), state)
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn one_silent_connection_does_not_hold_up_later_tokens() {
    let site = Site::new(&["silenced", "app"].map(|id| service(id, "tokens: {format: opaque}")).concat());
    let (server, relay) = serve_by_relay(&site, "");
    server.credentials_grant("silenced", &[]).assert_error(503, "temporarily_unavailable");
    assert!(server.is_active("app", &server.token_of("app")));
    eventually("it gave up its place in the pool", || relay.silenced_was_closed.load(Ordering::SeqCst));
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn while_postgresql_is_frozen_nothing_is_vouched_for_and_service_returns_by_itself() {
    let site = Site::new(&(service("jwt", "") + &service("opaque", "tokens: {format: opaque}")));
    let (server, relay) = serve_by_relay(&site, "");
    let (good, revoked) = (server.token_of("opaque"), server.token_of("opaque"));
    assert_eq!(server.post_as("opaque", "/revoke", &[("token", &revoked)]).status, 200);
    relay.changes.fetch_add(1, Ordering::SeqCst);
    for token in [&revoked, &good] {
        let reply = server.post_as("opaque", "/introspect", &[("token", token)]);
        assert_has(
            &server.log_line(reply.assert_error(503, "temporarily_unavailable")),
            &["PostgreSQL is out of reach"],
        );
    }
    server.credentials_grant("opaque", &[]).assert_error(503, "temporarily_unavailable");
    server.token_of("jwt");
    eventually("the metric said so", || server.metric("database_up") == Some(0.0));
    relay.changes.fetch_add(1, Ordering::SeqCst);
    eventually("service returned", || server.credentials_grant("opaque", &[]).status == 200);
    assert!(server.is_active("opaque", &good) && !server.is_active("opaque", &revoked));
    server.reload_after(|| site.write("config/more.yaml", service("new", "")));
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_replica_that_is_cut_off_inside_a_config_write_does_not_block_the_emergency_stop() {
    let site = Site::new(&service("app", ""));
    let (server, relay) = serve_by_relay(&site, "");
    site.write("config/more.yaml", service("new", "metadata: {sub: silenced}"));
    eventually("its write went silent", || relay.has_silenced.load(Ordering::SeqCst));
    site.run("clients disable app").success();
    eventually("the stop held", || server.credentials_grant("app", &[]).status == 401);
    assert!(!relay.silenced_was_closed.load(Ordering::SeqCst), "the stop waited until the replica gave up");
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_replica_follows_the_emergency_stop_while_an_admins_write_or_import_hangs() {
    let scope = json!({"value": "new", "description": "silenced"});
    let document = json!({"mitreid-connect-1.3": {"systemScopes": [scope]}});
    for (path, body) in [("/api/scopes", scope), ("/api/data", document)] {
        let site = Site::new(&(service("app", "") + &service("ops", "scopes: [grantry.admin]")));
        let (server, relay) = serve_by_relay(&site, "?options[idle_in_transaction_session_timeout]=3s");
        let token = server.credentials_grant("ops", &[("scope", "grantry.admin")]).token();
        let request = server.post(path).bearer_auth(token).header("content-type", "application/json");
        thread::spawn(move || request.body(body.to_string()).send());
        eventually("its write went silent", || relay.has_silenced.load(Ordering::SeqCst));
        site.run("clients disable app").success();
        eventually("the stop held", || server.credentials_grant("app", &[]).status == 401);
        assert!(!relay.silenced_was_closed.load(Ordering::SeqCst), "the write was given up first");
    }
}
