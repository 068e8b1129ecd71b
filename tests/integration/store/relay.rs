//! A TCP relay between a server and PostgreSQL, which injects network faults.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc, Barrier,
        atomic::{AtomicBool, AtomicU32, Ordering::SeqCst},
    },
    thread,
    time::Duration,
};

use crate::harness::*;

/// Where the relay cuts the first connection that carries a given text. A cut connection forwards no more
/// data in either direction, and the server is not notified when PostgreSQL closes it.
#[derive(Clone, Copy)]
pub enum Cut {
    Nowhere,
    /// Before the data with the text is forwarded.
    Before(&'static str),
    /// After the `COMMIT` that follows the text is forwarded, so that its reply is lost.
    AfterCommitOf(&'static str),
    /// At the `COMMIT` that follows the text. The first `proceed` closes the server's side, and the second
    /// delivers the commit.
    AtCommitOf(&'static str),
    /// No connection is cut, but each reply that contains the text is delayed by 6 s.
    OnlyDelay(&'static str),
}

/// The state that the relay's connections share, and a test's handle to control them.
pub struct Relay {
    cut: Cut,
    /// The number of calls of `toggle_freeze`. It is odd while the relay is frozen.
    toggles: AtomicU32,
    has_cut: AtomicBool,
    was_closed_by_server: AtomicBool,
    barrier: Barrier,
}

/// Starts a relay, and a server that connects through it. `query` is appended to the database URL.
pub fn serve_through_relay(env: &TestEnv, cut: Cut, query: &str) -> (Server, Arc<Relay>) {
    let relay = Arc::new(Relay {
        cut,
        toggles: 0.into(),
        has_cut: false.into(),
        was_closed_by_server: false.into(),
        barrier: Barrier::new(2),
    });
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let target = env.database.url.split(['@', '/']).nth(3).unwrap().to_owned();
    let url = env.database.url.replace(&target, &listener.local_addr().unwrap().to_string()) + query;
    let shared = relay.clone();
    thread::spawn(move || {
        for server_side in listener.incoming().flatten() {
            let database_side = TcpStream::connect(&target).unwrap();
            let toggles_at_start = shared.toggles.load(SeqCst);
            let connection =
                Arc::new(Connection { relay: shared.clone(), toggles_at_start, is_cut: false.into() });
            let to_database = (server_side.try_clone().unwrap(), database_side.try_clone().unwrap(), true);
            for (from, to, is_to_database) in [to_database, (database_side, server_side, false)] {
                let connection = connection.clone();
                thread::spawn(move || connection.forward(from, to, is_to_database));
            }
        }
    });
    (env.serve_with(&["--database", &url]), relay)
}

impl Relay {
    /// Freezes or unfreezes the relay. Connections that were opened before the call never forward data again.
    pub fn toggle_freeze(&self) {
        self.toggles.fetch_add(1, SeqCst);
    }

    /// Takes the next step of [`Cut::AtCommitOf`].
    pub fn proceed(&self) {
        self.barrier.wait();
    }

    /// Waits until a connection has been cut.
    pub fn await_cut(&self) {
        eventually("a connection was cut off", || self.has_cut.load(SeqCst));
    }

    /// Whether the server has closed the connection that was cut off.
    pub fn was_closed_by_server(&self) -> bool {
        self.was_closed_by_server.load(SeqCst)
    }
}

/// One relayed connection, shared by the threads of its two directions.
struct Connection {
    relay: Arc<Relay>,
    toggles_at_start: u32,
    is_cut: AtomicBool,
}

impl Connection {
    /// Copies data in one direction until `from` closes, and applies the relay's faults.
    fn forward(&self, mut from: TcpStream, mut to: TcpStream, is_to_database: bool) {
        let mut bytes = [0; 8192];
        let mut is_marked = false;
        to.set_nodelay(true).unwrap();
        while let Ok(length @ 1..) = from.read(&mut bytes) {
            let has = |text: &str| bytes[..length].windows(text.len()).any(|part| part == text.as_bytes());
            let is_frozen =
                self.toggles_at_start % 2 == 1 || self.relay.toggles.load(SeqCst) != self.toggles_at_start;
            let mut is_forwarded = !is_frozen && !self.is_cut.load(SeqCst);
            match self.relay.cut {
                Cut::Before(text) if has(text) => is_forwarded &= !self.cut_if_first(),
                Cut::AfterCommitOf(text) | Cut::AtCommitOf(text) if is_to_database && has(text) => {
                    is_marked = true
                }
                Cut::AfterCommitOf(_) if is_marked && has("COMMIT") => _ = self.cut_if_first(),
                Cut::AtCommitOf(_) if is_marked && has("COMMIT") && self.cut_if_first() => {
                    self.relay.barrier.wait();
                    _ = from.shutdown(Shutdown::Both);
                    self.relay.barrier.wait();
                }
                Cut::OnlyDelay(text) if !is_to_database && has(text) => thread::sleep(Duration::from_secs(6)),
                _ => {}
            }
            if is_forwarded {
                let _ = to.write_all(&bytes[..length]);
            }
        }
        let is_cut = self.is_cut.load(SeqCst);
        self.relay.was_closed_by_server.fetch_or(is_to_database && is_cut, SeqCst);
        if is_to_database || !is_cut {
            let _ = to.shutdown(Shutdown::Both);
        }
    }

    /// Cuts this connection unless another was cut already, and returns whether it did.
    fn cut_if_first(&self) -> bool {
        let is_first = !self.relay.has_cut.swap(true, SeqCst);
        self.is_cut.fetch_or(is_first, SeqCst);
        is_first
    }
}
