//! A network between a server and PostgreSQL that fails on cue.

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

/// Where the first connection that carries a text is cut off: both ways, so that even its end is not heard of.
#[derive(Clone, Copy)]
pub enum Cut {
    Nowhere,
    Before(&'static str),
    AfterCommitOf(&'static str),
    /// The commit is held. One `proceed` closes the server's end, and the next delivers it.
    AtCommitOf(&'static str),
    /// Nowhere, but each reply with the text takes 6 s.
    OnlyDelay(&'static str),
}

pub struct Relay {
    cut: Cut,
    /// Odd while it is frozen.
    toggles: AtomicU32,
    has_cut: AtomicBool,
    was_closed_by_server: AtomicBool,
    barrier: Barrier,
}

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
    /// Freezes it, or thaws it. The connections from before never pass anything again.
    pub fn toggle_freeze(&self) {
        self.toggles.fetch_add(1, SeqCst);
    }

    pub fn proceed(&self) {
        self.barrier.wait();
    }

    pub fn await_cut(&self) {
        eventually("a connection was cut off", || self.has_cut.load(SeqCst));
    }

    /// Whether the server has closed the connection that was cut off.
    pub fn was_closed_by_server(&self) -> bool {
        self.was_closed_by_server.load(SeqCst)
    }
}

struct Connection {
    relay: Arc<Relay>,
    toggles_at_start: u32,
    is_cut: AtomicBool,
}

impl Connection {
    fn forward(&self, mut from: TcpStream, mut to: TcpStream, is_to_database: bool) {
        let (mut bytes, mut is_marked) = ([0; 8192], false);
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

    fn cut_if_first(&self) -> bool {
        let is_first = !self.relay.has_cut.swap(true, SeqCst);
        self.is_cut.fetch_or(is_first, SeqCst);
        is_first
    }
}
