use imbl::HashMap;

use crate::model::RecordId;

/// The objects of one kind, by name and by id.
#[derive(Clone)]
pub struct Index<T> {
    by_name: HashMap<String, (RecordId, T)>,
    names: HashMap<RecordId, String>,
}

impl<T> Default for Index<T> {
    fn default() -> Self {
        Self { by_name: HashMap::new(), names: HashMap::new() }
    }
}

impl<T: Clone> Index<T> {
    /// Displaces an older object of that name, whose removal this process may never have seen.
    pub fn insert(&mut self, id: RecordId, name: String, value: T) {
        if let Some((displaced, _)) = self.by_name.insert(name.clone(), (id, value)) {
            self.names.remove(&displaced);
        }
        self.names.insert(id, name);
    }

    pub fn remove(&mut self, id: RecordId) {
        if let Some(name) = self.names.remove(&id) {
            self.by_name.remove(&name);
        }
    }

    pub fn named(&self, name: &str) -> Option<&T> {
        self.by_name.get(name).map(|(_, value)| value)
    }

    pub fn with_id(&self, id: RecordId) -> Option<&T> {
        self.named(self.names.get(&id)?)
    }

    /// In no particular order.
    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.by_name.values().map(|(_, value)| value)
    }
}
