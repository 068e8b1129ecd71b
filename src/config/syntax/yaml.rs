//! Builds nodes from the YAML parser's events: documents, anchors, `<<` and repeated keys.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use granit_parser::{Event, Marker, Parser, ScalarStyle, ScanError, StrInput, Tag};

use super::{
    Node, Position, SyntaxError, check_depth,
    node::{MapEntry, NodeValue, ScalarType},
};

/// Aliases may make a file at most this many times its own size.
const MAX_EXPANSION_FACTOR: usize = 100;

/// A long text counts as many nodes, since each alias of it is decoded to a copy.
const BYTES_PER_NODE: usize = 32;

type Result<T> = std::result::Result<T, SyntaxError>;

/// One node per document. `most_nodes` bounds what aliases expand to.
pub fn parse(text: &str, most_nodes: usize) -> Result<Vec<Node>> {
    let mut builder = NodeBuilder {
        parser: Parser::new_from_str(text),
        anchors: HashMap::new(),
        written: 0,
        expanded: 0,
        // The count of its own nodes is known only at the end, and is never more than its length.
        limit: most_nodes.min(text.len().saturating_add(1).saturating_mul(MAX_EXPANSION_FACTOR)),
        last_alias: Position::new(1, 1),
    };
    let mut documents = Vec::new();
    loop {
        match builder.next()? {
            (Event::StreamEnd { .. }, _) => break,
            (event, at) if event.is_node() => documents.push(builder.node(event, at, 0)?.0),
            _ => {}
        }
    }
    builder.limit = builder.limit.min(builder.written.saturating_mul(MAX_EXPANSION_FACTOR));
    builder.check_expansion().map(|()| documents)
}

struct NodeBuilder<'a> {
    parser: Parser<'a, StrInput<'a>>,
    anchors: HashMap<usize, Anchored>,
    written: usize,
    expanded: usize,
    limit: usize,
    last_alias: Position,
}

#[derive(Clone)]
struct Anchored {
    node: Node,
    size: usize,
    height: usize,
}

impl<'a> NodeBuilder<'a> {
    fn next(&mut self) -> Result<(Event<'a>, Position)> {
        match self.parser.next() {
            Some(Ok((event, span))) => Ok((event, position(&span.start))),
            Some(Err(error)) => Err(scan_error(&error)),
            None => Ok((Event::stream_end(), Position::new(1, 1))),
        }
    }

    /// The node that `event` starts, and its height.
    fn node(&mut self, event: Event<'a>, at: Position, depth: usize) -> Result<(Node, usize)> {
        check_depth(depth, at)?;
        let weight = 1 + event.scalar().map_or(0, |(text, _)| text.len() / BYTES_PER_NODE);
        self.written += weight;
        if let Some(id) = event.alias_id() {
            return self.alias(id, at, depth);
        }
        if event.tag().is_some_and(|tag| !tag.is_yaml_core_schema()) {
            let remedy = "quote text that starts with `!`; read a secret with {env: NAME} or {file: path}";
            return Err(SyntaxError::new(at, "YAML tags are not supported", remedy));
        }
        let (anchor, before) = (event.anchor_id(), self.expanded);
        self.expanded += weight;
        let (value, height) = match event {
            Event::Scalar { value, style, tag, .. } => (scalar(&value, style, tag.as_deref()), 0),
            Event::SequenceStart { .. } => self.list(depth)?,
            Event::MappingStart { .. } => self.map(depth)?,
            _ => return Err(SyntaxError::new(at, "a value is missing", "complete the entry")),
        };
        let node = Node { position: at, value };
        if let Some(id) = anchor {
            self.anchors.insert(id, Anchored { node: node.clone(), size: self.expanded - before, height });
        }
        Ok((node, height))
    }

    fn alias(&mut self, id: usize, at: Position, depth: usize) -> Result<(Node, usize)> {
        let Some(Anchored { node, size, height }) = self.anchors.get(&id).cloned() else {
            return Err(SyntaxError::new(at, "this alias stands inside its own anchor", "remove the alias"));
        };
        check_depth(depth + height, at)?;
        self.expanded = self.expanded.saturating_add(size);
        self.last_alias = at;
        self.check_expansion().map(|()| (node, height))
    }

    fn check_expansion(&self) -> Result<()> {
        if self.expanded <= self.limit || self.expanded == self.written {
            return Ok(());
        }
        let message = format!(
            "aliases expand this file past server.limits.yaml_nodes, or {MAX_EXPANSION_FACTOR} times its own nodes"
        );
        Err(SyntaxError::new(self.last_alias, message, "use fewer aliases of aliases, or raise the limit"))
    }

