//! The batched reads that token validation uses.

use super::{
    db::{
        batch_reader::BatchReader,
        connection::DbConnection,
        entity::{account, grant},
    },
    tokens::{
        grants,
        issued::{self, TokenWithClientStatus},
    },
    users::accounts,
};
use crate::model::Digest;

/// One batch reader for each kind of row that validating a token reads.
pub(super) struct BatchReaders {
    pub tokens: BatchReader<Digest, TokenWithClientStatus>,
    pub grants: BatchReader<i64, grant::Model>,
    pub revocations: BatchReader<String, ()>,
    /// The epoch of each declared object that is neither retired nor disabled, by its id.
    pub epochs: BatchReader<i64, i64>,
    pub accounts: BatchReader<String, account::Model>,
}

impl BatchReaders {
    pub fn start(connection: &DbConnection) -> Self {
        Self {
            tokens: BatchReader::start(connection, |pool, keys| {
                Box::pin(issued::find_by_digests(pool, keys))
            }),
            grants: BatchReader::start(connection, |pool, keys| Box::pin(grants::find_by_ids(pool, keys))),
            revocations: BatchReader::start(connection, |pool, keys| {
                Box::pin(issued::find_revoked_jtis(pool, keys))
            }),
            epochs: BatchReader::start(connection, |pool, keys| {
                Box::pin(issued::epochs_in_service(pool, keys))
            }),
            accounts: BatchReader::start(connection, |pool, keys| {
                Box::pin(accounts::find_by_subs(pool, keys))
            }),
        }
    }
}
