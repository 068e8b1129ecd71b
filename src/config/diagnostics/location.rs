//! The location of an object in a config file.

use std::{fmt, path::Path, sync::Arc};

use serde::Serialize;

use super::{Diagnostic, DiagnosticOwner};
use crate::{
    config::{
        delegation::{FolderPattern, Team, is_delegated},
        load::SourceFile,
        syntax::{MapEntry, Node, Position, decode, is_extension_key},
    },
    model::{JsonObject, Origin},
    policy::Violation,
};

/// Where an object is declared: its file, and its node in that file. The node gives each key of the object a
/// position, so a diagnostic can point at one key.
#[derive(Clone)]
pub struct SourceLocation {
    pub(in crate::config) file: Arc<SourceFile>,
    /// The object's node. For a client or a whitelist entry in a tree, it is only an outline. See `Outlines`.
    pub(in crate::config) node: Node,
    /// How many lines the object is below `node`, if that is the outline of another object.
    pub(super) line_shift: i64,
}

/// A line of a file.
#[derive(Serialize)]
pub struct FileLine {
    /// The path as the user would type it.
    pub file: String,
    pub line: u32,
}

impl fmt::Display for FileLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

impl SourceLocation {
    pub(in crate::config) fn new(file: &Arc<SourceFile>, node: Node) -> Self {
        Self { file: file.clone(), node, line_shift: 0 }
    }

    /// The location of the value of `entry`, with the position of its key.
    pub(in crate::config) fn of_entry(file: &Arc<SourceFile>, entry: &MapEntry) -> Self {
        Self::new(file, Node { position: entry.key_position, ..entry.value.clone() })
    }

    /// The location of the item at `index` in the list under `key`.
    pub(in crate::config) fn list_item(&self, key: &str, index: usize) -> Self {
        let item = self.node.entry(key).and_then(|entry| entry.value.items()?.get(index));
        Self { node: item.unwrap_or(&self.node).clone(), ..self.clone() }
    }

    /// The position of a dotted `field`, or of one `item` of it. The empty field is the object itself.
    fn position_of(&self, field: &str, item: Option<&str>) -> Position {
        self.shifted(self.node.locate(field, item))
    }

    /// Turns a position in `node` into one in the file.
    fn shifted(&self, position: Position) -> Position {
        let line = u32::try_from(i64::from(position.line) + self.line_shift).unwrap_or(position.line);
        Position { line, ..position }
    }

    /// The origin that is stored with the object.
    pub fn origin(&self) -> Origin {
        self.origin_of("")
    }

    /// The file and line of a key. If the object is written without that key, it is the object's first line.
    pub fn origin_of(&self, key: &str) -> Origin {
        let position = self.node.entry(key).map_or(self.node.position, |entry| entry.key_position);
        Origin::File { path: self.file.relative_path.clone(), line: self.shifted(position).line }
    }

    /// The path of the file, as the user would type it.
    pub fn path(&self) -> &Path {
        &self.file.path
    }

    /// The folder that paths in the object are relative to.
    pub fn folder(&self) -> &Path {
        self.file.folder()
    }

    /// Whether the object has `adopt: true`, and so may take over an object that an API created.
    pub fn has_adopt_flag(&self) -> bool {
        self.node.entry("adopt").is_some_and(|entry| decode(&entry.value).unwrap_or(false))
    }

    /// Whether the object is written with this key, even without a value.
    pub fn has_key(&self, key: &str) -> bool {
        self.node.entry(key).is_some()
    }

    /// The object as it is written, with its templates expanded and without its `x-` keys.
    pub fn to_json(&self) -> serde_json::Value {
        let mut members: JsonObject = decode(&self.node).unwrap_or_default();
        members.retain(|key, _| !is_extension_key(key));
        members.into()
    }

    /// Turns a violation in this object into a diagnostic that points at the key or item concerned.
    pub fn diagnostic(&self, violation: Violation) -> Diagnostic {
        let position = self.position_of(violation.field, violation.item.as_deref());
        Diagnostic::at_position(&self.file, position, violation.severity, violation.message, violation.remedy)
    }

    /// Like [`Self::diagnostic`], for a conflict with the object at `other`.
    pub fn conflict_diagnostic(&self, violation: Violation, other: &Self) -> Diagnostic {
        let diagnostic = self.diagnostic(violation);
        if self.is_of_another_team_than(other) {
            diagnostic.with_owner(DiagnosticOwner::OneOfTwoTeams)
        } else {
            diagnostic
        }
    }

    /// Whether the two objects belong to two different teams.
    pub(in crate::config) fn is_of_another_team_than(&self, other: &Self) -> bool {
        self.team_name().zip(other.team_name()).is_some_and(|(own, others)| own != others)
    }

    /// The line of a dotted `field`. If the object lacks that key, it is the line of the nearest enclosing one.
    pub fn line_of(&self, field: &str) -> FileLine {
        FileLine { file: self.file.path.display().to_string(), line: self.position_of(field, None).line }
    }

    /// The line where the object begins.
    pub fn first_line(&self) -> FileLine {
        self.line_of("")
    }

    /// `file:line`, to refer to this object in a message about another.
    pub(in crate::config) fn file_and_line(&self) -> String {
        self.first_line().to_string()
    }

    /// The delegated folder that contains the file. `None` for a file of the platform.
    pub(in crate::config) fn team(&self) -> Option<&Team> {
        self.file.team.as_deref()
    }

    /// The name of the delegated folder that contains the file.
    pub fn team_name(&self) -> Option<&Path> {
        self.file.team_name()
    }

    /// Whether `patterns` would put the file in a delegated folder. They may be the `server.delegated` of an earlier
    /// config.
    pub fn is_delegated_by(&self, patterns: &[FolderPattern]) -> bool {
        is_delegated(&self.file.relative_path, patterns)
    }

    /// Whether the authors of this file may also write the file at `path`, which is relative to a `--config`. The
    /// platform may write every file, and a team only those in its folder.
    pub fn has_authority_over(&self, path: &str) -> bool {
        self.team().is_none_or(|team| Path::new(path).starts_with(&team.name))
    }
}
