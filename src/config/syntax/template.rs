//! `{template: ...}`. Only the type that reads a node knows whether it wants text or a mapping that happens
//! to have this key, so the node keeps both.

use std::sync::Arc;

use super::{
    Node, SyntaxError,
    node::{MapEntry, NodeValue},
};

const KEY: &str = "template";

pub type Expansion = Result<Arc<str>, SyntaxError>;

pub struct Template {
    pub entries: Arc<[MapEntry]>,
    /// What it is where no mapping is wanted.
    pub expansion: Result<Node, SyntaxError>,
}

impl Node {
    fn under_template(&self) -> Option<&Self> {
        match self.entries()? {
            [only] if &*only.key == KEY => Some(&only.value),
            _ => None,
        }
    }

    /// The text to expand, if this is a template.
    pub fn template(&self) -> Option<&str> {
        self.under_template()?.text()
    }

    /// A copy in which each template knows its text. `None` if it holds no template.
    pub fn expanded(&self, expand: &mut impl FnMut(&str) -> Expansion) -> Option<Self> {
        let value = match &self.value {
            NodeValue::List(items) => NodeValue::List(replaced(items, |item| item.expanded(expand))?),
            NodeValue::Map(entries) => {
                let meaning = match self.under_template() {
                    // Doubling escapes, as `$$` does.
                    Some(inner) if inner.under_template().is_some() => Some(Ok(inner.clone())),
                    _ => self
                        .template()
                        .map(|text| expand(text).map(|text| Self::from_text(self.position, text))),
                };
                let below = |entry: &MapEntry| {
                    Some(MapEntry { value: entry.value.expanded(expand)?, ..entry.clone() })
                };
                match (meaning, replaced(entries, below)) {
                    (None, changed) => NodeValue::Map(changed?),
                    (Some(meaning), changed) => {
                        let written = changed.unwrap_or_else(|| entries.clone());
                        NodeValue::Template(Arc::new(Template { entries: written, expansion: meaning }))
                    }
                }
            }
            _ => return None,
        };
        Some(Self { position: self.position, value })
    }
}

/// Copies nothing unless something is replaced.
fn replaced<T: Clone>(items: &[T], mut replacement: impl FnMut(&T) -> Option<T>) -> Option<Arc<[T]>> {
    let mut copy = None;
    for (index, item) in items.iter().enumerate() {
        if let Some(new) = replacement(item) {
            copy.get_or_insert_with(|| items.to_vec())[index] = new;
        }
    }
    copy.map(Arc::from)
}
