//! Parses YAML into nodes. It resolves anchors and `<<`, refuses repeated keys, and limits what aliases expand to.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use granit_parser::{Event, Marker, Parser, ScalarStyle, ScanError, StrInput, Tag};

use super::{
    Node, Position, SyntaxError, check_depth,
    node::{MapEntry, NodeValue, ScalarType},
};

/// Aliases may expand a file to at most this many times the nodes that are written in it.
const MAX_EXPANSION_FACTOR: usize = 100;

/// A long string counts as one node for each this many bytes, because each alias of it is decoded to a copy.
const BYTES_PER_NODE: usize = 32;

type Result<T> = std::result::Result<T, SyntaxError>;

/// Returns one node for each document. `max_nodes` limits the size of the file with its aliases expanded.
pub fn parse(text: &str, max_nodes: usize) -> Result<Vec<Node>> {
    let mut builder = NodeBuilder {
        parser: Parser::new_from_str(text),
        anchors: HashMap::new(),
        written_nodes: 0,
        expanded_nodes: 0,
        // The number of written nodes is known only at the end. Until then, the length of the text is its upper
        // bound.
        limit: max_nodes.min(text.len().saturating_add(1).saturating_mul(MAX_EXPANSION_FACTOR)),
        last_alias: Position::START,
    };
    let mut documents = Vec::new();
    loop {
        match builder.next()? {
            (Event::StreamEnd { .. }, _) => break,
            (event, position) if event.is_node() => documents.push(builder.node(event, position, 0)?.0),
            _ => {}
        }
    }

    builder.limit = builder.limit.min(builder.written_nodes.saturating_mul(MAX_EXPANSION_FACTOR));
    builder.check_expansion()?;
    Ok(documents)
}

struct NodeBuilder<'a> {
    parser: Parser<'a, StrInput<'a>>,
    anchors: HashMap<usize, Anchored>,
    /// How many nodes the text has so far.
    written_nodes: usize,
    /// How many nodes there are so far with all aliases expanded.
    expanded_nodes: usize,
    /// The maximum for `expanded`.
    limit: usize,
    /// The position of the most recent alias, at which an exceeded limit is reported.
    last_alias: Position,
}

/// The node that an anchor names.
#[derive(Clone)]
struct Anchored {
    node: Node,
    /// How many nodes an alias of it expands to.
    size: usize,
    /// How many levels are nested inside it.
    height: usize,
}

impl<'a> NodeBuilder<'a> {
    fn next(&mut self) -> Result<(Event<'a>, Position)> {
        match self.parser.next() {
            Some(Ok((event, span))) => Ok((event, marker_position(&span.start))),
            Some(Err(error)) => Err(scan_error(&error)),
            None => Ok((Event::stream_end(), Position::START)),
        }
    }

    /// Builds the node that `event` starts. Also returns its height: how many levels are nested inside it.
    fn node(&mut self, event: Event<'a>, position: Position, depth: usize) -> Result<(Node, usize)> {
        check_depth(depth, position)?;
        let weight = 1 + event.scalar().map_or(0, |(text, _)| text.len() / BYTES_PER_NODE);
        self.written_nodes += weight;
        if let Some(id) = event.alias_id() {
            return self.alias(id, position, depth);
        }
        if event.tag().is_some_and(|tag| !tag.is_yaml_core_schema()) {
            let remedy = "quote text that starts with `!`; read a secret with {env: NAME} or {file: path}";
            return Err(SyntaxError::new(position, "YAML tags are not supported", remedy));
        }

        let anchor = event.anchor_id();
        let expanded_before = self.expanded_nodes;
        self.expanded_nodes += weight;
        let (value, height) = match event {
            Event::Scalar { value, style, tag, .. } => (scalar(&value, style, tag.as_deref()), 0),
            Event::SequenceStart { .. } => self.list(depth)?,
            Event::MappingStart { .. } => self.map(depth)?,
            _ => return Err(SyntaxError::new(position, "a value is missing", "complete the entry")),
        };
        let node = Node { position, value };
        if let Some(id) = anchor {
            self.anchors.insert(
                id,
                Anchored { node: node.clone(), size: self.expanded_nodes - expanded_before, height },
            );
        }
        Ok((node, height))
    }

    fn alias(&mut self, id: usize, position: Position, depth: usize) -> Result<(Node, usize)> {
        // The parser refuses an undefined anchor, so a missing one belongs to a node that is still being built.
        let Some(Anchored { node, size, height }) = self.anchors.get(&id).cloned() else {
            return Err(SyntaxError::new(
                position,
                "this alias is inside its own anchor",
                "remove the alias",
            ));
        };
        check_depth(depth + height, position)?;
        self.expanded_nodes = self.expanded_nodes.saturating_add(size);
        self.last_alias = position;
        self.check_expansion()?;
        Ok((node, height))
    }

