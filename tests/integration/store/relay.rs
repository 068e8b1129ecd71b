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
    changes: AtomicU32,
    has_cut: AtomicBool,
    was_given_up: AtomicBool,
    cue: Barrier,
}

pub fn serve_by_relay(env: &TestEnv, cut: Cut, query: &str) -> (Server, Arc<Relay>) {
    let relay = Arc::new(Relay {
        cut,
        changes: 0.into(),
        has_cut: false.into(),
        was_given_up: false.into(),
        cue: Barrier::new(2),
    });
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let target = env.database.url.split(['@', '/']).nth(3).unwrap().to_owned();
    let url = env.database.url.replace(&target, &listener.local_addr().unwrap().to_string()) + query;
    let shared = relay.clone();
    thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let far = TcpStream::connect(&target).unwrap();
            let born = shared.changes.load(SeqCst);
            let line = Arc::new(Line { relay: shared.clone(), born, is_cut: false.into() });
            let outward = (near.try_clone().unwrap(), far.try_clone().unwrap(), true);
            for (from, to, is_outward) in [outward, (far, near, false)] {
                let line = line.clone();
                thread::spawn(move || line.pass(from, to, is_outward));
            }
        }
    });
    (env.serve_with(&["--database", &url]), relay)
}

impl Relay {
    /// Freezes it, or thaws it. The connections from before never pass anything again.
    pub fn toggle(&self) {
        self.changes.fetch_add(1, SeqCst);
    }

    pub fn proceed(&self) {
        self.cue.wait();
    }

    pub fn await_cut(&self) {
        eventually("a connection was cut off", || self.has_cut.load(SeqCst));
    }

    /// Whether the server has closed the connection that was cut off.
    pub fn was_given_up(&self) -> bool {
        self.was_given_up.load(SeqCst)
    }
}

struct Line {
    relay: Arc<Relay>,
    born: u32,
    is_cut: AtomicBool,
}

impl Line {
    fn pass(&self, mut from: TcpStream, mut to: TcpStream, is_outward: bool) {
        let (mut bytes, mut is_marked) = ([0; 8192], false);
        to.set_nodelay(true).unwrap();
        while let Ok(length @ 1..) = from.read(&mut bytes) {
            let has = |text: &str| bytes[..length].windows(text.len()).any(|part| part == text.as_bytes());
            let is_frozen = self.born % 2 == 1 || self.relay.changes.load(SeqCst) != self.born;
            let mut passes = !is_frozen && !self.is_cut.load(SeqCst);
            match self.relay.cut {
                Cut::Before(text) if has(text) => passes &= !self.cut_if_first(),
                Cut::AfterCommitOf(text) | Cut::AtCommitOf(text) if is_outward && has(text) => {
                    is_marked = true
                }
                Cut::AfterCommitOf(_) if is_marked && has("COMMIT") => _ = self.cut_if_first(),
                Cut::AtCommitOf(_) if is_marked && has("COMMIT") && self.cut_if_first() => {
                    self.relay.cue.wait();
                    _ = from.shutdown(Shutdown::Both);
                    self.relay.cue.wait();
                }
                Cut::OnlyDelay(text) if !is_outward && has(text) => thread::sleep(Duration::from_secs(6)),
                _ => {}
            }
            if passes {
                let _ = to.write_all(&bytes[..length]);
            }
        }
        let is_cut = self.is_cut.load(SeqCst);
        self.relay.was_given_up.fetch_or(is_outward && is_cut, SeqCst);
        if is_outward || !is_cut {
            let _ = to.shutdown(Shutdown::Both);
        }
    }

    fn cut_if_first(&self) -> bool {
        let is_first = !self.relay.has_cut.swap(true, SeqCst);
        self.is_cut.fetch_or(is_first, SeqCst);
        is_first
    }
}
