//! The tree that both YAML and TOML are parsed into.

use std::{
    hash::{Hash, Hasher},
    mem::discriminant,
    sync::Arc,
};

use super::{Position, SyntaxError};

/// A value in a config file, with its position. A clone shares the contents, so a YAML alias costs no memory.
#[derive(Clone)]
pub struct Node {
    pub position: Position,
    pub value: NodeValue,
}

/// The contents of a node.
#[derive(Clone)]
pub enum NodeValue {
    /// No value. `is_blank` is true for a key with nothing after it, and false for an explicit `null`.
    Null {
        is_blank: bool,
    },
    /// A single value: the text as it was typed, and the type that it has where any type is accepted.
    Scalar(Arc<str>, ScalarType),
    List(Arc<[Node]>),
    Map(Arc<[MapEntry]>),
    /// A mapping of the form `{template: ...}`, after expansion.
    Template(Arc<Template>),
}

/// The type that a scalar has in free-form data, such as `claims`.
#[derive(Clone, Copy, PartialEq)]
pub enum ScalarType {
    Text,
    Bool(bool),
    Integer(i64),
    Float(f64),
}

/// A key of a mapping, with its value.
#[derive(Clone)]
pub struct MapEntry {
    pub key: Arc<str>,
    pub key_position: Position,
    pub value: Node,
}

/// Both meanings of `{template: ...}`. Only the type that decodes the node knows whether it expects text, or a
/// mapping that happens to have the key `template`.
pub struct Template {
    /// The node as a mapping.
    pub entries: Arc<[MapEntry]>,
    /// The expanded value, which is used wherever the decoding type does not expect a mapping.
    pub expansion: Result<Node, SyntaxError>,
}

impl Node {
    pub fn from_text(position: Position, text: Arc<str>) -> Self {
        Self { position, value: NodeValue::Scalar(text, ScalarType::Text) }
    }

    /// Whether the node is blank or an explicit `null`.
    pub fn is_null(&self) -> bool {
        matches!(self.value, NodeValue::Null { .. })
    }

    /// Whether the node is the value of a key with nothing after it.
    pub fn is_blank(&self) -> bool {
        matches!(self.value, NodeValue::Null { is_blank: true })
    }

    /// The value at a dotted path of keys, such as `roles.map`.
    pub fn value_at_path(&self, field: &str) -> Option<&Self> {
        field.split('.').try_fold(self, |node, key| Some(&node.entry(key)?.value))
    }

    /// The text of a scalar as it was typed, or the text that a template expands to.
    pub fn text(&self) -> Option<&str> {
        match &self.value {
            NodeValue::Scalar(text, _) => Some(text),
            NodeValue::Template(template) => template.expansion.as_ref().ok()?.text(),
            _ => None,
        }
    }

    /// The items, if the node is a list.
    pub fn items(&self) -> Option<&[Node]> {
        match &self.value {
            NodeValue::List(items) => Some(items),
            _ => None,
        }
    }

    /// The items of a list, or else the node itself as the only item.
    pub fn one_or_many(&self) -> &[Node] {
        self.items().unwrap_or(std::slice::from_ref(self))
    }

    /// The text under `key`, or the texts in the list under it.
    pub fn texts_at(&self, key: &str) -> impl Iterator<Item = &str> {
        let items = self.entry(key).map(|entry| entry.value.one_or_many());
        items.unwrap_or_default().iter().filter_map(Self::text)
    }

    /// Hashes everything in the node but its positions.
    pub fn hash_contents(&self, hasher: &mut impl Hasher) {
        let entries = self.entries().unwrap_or_default();
        let items = self.items().unwrap_or_default();
        (discriminant(&self.value), self.is_blank(), self.text(), entries.len(), items.len()).hash(hasher);
        if let NodeValue::Scalar(_, scalar_type) = &self.value {
            discriminant(scalar_type).hash(hasher);
        }
        for entry in entries {
            entry.key.hash(hasher);
            entry.value.hash_contents(hasher);
        }
        for item in items {
            item.hash_contents(hasher);
        }
    }

    /// The entries, if the node is a mapping.
    pub fn entries(&self) -> Option<&[MapEntry]> {
        match &self.value {
            NodeValue::Map(entries) => Some(entries),
            NodeValue::Template(template) => Some(&template.entries),
            _ => None,
        }
    }

    pub fn entry(&self, key: &str) -> Option<&MapEntry> {
        self.entries()?.iter().find(|entry| &*entry.key == key)
    }

    /// The position at which to report a dotted `field`, or one `item` of it. If the field or item is not there,
    /// it is the position of the nearest enclosing key.
    pub fn locate(&self, field: &str, item: Option<&str>) -> Position {
        let mut node = self;
        let mut key_position = self.position;
        for key in field.split('.') {
            let Some(entry) = node.entry(key) else { return key_position };
            node = &entry.value;
            key_position = entry.key_position;
        }

        if let Some(position) = item.and_then(|item| node.position_of_item(item)) {
            return position;
        }
        // A list or mapping may start on a later line than its key.
        if node.text().is_some() { node.position } else { key_position }
    }

    /// The position of the list item with this text, or of the key with this name.
    fn position_of_item(&self, item: &str) -> Option<Position> {
        match self.items() {
            Some(items) => items.iter().find(|node| node.text() == Some(item)).map(|node| node.position),
            None => self.entry(item).map(|entry| entry.key_position),
        }
    }
}
