//! The active records as they are stored, for the APIs and commands that list and edit them.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use crate::model::{Declaration, ObjectKind, Record, RecordId};

/// Every active record, by row id and by name.
#[derive(Clone, Default)]
pub struct Records {
    kinds: OrdMap<i64, ObjectKind>,
    in_order: OrdMap<(ObjectKind, i64), Arc<Record>>,
    by_name: OrdMap<(ObjectKind, String), RecordId>,
    /// Each client's display name and row id. Display names need not be unique.
    display_names: OrdSet<(String, i64)>,
}

fn display_name(record: &Record) -> Option<(String, i64)> {
    match &record.declared.declaration {
        Declaration::Client(client) => Some((client.display_name().to_owned(), record.id.0)),
        _ => None,
    }
}

impl Records {
    pub(super) fn insert(&mut self, record: Arc<Record>) {
        let (kind, name) = record.declared.declaration.key();
        self.kinds.insert(record.id.0, kind);
        self.by_name.insert((kind, name.to_owned()), record.id);
        self.display_names.extend(display_name(&record));
        self.in_order.insert((kind, record.id.0), record);
    }

    pub(super) fn remove(&mut self, id: RecordId) {
        let Some(record) = self.kinds.remove(&id.0).and_then(|kind| self.in_order.remove(&(kind, id.0)))
        else {
            return;
        };
        let (kind, name) = record.declared.declaration.key();
        self.by_name.remove(&(kind, name.to_owned()));
        if let Some(entry) = display_name(&record) {
            self.display_names.remove(&entry);
        }
    }

    pub fn get(&self, kind: ObjectKind, id: RecordId) -> Option<&Arc<Record>> {
        self.in_order.get(&(kind, id.0))
    }

    pub fn by_id(&self, id: RecordId) -> Option<&Arc<Record>> {
        self.get(*self.kinds.get(&id.0)?, id)
    }

    pub fn len(&self) -> usize {
        self.in_order.len()
    }

    /// The records of all kinds.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Record>> {
        self.in_order.values()
    }

    pub fn named(&self, kind: ObjectKind, name: &str) -> Option<&Arc<Record>> {
        self.get(kind, *self.by_name.get(&(kind, name.to_owned()))?)
    }

    /// The records of one kind, ordered by row id.
    pub fn all(&self, kind: ObjectKind) -> impl Iterator<Item = &Arc<Record>> {
        self.after(kind, 0)
    }

    /// The records of one kind whose row id is greater than `id`, in order.
    pub fn after(&self, kind: ObjectKind, id: i64) -> impl Iterator<Item = &Arc<Record>> {
        self.in_order.range((kind, id.saturating_add(1))..=(kind, i64::MAX)).map(|(_, record)| record)
    }

    pub fn clients_by_display_name(&self, name: &str) -> Vec<&Arc<Record>> {
        let ids = self.display_names.range((name.to_owned(), 0)..=(name.to_owned(), i64::MAX));
        ids.filter_map(|(_, id)| self.get(ObjectKind::Client, RecordId(*id))).collect()
    }
}
