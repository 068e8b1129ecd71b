//! Keeps one copy of each client in memory. A server gets every client of its files twice, from the file and from the
//! database, and the two are nearly always equal. Clients with the same grant types or scopes share those sets too.

use std::{
    collections::{HashMap, HashSet},
    hash::BuildHasher,
    sync::{Arc, LazyLock, Mutex, PoisonError, Weak},
};

use crate::model::{Client, WordSet};

static POOL: LazyLock<Mutex<ClientPool>> = LazyLock::new(Mutex::default);

#[derive(Default)]
struct ClientPool {
    /// The latest version of each client, by the hash of its id.
    clients: HashMap<u64, Weak<Client>>,
    word_sets: HashSet<WordSet>,
    /// How many clients were added since those that nobody uses were last removed.
    added_since_pruning: usize,
}

/// Returns an equal client that is already in memory, or else `client` itself.
pub fn deduplicate_client(mut client: Arc<Client>) -> Arc<Client> {
    let pool = &mut *POOL.lock().unwrap_or_else(PoisonError::into_inner);
    let key = pool.clients.hasher().hash_one(&client.client_id);
    if let Some(known) = pool.clients.get(&key).and_then(Weak::upgrade)
        && known == client
    {
        return known;
    }

    let Client { grant_types, scopes, .. } = Arc::make_mut(&mut client);
    for words in [grant_types, scopes] {
        if let Some(known) = pool.word_sets.get(words) {
            *words = known.clone();
        } else {
            pool.word_sets.insert(words.clone());
        }
    }

    pool.clients.insert(key, Arc::downgrade(&client));
    pool.added_since_pruning += 1;
    if pool.added_since_pruning > pool.clients.len() / 2 {
        pool.clients.retain(|_, known| known.strong_count() > 0);
        pool.word_sets.retain(WordSet::has_clones);
        pool.added_since_pruning = 0;
    }
    client
}
