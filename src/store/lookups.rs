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

pub(super) struct BatchReaders {
    pub tokens: BatchReader<Digest, TokenWithClientStatus>,
    pub grants: BatchReader<i64, grant::Model>,
    pub revocations: BatchReader<String, ()>,
    /// Of the declared objects that are in service.
    pub epochs: BatchReader<i64, i64>,
    pub accounts: BatchReader<String, account::Model>,
}

impl BatchReaders {
    pub fn start(link: &DbConnection) -> Self {
        Self {
            tokens: BatchReader::start(link, |pool, keys| Box::pin(issued::find_by_digests(pool, keys))),
            grants: BatchReader::start(link, |pool, keys| Box::pin(grants::find_by_ids(pool, keys))),
            revocations: BatchReader::start(link, |pool, keys| {
                Box::pin(issued::find_revoked_jtis(pool, keys))
            }),
            epochs: BatchReader::start(link, |pool, keys| Box::pin(issued::epochs_in_service(pool, keys))),
            accounts: BatchReader::start(link, |pool, keys| Box::pin(accounts::find_by_subs(pool, keys))),
        }
    }
}
