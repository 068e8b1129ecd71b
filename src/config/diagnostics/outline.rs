//! The outline of a list item: its keys and their positions, without the values.
//!
//! A server keeps the location of every client between reloads. Items that are written alike share one outline, so a
//! location costs a few bytes and not the item's whole tree of nodes.

use std::{
    collections::HashMap,
    hash::{BuildHasher, Hash, Hasher},
    sync::Arc,
};

use super::SourceLocation;
use crate::config::syntax::{MapEntry, Node, NodeValue, Position};

/// The keys whose values stay in an outline, because the checks that span files read them or point into them.
const KEYS_WITH_VALUES: [&str; 3] = ["adopt", "audience", "allowed_scopes"];
/// The only other list whose items have diagnostics of their own.
const LIST_OF_SECRETS: &str = "secrets";

/// The outlines that have been made, by the hash of their layout.
#[derive(Default)]
pub struct Outlines(HashMap<u64, Node>);

impl Outlines {
    /// Replaces the node of `location` with its outline.
    pub fn replace_node_of(&mut self, location: &mut SourceLocation) {
        let first_line = location.node.position.line;
        let mut hasher = self.0.hasher().build_hasher();
        let outline = outline_of(&location.node, "");
        hash_layout(&outline, first_line, &mut hasher);

        let shared = self.0.entry(hasher.finish()).or_insert(outline);
        location.line_shift = i64::from(first_line) - i64::from(shared.position.line);
        location.node = shared.clone();
    }
}

/// The outline of `node`, which is the value of `key`.
fn outline_of(node: &Node, key: &str) -> Node {
    if KEYS_WITH_VALUES.contains(&key) {
        return node.clone();
    }
    let value = if node.text().is_some() {
        return Node::from_text(node.position, Arc::default());
    } else if let Some(entries) = node.entries() {
        let outline_entry = |entry: &MapEntry| MapEntry {
            key: entry.key.clone(),
            key_position: entry.key_position,
            value: outline_of(&entry.value, &entry.key),
        };
        NodeValue::Map(entries.iter().map(outline_entry).collect())
    } else if key == LIST_OF_SECRETS {
        NodeValue::List(node.items().unwrap_or_default().iter().map(|item| outline_of(item, "")).collect())
    } else {
        NodeValue::Null { is_blank: false }
    };
    Node { position: node.position, value }
}

/// Hashes an outline, with its lines counted from `first_line`.
fn hash_layout(node: &Node, first_line: u32, hasher: &mut impl Hasher) {
    let relative = |position: Position| (position.line.wrapping_sub(first_line), position.column);
    let entries = node.entries().unwrap_or_default();
    let items = node.items().unwrap_or_default();
    (relative(node.position), node.text(), entries.len(), items.len()).hash(hasher);
    for entry in entries {
        (&entry.key, relative(entry.key_position)).hash(hasher);
        hash_layout(&entry.value, first_line, hasher);
    }
    for item in items {
        hash_layout(item, first_line, hasher);
    }
}
