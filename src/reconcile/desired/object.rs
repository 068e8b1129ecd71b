//! One object of the desired state.

use std::{
    any::Any,
    hash::{DefaultHasher, Hash, Hasher},
    ops::Deref,
    path::Path,
    sync::Arc,
};

use serde_json::json;

use crate::{
    config::{SourceLocation, may_clash_beyond_its_id},
    model::{CredentialRole, Declaration, DeclaredObject, Origin, Record},
};

/// One object of the desired state, and where the files declare it.
pub struct DesiredObject {
    pub declared: DeclaredObject,
    /// `None` for a built-in object, and for a stored object of a held-back team.
    pub location: Option<SourceLocation>,
    /// The object's part of the text from which the revision's hash is computed.
    pub(super) hash_input: Box<str>,
    /// A short digest of `hash_input`.
    pub(super) digest: u64,
    /// Whether the object is a client that has more than its id to clash over with another team.
    pub may_clash_beyond_its_id: bool,
    /// The entry of the tree that the object was resolved from, if the same entry would give the same object again.
    pub(super) reusable_entry: Option<Arc<dyn Any + Send + Sync>>,
}

impl DesiredObject {
    pub fn new(declared: DeclaredObject, location: Option<&SourceLocation>) -> Self {
        let hash_input = hash_input(&declared);
        let mut hasher = DefaultHasher::new();
        hash_input.hash(&mut hasher);
        let has_api_key = declared.credentials_for(CredentialRole::ApiKey).next().is_some();
        let may_clash =
            matches!(&declared.declaration, Declaration::Client(client) if may_clash_beyond_its_id(client));
        Self {
            declared,
            location: location.cloned(),
            hash_input,
            digest: hasher.finish(),
            may_clash_beyond_its_id: has_api_key || may_clash,
            reusable_entry: None,
        }
    }

    /// The team whose files declare the object.
    pub fn team_in_files(&self) -> Option<&Path> {
        self.location.as_ref()?.team_name()
    }

    /// Whether this declaration may revive the `retired` record. A team must not get the tokens of a client
    /// that was removed from somebody else's files.
    pub fn has_authority_to_revive(&self, retired: &Record) -> bool {
        let Origin::File { path, .. } = &retired.declared.origin else { return false };
        self.location.as_ref().is_none_or(|location| location.has_authority_over(path))
    }
}

impl Deref for DesiredObject {
    type Target = DeclaredObject;

    fn deref(&self) -> &DeclaredObject {
        &self.declared
    }
}

/// This text must not change between versions, or old and new replicas would disagree about the same files.
fn hash_input(declared: &DeclaredObject) -> Box<str> {
    if declared.origin == Origin::BuiltIn {
        return Box::default();
    }
    let mut item = json!([
        declared.declaration.key().0,
        declared.declaration,
        declared.secret_identities_and_expiries(CredentialRole::Secret),
        declared.secret_identities_and_expiries(CredentialRole::ApiKey)
    ]);
    item.sort_all_objects();
    let ban = if declared.held_back_ban().is_some() { "disabled" } else { "" };
    [&item.to_string(), ban].concat().into()
}
