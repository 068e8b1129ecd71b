//! Stores opaque tokens by digest. An insert returns once it is durable, and concurrent inserts share a
//! commit.

use std::{
    ffi::CStr,
    iter,
    sync::{Mutex, PoisonError, mpsc},
    thread,
};

use aws_lc_rs::digest::{Digest, SHA256, digest};
use tokio::sync::oneshot;

use crate::{Result, sqlite::Connection};

const PATH: &CStr = c"bare.db";
const SETUP: &CStr = c"PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA busy_timeout = 5000;
    CREATE TABLE IF NOT EXISTS tokens (digest BLOB NOT NULL UNIQUE, claims BLOB NOT NULL)";

struct Insert {
    digest: Digest,
    claims: String,
    durable: oneshot::Sender<()>,
}

pub struct Store {
    inserts: mpsc::Sender<Insert>,
    reader: Mutex<Connection>,
}

impl Store {
    pub fn open() -> Result<Self> {
        let writer = Connection::open(PATH, SETUP, c"INSERT INTO tokens VALUES (?, ?)")?;
        let reader = Connection::open(PATH, SETUP, c"SELECT claims FROM tokens WHERE digest = ?")?;
        let (inserts, waiting) = mpsc::channel();
        thread::spawn(move || {
            write(writer, &waiting).inspect_err(|cause| eprintln!("cannot write: {cause}"))
        });
        Ok(Self { inserts, reader: Mutex::new(reader) })
    }

    pub async fn insert(&self, token: &str, claims: String) -> Result<()> {
        let (durable, answer) = oneshot::channel();
        self.inserts.send(Insert { digest: digest(&SHA256, token.as_bytes()), claims, durable })?;
        Ok(answer.await?)
    }

    /// Reads on the caller's thread, because reading a cached page is faster than waking another thread.
    pub fn find(&self, token: &[u8]) -> Result<Option<Vec<u8>>> {
        self.reader.lock().unwrap_or_else(PoisonError::into_inner).run(&[digest(&SHA256, token).as_ref()])
    }
}

fn write(mut connection: Connection, waiting: &mpsc::Receiver<Insert>) -> Result<()> {
    while let Ok(first) = waiting.recv() {
        let group: Vec<_> = iter::once(first).chain(waiting.try_iter()).collect();
        connection.execute(c"BEGIN IMMEDIATE")?;
        for insert in &group {
            connection.run(&[insert.digest.as_ref(), insert.claims.as_bytes()])?;
        }
        connection.execute(c"COMMIT")?;
        for insert in group {
            // The caller may have hung up.
            let _ = insert.durable.send(());
        }
    }
    Ok(())
}
