//! Converts a JSON value to nodes, so that a request body is decoded like an item of a config file.
//!
//! The nodes have no place in a file. Each gets a number of its own as its line, by which `path_of` finds it again.

use serde_json::Value;

use super::{
    Node, Position, SyntaxError, check_depth,
    node::{MapEntry, NodeValue, ScalarType},
    yaml,
};

/// Refuses the values that could not be written to a config file. An error comes with the top-level key that it is under.
pub fn to_node(value: &Value) -> Result<Node, (&str, SyntaxError)> {
    let mut builder = JsonNodeBuilder { node_count: 0, top_level_key: "" };
    builder.node(value, 0).map_err(|error| (builder.top_level_key, error))
}

struct JsonNodeBuilder<'v> {
    node_count: usize,
    /// The key of the outermost mapping whose value is being converted.
    top_level_key: &'v str,
}

impl<'v> JsonNodeBuilder<'v> {
    fn node(&mut self, value: &'v Value, depth: usize) -> Result<Node, SyntaxError> {
        self.node_count += 1;
        let position = Position::new(self.node_count, 1);
        // In a file, the item is inside the list of a section.
        check_depth(depth + 2, position)?;

        let scalar = |scalar_type| NodeValue::Scalar(value.to_string().into(), scalar_type);
        let value = match value {
            Value::Null => NodeValue::Null { is_blank: false },
            Value::Bool(flag) => scalar(ScalarType::Bool(*flag)),
            Value::Number(number) => scalar(number_type(number, position)?),
            Value::String(text) => {
                check_text(text, position)?;
                NodeValue::Scalar(text.as_str().into(), ScalarType::Text)
            }
            Value::Array(items) => NodeValue::List(
                items.iter().map(|item| self.node(item, depth + 1)).collect::<Result<_, _>>()?,
            ),
            Value::Object(members) => {
                let entries = members.iter().map(|(key, value)| self.entry(key, value, depth));
                NodeValue::Map(entries.collect::<Result<_, _>>()?)
            }
        };
        Ok(Node { position, value })
    }

    fn entry(&mut self, key: &'v str, value: &'v Value, depth: usize) -> Result<MapEntry, SyntaxError> {
        if depth == 0 {
            self.top_level_key = key;
        }
        let value = self.node(value, depth + 1)?;
        check_text(key, value.position)?;
        if key == "<<" {
            return Err(SyntaxError::new(
                value.position,
                "the key `<<` merges mappings in YAML",
                "use another key",
            ));
        }
        Ok(MapEntry { key: key.into(), key_position: value.position, value })
    }
}

/// Refuses the two characters that are line breaks in YAML 1.1 and not in YAML 1.2. The writer of exports follows the
/// older version, so they would not be read back as they were.
fn check_text(text: &str, position: Position) -> Result<(), SyntaxError> {
    if text.contains(['\u{2028}', '\u{2029}']) {
        let message = "the text has an invisible line or paragraph separator (U+2028 or U+2029)";
        return Err(SyntaxError::new(position, message, "retype its line breaks"));
    }
    Ok(())
}

/// Refuses a number that a YAML file would read as text.
fn number_type(number: &serde_json::Number, position: Position) -> Result<ScalarType, SyntaxError> {
    yaml::parse_number(&number.to_string()).ok_or_else(|| {
        let message = format!("the number {number} is too large or too close to 0 for a config file");
        SyntaxError::new(position, message, "write it as text")
    })
}

/// The path from `node` to the node at `position`, as in `tokens.format` or `secrets[1]`.
pub fn path_of(node: &Node, position: Position) -> Option<String> {
    if node.position == position {
        return Some(String::new());
    }
    let join = |step: String, rest: String| {
        if rest.is_empty() || rest.starts_with('[') {
            format!("{step}{rest}")
        } else {
            format!("{step}.{rest}")
        }
    };
    for (index, item) in node.items().unwrap_or_default().iter().enumerate() {
        if let Some(rest) = path_of(item, position) {
            return Some(join(format!("[{index}]"), rest));
        }
    }
    for entry in node.entries().unwrap_or_default() {
        if let Some(rest) = path_of(&entry.value, position) {
            return Some(join(entry.key.to_string(), rest));
        }
    }
    None
}
