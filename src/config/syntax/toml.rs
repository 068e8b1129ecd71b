//! Parses TOML into nodes.

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{
    Node, Position, SyntaxError, check_depth,
    node::{MapEntry, NodeValue, ScalarType},
};

type Result<T> = std::result::Result<T, SyntaxError>;

/// Parses a TOML file, which is always one document.
pub fn parse(text: &str) -> Result<Node> {
    let starts = std::iter::once(0).chain(text.match_indices('\n').map(|(index, _)| index + 1)).collect();
    let lines = TomlSource { text, starts };
    let table = DeTable::parse(text).map_err(|error| {
        let position = lines.position(error.span().map_or(0, |span| span.start));
        let remedy =
            "check the quotes and brackets here; text needs quotes, and a list item starts with [[section]]";
        SyntaxError::new(position, format!("invalid TOML: {}", error.message()), remedy)
    })?;
    Ok(Node { position: Position::START, value: lines.table(table.get_ref(), 0)? })
}

/// The text of a file, for turning the parser's byte offsets into positions.
struct TomlSource<'a> {
    text: &'a str,
    /// The offset at which each line starts.
    starts: Vec<usize>,
}

impl TomlSource<'_> {
    fn position(&self, offset: usize) -> Position {
        let line = self.starts.partition_point(|start| *start <= offset);
        let before = self.text.get(self.starts[line - 1]..offset).unwrap_or_default();
        Position::new(line, before.chars().count() + 1)
    }

    fn table(&self, table: &DeTable<'_>, depth: usize) -> Result<NodeValue> {
        let entries = table.iter().map(|(key, value)| {
            Ok(MapEntry {
                key: key.get_ref().as_ref().into(),
                key_position: self.position(key.span().start),
                value: self.node(value, depth + 1)?,
            })
        });
        entries.collect::<Result<_>>().map(NodeValue::Map)
    }

    fn node(&self, value: &Spanned<DeValue<'_>>, depth: usize) -> Result<Node> {
        let position = self.position(value.span().start);
        check_depth(depth, position)?;
        // The scalar keeps its source text. A number that does not fit its type counts as text.
        let typed = |scalar_type: Option<ScalarType>| {
            NodeValue::Scalar(
                self.text.get(value.span()).unwrap_or_default().into(),
                scalar_type.unwrap_or(ScalarType::Text),
            )
        };
        let value = match value.get_ref() {
            DeValue::String(text) => NodeValue::Scalar(text.as_ref().into(), ScalarType::Text),
            DeValue::Boolean(value) => typed(Some(ScalarType::Bool(*value))),
            DeValue::Integer(number) => {
                typed(i64::from_str_radix(number.as_str(), number.radix()).ok().map(ScalarType::Integer))
            }
            DeValue::Float(number) => typed(
                number.as_str().parse().ok().filter(|number: &f64| number.is_finite()).map(ScalarType::Float),
            ),
            DeValue::Datetime(_) => typed(None),
            DeValue::Array(items) => {
                NodeValue::List(items.iter().map(|item| self.node(item, depth + 1)).collect::<Result<_>>()?)
            }
            DeValue::Table(table) => self.table(table, depth)?,
        };
        Ok(Node { position, value })
    }
}
