//! The line of each key of each declared object, so that a refusal can point at the key that decided it.
//!
//! Each process keeps the lines of its own files in memory. They are not stored and not part of a revision, so moving a
//! key changes no object. An object costs 24 bytes, because objects that are written alike share one layout.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    sync::Arc,
};

use super::SourceLocation;
use crate::model::{ObjectKey, ObjectKind, Origin};

/// The lines of the objects of one revision.
pub struct KeyLines {
    /// The hash of the revision that the files declare.
    pub revision: String,
    /// Sorted by `name_hash`.
    objects: Vec<ObjectLines>,
    hasher: RandomState,
}

struct ObjectLines {
    /// The hash of the object's kind and name.
    name_hash: u64,
    first_line: u32,
    layout: Arc<Layout>,
}

/// The file of an object, and the distance of each of its keys from its first line. A key that comes from a YAML
/// anchor may be above the object.
#[derive(PartialEq, Eq, Hash)]
struct Layout {
    path: String,
    keys: Vec<(String, i64)>,
}

impl KeyLines {
    pub fn new<'o>(
        revision: String,
        located: impl Iterator<Item = ((ObjectKind, &'o str), &'o SourceLocation)>,
    ) -> Self {
        let hasher = RandomState::new();
        let mut layouts = HashMap::new();
        let mut objects = Vec::new();
        for (kind_and_name, SourceLocation { file, node }) in located {
            let first_line = node.position.line;
            let mut keys = Vec::new();
            for entry in node.entries().unwrap_or_default() {
                // A client has either `secret` or `secrets`, and a refusal does not know which.
                let key = if &*entry.key == "secrets" { "secret" } else { &*entry.key };
                keys.push((key, i64::from(entry.key_position.line) - i64::from(first_line)));
            }
            let layout =
                layouts.entry((file.relative_path.as_str(), keys)).or_insert_with_key(|(path, keys)| {
                    let keys = keys.iter().map(|(key, distance)| ((*key).to_owned(), *distance)).collect();
                    Arc::new(Layout { path: (*path).to_owned(), keys })
                });
            let name_hash = hasher.hash_one(kind_and_name);
            objects.push(ObjectLines { name_hash, first_line, layout: layout.clone() });
        }
        objects.sort_unstable_by_key(|object| object.name_hash);
        objects.shrink_to_fit();
        Self { revision, objects, hasher }
    }

    /// The file and line of a key. If the object is written without that key, it is the object's first line.
    pub fn find(&self, ObjectKey { kind, name, key }: &ObjectKey) -> Option<Origin> {
        let name_hash = self.hasher.hash_one((*kind, name.as_str()));
        let index = self.objects.binary_search_by_key(&name_hash, |object| object.name_hash).ok()?;
        let ObjectLines { first_line, layout, .. } = &self.objects[index];
        let distance =
            layout.keys.iter().find(|(written, _)| written == key).map_or(0, |(_, distance)| *distance);
        let line = u32::try_from(i64::from(*first_line) + distance).ok()?;
        Some(Origin::File { path: layout.path.clone(), line })
    }
}
