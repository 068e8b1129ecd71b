//! A set that counts its members. A clone shares its memory with the original, so cloning is cheap.

use imbl::OrdMap;

/// Counts how many clients have each value, so that "does any client have it?" needs no search.
#[derive(Clone, Default)]
pub struct Multiset(OrdMap<String, usize>);

impl Multiset {
    pub fn add(&mut self, names: impl IntoIterator<Item = String>) {
        for name in names {
            *self.0.entry(name).or_default() += 1;
        }
    }

    pub fn subtract(&mut self, names: impl IntoIterator<Item = String>) {
        for name in names {
            if let Some(count @ 2..) = self.0.remove(&name) {
                self.0.insert(name, count - 1);
            }
        }
    }

    pub fn contains(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }
}