    fn check_expansion(&self) -> Result<()> {
        // The counts are equal if no alias has added nodes. Only `server.limits.config_file` limits such a file.
        if self.expanded_nodes <= self.limit || self.expanded_nodes == self.written_nodes {
            return Ok(());
        }
        let message = format!(
            "aliases expand this file past server.limits.yaml_nodes, or {MAX_EXPANSION_FACTOR} times its own nodes"
        );
        Err(SyntaxError::new(self.last_alias, message, "use fewer aliases of aliases, or raise the limit"))
    }

    fn list(&mut self, depth: usize) -> Result<(NodeValue, usize)> {
        let mut items = Vec::new();
        let mut height = 0;
        loop {
            let (event, position) = self.next()?;
            if matches!(event, Event::SequenceEnd { .. }) {
                return Ok((NodeValue::List(items.into()), height + 1));
            }
            let (item, child_height) = self.node(event, position, depth + 1)?;
            height = height.max(child_height);
            items.push(item);
        }
    }

    fn map(&mut self, depth: usize) -> Result<(NodeValue, usize)> {
        let mut entries = Vec::<MapEntry>::new();
        let mut merged = Vec::new();
        let mut height = 0;
        let mut keys = HashSet::new();
        loop {
            let (event, key_position) = self.next()?;
            if matches!(event, Event::MappingEnd { .. }) {
                break;
            }
            let is_merge = matches!(event.scalar(), Some(("<<", ScalarStyle::Plain { .. })));
            let NodeValue::Scalar(key, _) = self.node(event, key_position, depth + 1)?.0.value else {
                return Err(SyntaxError::new(
                    key_position,
                    "a key must be text",
                    "quote text that starts with `{` or `[`",
                ));
            };
            let (event, position) = self.next()?;
            let (value, child_height) = self.node(event, position, depth + 1)?;
            height = height.max(child_height);

            if is_merge {
                merged.extend(merge_sources(&value, key_position)?);
            } else if keys.insert(key.clone()) {
                entries.push(MapEntry { key, key_position, value });
            } else {
                let first =
                    entries.iter().find(|entry| entry.key == key).map_or(0, |entry| entry.key_position.line);
                let message = format!("the key {key:?} is repeated; it first appears on line {first}");
                return Err(SyntaxError::new(
                    key_position,
                    message,
                    "remove one; if this is a new list item, it starts with `- `",
                ));
            }
        }

        // A key of the mapping itself wins over a merged one, and an earlier merged mapping over a later one.
        let inherited = merged.iter().flat_map(|source| source.iter());
        entries.extend(inherited.filter(|entry| keys.insert(entry.key.clone())).cloned());
        Ok((NodeValue::Map(entries.into()), height + 1))
    }
}

/// The mappings that the value of `<<` merges.
fn merge_sources(value: &Node, position: Position) -> Result<Vec<Arc<[MapEntry]>>> {
    let entries = value.one_or_many().iter().map(|source| match &source.value {
        NodeValue::Map(entries) => Ok(entries.clone()),
        _ => Err(SyntaxError::new(
            position,
            "`<<` merges only mappings",
            "give it the alias of a mapping, or a list of them",
        )),
    });
    entries.collect()
}

/// Builds a scalar. Only text without quotes can be a null, a boolean or a number.
fn scalar(text: &str, style: ScalarStyle, tag: Option<&Tag>) -> NodeValue {
    if !matches!(style, ScalarStyle::Plain { .. })
        || tag.is_some_and(|tag| tag.is_yaml_core_schema_tag("str"))
    {
        return NodeValue::Scalar(text.into(), ScalarType::Text);
    }
    let scalar_type = match text {
        // The parser reports a tilde where nothing is written.
        "" | "~" => return NodeValue::Null { is_blank: true },
        "null" | "Null" | "NULL" => return NodeValue::Null { is_blank: false },
        "true" | "True" | "TRUE" => ScalarType::Bool(true),
        "false" | "False" | "FALSE" => ScalarType::Bool(false),
        _ => parse_number(text).unwrap_or(ScalarType::Text),
    };
    NodeValue::Scalar(text.into(), scalar_type)
}

/// Accepts a number only if it would be written back in the same way, so that `00123` and `1.10` stay text.
pub(super) fn parse_number(text: &str) -> Option<ScalarType> {
    if let Ok(integer) = text.parse::<i64>()
        && integer.to_string() == text
    {
        return Some(ScalarType::Integer(integer));
    }
    let float = text.parse::<f64>().ok()?;
    if float.is_finite() && format!("{float:?}") == text && !text.contains('e') {
        return Some(ScalarType::Float(float));
    }
    None
}

fn marker_position(marker: &Marker) -> Position {
    Position::new(marker.line(), marker.col() + 1)
}

fn scan_error(error: &ScanError) -> SyntaxError {
    let cause = error.info();
    let remedy = if cause.contains("tab") {
        "indent with spaces, not tabs"
    } else if cause.contains("anchor") || cause.contains("alias") {
        "define the anchor above its alias, or quote text that starts with `*` or `&`"
    } else {
        "check the indentation, brackets and quotes here and just above; quote text that contains `: ` or ` #`"
    };
    SyntaxError::new(marker_position(error.marker()), format!("invalid YAML: {cause}"), remedy)
}