    fn list(&mut self, depth: usize) -> Result<(NodeValue, usize)> {
        let (mut items, mut height) = (Vec::new(), 0);
        loop {
            let (event, at) = self.next()?;
            if matches!(event, Event::SequenceEnd { .. }) {
                return Ok((NodeValue::List(items.into()), height + 1));
            }
            let (item, below) = self.node(event, at, depth + 1)?;
            height = height.max(below);
            items.push(item);
        }
    }

    fn map(&mut self, depth: usize) -> Result<(NodeValue, usize)> {
        let (mut entries, mut merged, mut height) = (Vec::<MapEntry>::new(), Vec::new(), 0);
        let mut keys = HashSet::new();
        loop {
            let (event, key_at) = self.next()?;
            if matches!(event, Event::MappingEnd { .. }) {
                break;
            }
            let is_merge = matches!(event.scalar(), Some(("<<", ScalarStyle::Plain { .. })));
            let NodeValue::Scalar(key, _) = self.node(event, key_at, depth + 1)?.0.value else {
                return Err(SyntaxError::new(
                    key_at,
                    "a key must be text",
                    "quote text that starts with `{` or `[`",
                ));
            };
            let (event, at) = self.next()?;
            let (value, below) = self.node(event, at, depth + 1)?;
            height = height.max(below);
            if is_merge {
                merged.extend(merge_sources(&value, key_at)?);
            } else if keys.insert(key.clone()) {
                entries.push(MapEntry { key, key_position: key_at, value });
            } else {
                let first =
                    entries.iter().find(|entry| entry.key == key).map_or(0, |entry| entry.key_position.line);
                let message = format!("the key {key:?} is repeated; it first stands on line {first}");
                return Err(SyntaxError::new(key_at, message, "keep one; a new list item starts with `- `"));
            }
        }
        // The mapping's own keys win, then earlier sources.
        let inherited = merged.iter().flat_map(|source| source.iter());
        entries.extend(inherited.filter(|entry| keys.insert(entry.key.clone())).cloned());
        Ok((NodeValue::Map(entries.into()), height + 1))
    }
}

fn merge_sources(value: &Node, at: Position) -> Result<Vec<Arc<[MapEntry]>>> {
    let sources = value.items().unwrap_or(std::slice::from_ref(value));
    let entries = sources.iter().map(|source| match &source.value {
        NodeValue::Map(entries) => Ok(entries.clone()),
        _ => Err(SyntaxError::new(
            at,
            "`<<` merges only mappings",
            "give it the alias of a mapping, or a list of them",
        )),
    });
    entries.collect()
}

/// A number is one only if it would be written back the same, so `00123` and `1.10` lose nothing.
fn scalar(text: &str, style: ScalarStyle, tag: Option<&Tag>) -> NodeValue {
    if !matches!(style, ScalarStyle::Plain { .. })
        || tag.is_some_and(|tag| tag.is_yaml_core_schema_tag("str"))
    {
        return NodeValue::Scalar(text.into(), ScalarType::Text);
    }
    let integer =
        || text.parse().ok().filter(|number: &i64| number.to_string() == text).map(ScalarType::Integer);
    let float = || {
        let number =
            text.parse().ok().filter(|number: &f64| number.is_finite() && format!("{number:?}") == text);
        number.filter(|_| !text.contains('e')).map(ScalarType::Float)
    };
    let reading = match text {
        // The parser gives a tilde where nothing is written.
        "" | "~" => return NodeValue::Null { is_blank: true },
        "null" | "Null" | "NULL" => return NodeValue::Null { is_blank: false },
        "true" | "True" | "TRUE" => ScalarType::Bool(true),
        "false" | "False" | "FALSE" => ScalarType::Bool(false),
        _ => integer().or_else(float).unwrap_or(ScalarType::Text),
    };
    NodeValue::Scalar(text.into(), reading)
}

fn position(marker: &Marker) -> Position {
    Position::new(marker.line(), marker.col() + 1)
}

fn scan_error(error: &ScanError) -> SyntaxError {
    let cause = error.info();
    let remedy = if cause.contains("tab") {
        "indent with spaces, not tabs"
    } else if cause.contains("anchor") || cause.contains("alias") {
        "define the anchor above its alias, or quote text that starts with `*` or `&`"
    } else {
        "check the indentation, brackets and quotes here and just above; quote text that holds `: ` or ` #`"
    };
    SyntaxError::new(position(error.marker()), format!("invalid YAML: {cause}"), remedy)
}
