//! A declaration together with everything that is stored beside it: credentials, origin and notes.

use serde::{Deserialize, Serialize};

use crate::model::{
    Credential, CredentialRole, Declaration, ObjectKind, Origin, SecretIdentity, Timestamp, UndoPeriod,
    WithdrawnSecret, is_default,
};

/// A declaration with its secrets resolved, ready to store.
#[derive(Clone, Debug)]
pub struct DeclaredObject {
    pub declaration: Declaration,
    pub credentials: Vec<Credential>,
    pub origin: Origin,
    pub notes: ObjectNotes,
}

impl DeclaredObject {
    pub fn new(declaration: Declaration, credentials: Vec<Credential>, origin: Origin) -> Self {
        Self { declaration, credentials, origin, notes: ObjectNotes::default() }
    }

    pub fn credentials_for(&self, role: CredentialRole) -> impl Iterator<Item = &Credential> {
        self.credentials.iter().filter(move |credential| credential.role == role)
    }

    /// Its secrets of one role as files can tell them apart, in no particular order.
    pub fn credential_set(&self, role: CredentialRole) -> Vec<(SecretIdentity, Option<Timestamp>)> {
        let declared = self.credentials_for(role).filter(|one| one.replaced_at.is_none());
        let mut set: Vec<_> = declared.map(|one| (one.identity(), one.expires)).collect();
        set.sort_unstable();
        set
    }
}

/// What is kept about an object besides its declaration and its credentials.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ObjectNotes {
    #[serde(skip_serializing_if = "is_default")]
    pub creator: Option<String>,
    /// A whitelist entry's client, by its row: a later client of the same name does not inherit the entry.
    #[serde(skip_serializing_if = "is_default")]
    pub client: Option<i64>,
    /// Where it was imported from.
    #[serde(skip_serializing_if = "is_default")]
    pub source: Option<String>,
    /// It is a client whose id is the URL of its metadata.
    #[serde(skip_serializing_if = "is_default")]
    pub from_document: bool,
    /// The secrets that the files took from it, which a revert brings back.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub withdrawn_secrets: Vec<WithdrawnSecret>,
    /// What it was before a file took it over, which a revert brings back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub previous_owner: Option<Box<PreviousOwner>>,
}

/// An object as it was before a file took it over from an API.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PreviousOwner {
    declaration: serde_json::Value,
    credentials: Vec<Credential>,
    origin: Origin,
    notes: ObjectNotes,
    pub undo: UndoPeriod,
}

impl PreviousOwner {
    pub fn new(declared: &DeclaredObject, undo: UndoPeriod) -> Self {
        Self {
            declaration: serde_json::json!(declared.declaration),
            credentials: declared.credentials.clone(),
            origin: declared.origin.clone(),
            notes: ObjectNotes {
                withdrawn_secrets: Vec::new(),
                previous_owner: None,
                ..declared.notes.clone()
            },
            undo,
        }
    }

    /// The object that was taken over, which is of this kind.
    pub fn declared(&self, kind: ObjectKind) -> serde_json::Result<DeclaredObject> {
        Ok(DeclaredObject {
            declaration: Declaration::from_json(kind, &self.declaration.to_string())?,
            credentials: self.credentials.clone(),
            origin: self.origin.clone(),
            notes: self.notes.clone(),
        })
    }
}
