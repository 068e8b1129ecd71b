//! Finds each `{template: ...}` in a tree of nodes, and stores its expansion in the node.

use std::sync::Arc;

use super::{
    SyntaxError,
    node::{MapEntry, Node, NodeValue, Template},
};

const TEMPLATE_KEY: &str = "template";

/// The text that a template expands to.
pub type Expansion = Result<Arc<str>, SyntaxError>;

impl Node {
    /// The value of `template`, if the node is a mapping with only that key.
    fn template_value(&self) -> Option<&Self> {
        match self.entries()? {
            [only] if &*only.key == TEMPLATE_KEY => Some(&only.value),
            _ => None,
        }
    }

    /// The text to expand, if the node is a template.
    pub fn template(&self) -> Option<&str> {
        self.template_value()?.text()
    }

    /// A copy of the node in which every template is expanded. Returns `None` if the node contains no template.
    pub fn expanded(&self, expand: &mut impl FnMut(&str) -> Expansion) -> Option<Self> {
        let value = match &self.value {
            NodeValue::List(items) => NodeValue::List(replace_items(items, |item| item.expanded(expand))?),
            NodeValue::Map(entries) => {
                let expansion = self.expansion(expand);
                let new_entries = replace_items(entries, |entry| {
                    Some(MapEntry { value: entry.value.expanded(expand)?, ..entry.clone() })
                });
                match expansion {
                    None => NodeValue::Map(new_entries?),
                    Some(expansion) => {
                        let entries = new_entries.unwrap_or_else(|| entries.clone());
                        NodeValue::Template(Arc::new(Template { entries, expansion }))
                    }
                }
            }
            _ => return None,
        };
        Some(Self { position: self.position, value })
    }

    /// What this mapping expands to, if it is a template.
    fn expansion(&self, expand: &mut impl FnMut(&str) -> Expansion) -> Option<Result<Self, SyntaxError>> {
        let value = self.template_value()?;
        // `{template: {template: x}}` is the escape for the literal mapping `{template: x}`, as `$$` is for `$`.
        if value.template_value().is_some() {
            return Some(Ok(value.clone()));
        }
        Some(expand(value.text()?).map(|text| Self::from_text(self.position, text)))
    }
}

/// A copy of `items` with the replacements. Returns `None`, and copies nothing, if no item is replaced.
fn replace_items<T: Clone>(items: &[T], mut replacement: impl FnMut(&T) -> Option<T>) -> Option<Arc<[T]>> {
    let mut copy = None;
    for (index, item) in items.iter().enumerate() {
        if let Some(new) = replacement(item) {
            copy.get_or_insert_with(|| items.to_vec())[index] = new;
        }
    }
    copy.map(Arc::from)
}
