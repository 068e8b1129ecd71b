//! Paging through the ids of a user's grants, tokens or approvals.

use std::collections::VecDeque;

use crate::{admin::AdminResult, identity::User, oauth::Engine, store::UserItemKind};

/// The number of ids in a page, and so the number of rows that a caller loads at once.
const PAGE_SIZE: usize = 100;

/// The number of ids in one query. It is large because the database sorts all of a user's tokens for each
/// query.
const MAX_IDS_PER_READ: usize = 10_000;

/// The ids of a user's items of one kind, in ascending order and one page at a time.
pub struct IdPages {
    kind: UserItemKind,
    buffered: VecDeque<i64>,
    after: i64,
    /// How many ids the next query asks for. Zero after the last query.
    next_read_size: usize,
}

impl IdPages {
    pub fn all(kind: UserItemKind) -> Self {
        Self::after(kind, 0, usize::MAX)
    }

    /// Starts after the id `after`. The first query reads at most `first_read_size` ids. More pages follow,
    /// for a caller that filters some out.
    pub fn after(kind: UserItemKind, after: i64, first_read_size: usize) -> Self {
        Self { kind, buffered: VecDeque::new(), after, next_read_size: first_read_size.min(MAX_IDS_PER_READ) }
    }

    /// Returns the next page, or `None` at the end. A caller that is not a user gets no page.
    pub async fn next(&mut self, engine: &Engine, user: Option<&User>) -> AdminResult<Option<Vec<i64>>> {
        let Some(user) = user else { return Ok(None) };
        if self.buffered.is_empty() && self.next_read_size > 0 {
            let store = &engine.services.store;
            let now = engine.services.clock.now();
            let ids = store
                .list_user_item_ids(&user.binding, self.kind, self.after, self.next_read_size as u64, now)
                .await?;
            self.after = ids.last().copied().unwrap_or(self.after);
            self.next_read_size = if ids.len() < self.next_read_size { 0 } else { MAX_IDS_PER_READ };
            self.buffered = ids.into();
        }
        if self.buffered.is_empty() {
            return Ok(None);
        }
        let size = self.buffered.len().min(PAGE_SIZE);
        Ok(Some(self.buffered.drain(..size).collect()))
    }
}
