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

static SILENCED_WAS_CLOSED: AtomicBool = AtomicBool::new(false);

/// Passes nothing while the count is odd, and nothing ever again on the connections from before, or on one that
/// has carried the text `silenced`.
fn relay(target: String, changes: Arc<AtomicU32>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let (far, born) = (TcpStream::connect(&target).unwrap(), changes.load(Ordering::SeqCst));
            for (mut from, mut to) in [(near.try_clone().unwrap(), far.try_clone().unwrap()), (far, near)] {
                let (changes, mut bytes) = (changes.clone(), [0; 8192]);
                to.set_nodelay(true).unwrap();
                thread::spawn(move || {
                    let mut is_silenced = false;
                    while let Ok(length @ 1..) = from.read(&mut bytes) {
                        is_silenced |=
                            bytes[..length].windows(18).any(|text| text.starts_with(br#""sub":"silenced""#));
                        if !is_silenced && born % 2 == 0 && changes.load(Ordering::SeqCst) == born {
                            let _ = to.write_all(&bytes[..length]);
                        }
                    }
                    SILENCED_WAS_CLOSED.fetch_or(is_silenced, Ordering::SeqCst);
                    to.shutdown(std::net::Shutdown::Both)
                });
            }
        }
    });
    address
}

fn serve_by_relay(site: &Site) -> (Server, Arc<AtomicU32>) {
    let (changes, target) =
        (Arc::new(AtomicU32::new(0)), site.database.url.split(['@', '/']).nth(3).unwrap().to_owned());
    let url = site.database.url.replace(&target, &relay(target.clone(), changes.clone()));
    (site.serve_with(&["--database", &url]), changes)
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn one_silent_connection_does_not_hold_up_later_tokens() {
    let site = Site::new(&["silenced", "app"].map(|id| service(id, "tokens: {format: opaque}")).concat());
    let (server, _) = serve_by_relay(&site);
    server.credentials_grant("silenced", &[]).assert_error(503, "temporarily_unavailable");
    assert!(server.is_active("app", &server.token_of("app")));
    eventually("it gave up its place in the pool", || SILENCED_WAS_CLOSED.load(Ordering::SeqCst));
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn while_postgresql_is_frozen_nothing_is_vouched_for_and_service_returns_by_itself() {
    let site = Site::new(&(service("jwt", "") + &service("opaque", "tokens: {format: opaque}")));
    let (server, changes) = serve_by_relay(&site);
    let (good, revoked) = (server.token_of("opaque"), server.token_of("opaque"));
    assert_eq!(server.post_as("opaque", "/revoke", &[("token", &revoked)]).status, 200);
    changes.fetch_add(1, Ordering::SeqCst);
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
    changes.fetch_add(1, Ordering::SeqCst);
    eventually("service returned", || server.credentials_grant("opaque", &[]).status == 200);
    assert!(server.is_active("opaque", &good) && !server.is_active("opaque", &revoked));
    server.reload_after(|| site.write("config/more.yaml", service("new", "")));
}
