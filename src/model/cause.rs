//! Why a request is refused, and which declaration decided that. Both are only for operators.

use std::fmt;

use super::{ObjectKind, Origin, Revision};

/// The one cause of a refusal.
#[derive(Clone, Debug)]
pub struct RefusalCause {
    pub reason: String,
    /// `None` if no declaration decided, as after a revocation or an emergency stop.
    pub decider: Option<Decider>,
}

impl RefusalCause {
    pub fn decided_by(reason: impl Into<String>, decider: impl Into<Decider>) -> Self {
        Self { reason: reason.into(), decider: Some(decider.into()) }
    }
}

/// A cause that no declaration decided.
impl From<String> for RefusalCause {
    fn from(reason: String) -> Self {
        Self { reason, decider: None }
    }
}

impl fmt::Display for RefusalCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.reason)
    }
}

/// The declaration that decided a refusal.
#[derive(Clone, Debug)]
pub struct Decider {
    pub origin: Origin,
    /// `None` if the declaration decided as a whole, as a rule or a blacklist entry does.
    pub key: Option<ObjectKey>,
}

/// One top-level key of a declared object, such as `scopes` of the client `portal`.
#[derive(Clone, Debug)]
pub struct ObjectKey {
    pub kind: ObjectKind,
    pub name: String,
    pub key: &'static str,
}

/// The line of each key of each object in a process's own files, so that a refusal can point at the key that decided
/// it. These lines are not stored and not part of a revision, so moving a key changes no object.
pub trait KeyLines: Send + Sync {
    /// The revision that the files declare.
    fn revision(&self) -> &Revision;

    /// The file and line of a key. If the object is written without that key, it is the object's first line.
    fn find(&self, key: &ObjectKey) -> Option<Origin>;
}

impl Decider {
    pub fn at_key(origin: &Origin, kind: ObjectKind, name: &str, key: &'static str) -> Self {
        Self { origin: origin.clone(), key: Some(ObjectKey { kind, name: name.to_owned(), key }) }
    }
}

impl From<&Origin> for Decider {
    fn from(origin: &Origin) -> Self {
        Self { origin: origin.clone(), key: None }
    }
}
