use std::sync::Arc;

use super::template::Template;

/// Both count from 1. Columns count characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub line: u32,
    pub column: u32,
}

impl Position {
    pub fn new(line: usize, column: usize) -> Self {
        let narrow = |number: usize| u32::try_from(number).unwrap_or(u32::MAX);
        Self { line: narrow(line), column: narrow(column) }
    }
}

/// Cheap to clone, so an alias costs no memory.
#[derive(Clone)]
pub struct Node {
    pub position: Position,
    pub value: NodeValue,
}

#[derive(Clone)]
pub enum NodeValue {
    /// `is_blank` tells a key with nothing after it from one that says `null`.
    Null {
        is_blank: bool,
    },
    /// The text as it was typed, and what it is where any type would do.
    Scalar(Arc<str>, ScalarType),
    List(Arc<[Node]>),
    Map(Arc<[MapEntry]>),
    Template(Arc<Template>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum ScalarType {
    Text,
    Bool(bool),
    Integer(i64),
    Float(f64),
}

#[derive(Clone)]
pub struct MapEntry {
    pub key: Arc<str>,
    pub key_position: Position,
    pub value: Node,
}

impl Node {
    pub(super) fn from_text(at: Position, text: Arc<str>) -> Self {
        Self { position: at, value: NodeValue::Scalar(text, ScalarType::Text) }
    }

    pub fn is_null(&self) -> bool {
        matches!(self.value, NodeValue::Null { .. })
    }

    pub fn is_blank(&self) -> bool {
        matches!(self.value, NodeValue::Null { is_blank: true })
    }

    /// The value of a dotted `field`.
    pub fn field(&self, field: &str) -> Option<&Self> {
        field.split('.').try_fold(self, |node, key| Some(&node.entry(key)?.value))
    }

    pub fn text(&self) -> Option<&str> {
        match &self.value {
            NodeValue::Scalar(text, _) => Some(text),
            NodeValue::Template(template) => template.expansion.as_ref().ok()?.text(),
            _ => None,
        }
    }

    pub fn items(&self) -> Option<&[Node]> {
        match &self.value {
            NodeValue::List(items) => Some(items),
            _ => None,
        }
    }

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

    /// Where a dotted `field` stands, or its `item`. Failing that, the nearest thing around it.
    pub fn locate(&self, field: &str, item: Option<&str>) -> Position {
        let (mut node, mut at) = (self, self.position);
        for step in field.split('.') {
            let Some(entry) = node.entry(step) else { return at };
            (node, at) = (&entry.value, entry.key_position);
        }
        let named = |item: &str| match &node.value {
            NodeValue::List(items) => {
                items.iter().find(|node| node.text() == Some(item)).map(|node| node.position)
            }
            _ => node.entry(item).map(|entry| entry.key_position),
        };
        item.and_then(named).unwrap_or(if node.text().is_some() { node.position } else { at })
    }
}
