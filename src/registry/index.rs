//! A map by name and by row id. A clone shares its memory with the original, so cloning is cheap.

use imbl::{HashMap, OrdMap};

use crate::model::RecordId;

/// The objects of one kind, by name and by row id.
#[derive(Clone)]
pub struct RecordIndex<T> {
    by_name: HashMap<String, T>,
    /// An ordered map, because it takes a third of the memory of a hash map.
    names: OrdMap<i64, String>,
}

impl<T> Default for RecordIndex<T> {
    fn default() -> Self {
        Self { by_name: HashMap::new(), names: OrdMap::new() }
    }
}

impl<T: Clone> RecordIndex<T> {
    pub fn insert(&mut self, id: RecordId, name: String, value: T) {
        self.by_name.insert(name.clone(), value);
        self.names.insert(id.0, name);
    }

    pub fn remove(&mut self, id: RecordId) -> Option<T> {
        self.by_name.remove(&self.names.remove(&id.0)?)
    }

    pub fn named(&self, name: &str) -> Option<&T> {
        self.by_name.get(name)
    }

    pub fn by_id(&self, id: RecordId) -> Option<&T> {
        self.named(self.names.get(&id.0)?)
    }

    /// All objects, in no particular order.
    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.by_name.values()
    }
}
