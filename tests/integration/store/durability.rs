//! A write is acknowledged only once it is durable.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::harness::*;

#[test]
fn acknowledged_writes_survive_kill_9() {
    let env = TestEnv::new(&(service("opaque", "tokens: {format: opaque}") + &service("jwt", "")));
    let mut acknowledged = Vec::new();
    for _ in 0..3 {
        let server = env.serve();
        let requests = AtomicUsize::new(0);
        let send = |id: &str, path, form: (&str, &str)| {
            let reply = server
                .post(path)
                .basic_auth(id, Some(format!("{id}-secret")))
                .form(&[form])
                .try_reply()
                .ok()?;
            assert_eq!(reply.status, 200, "{}", reply.body);
            Some(reply)
        };

        let issue_and_perhaps_revoke = || {
            let (id, revoked) = [("opaque", false), ("opaque", true), ("jwt", true)]
                [requests.fetch_add(1, Ordering::Relaxed) % 3];
            let token = send(id, "/token", ("grant_type", "client_credentials"))?.token();
            if revoked {
                send(id, "/revoke", ("token", &token))?;
            }
            Some((id, token, revoked))
        };

        let outcomes = under_load(8, issue_and_perhaps_revoke, || {
            eventually("there was load", || requests.load(Ordering::Relaxed) > 150);
            server.signal("KILL");
        });
        acknowledged.extend(outcomes.into_iter().flatten());
    }

    let server = env.serve();
    assert!(acknowledged.len() > 400);
    for (id, token, revoked) in acknowledged {
        assert_eq!(server.is_active(id, &token), !revoked, "{id}");
    }
}

/// After an I/O error, SQLite may roll back a transaction that several writes share. A trigger simulates
/// that.
#[test]
fn writes_that_are_rolled_back_with_their_batch_are_not_acknowledged() {
    let env = TestEnv::new(&(service("opaque", "tokens: {format: opaque}") + &service("jwt", "")));
    let server = env.serve();
    env.database.execute_script(if env.database.is_postgres {
        "ALTER TABLE revocations ADD CHECK (false)"
    } else {
        "CREATE TRIGGER fault BEFORE INSERT ON revocations BEGIN SELECT RAISE(ROLLBACK, 'disk I/O error'); END"
    });
    let unrevocable = server.token_of("jwt");
    let requests = AtomicUsize::new(0);
    let issue_or_fail = || {
        if requests.fetch_add(1, Ordering::Relaxed).is_multiple_of(4) {
            assert_eq!(server.post_as("jwt", "/revoke", &[("token", &unrevocable)]).status, 503);
            return None;
        }
        let reply = server.credentials_grant("opaque", &[]);
        (reply.status != 503).then(|| reply.token())
    };

    let outcomes = under_load(16, issue_or_fail, || {
        eventually("there was load", || requests.load(Ordering::Relaxed) > 300);
    });
    for token in outcomes.into_iter().flatten().chain([server.token_of("opaque")]) {
        assert!(server.is_active("opaque", &token));
    }
}
