//! A declaration together with everything that is stored beside it: credentials, origin and notes.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::model::{
    Credential, CredentialRole, Declaration, HeldBackBan, ObjectKind, Origin, PlatformRestriction,
    SecretIdentity, Timestamp, UndoPeriod, WithdrawnSecret, is_default,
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

    /// Why the object is disabled, if it is a client of a held-back team that the platform's files forbid.
    pub fn held_back_ban(&self) -> Option<&HeldBackBan> {
        self.notes.restriction.as_ref()?.ban.as_ref()
    }

    pub fn credentials_for(&self, role: CredentialRole) -> impl Iterator<Item = &Credential> {
        self.credentials.iter().filter(move |credential| credential.role == role)
    }

    /// The identity and expiry of each secret with this role, except replaced secrets. The result is sorted, so that
    /// two sets can be compared.
    pub fn secret_identities_and_expiries(
        &self,
        role: CredentialRole,
    ) -> Vec<(SecretIdentity, Option<Timestamp>)> {
        let declared = self.credentials_for(role).filter(|secret| secret.replaced_at.is_none());
        let mut set: Vec<_> = declared.map(|secret| (secret.identity(), secret.expires)).collect();
        set.sort_unstable();
        set
    }
}

/// What is stored about an object besides its declaration and its credentials.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ObjectNotes {
    /// Who created a whitelist entry through an API.
    #[serde(skip_serializing_if = "is_default")]
    pub creator: Option<String>,
    /// The `RecordId` of a whitelist entry's client. A later client with the same name does not inherit the entry.
    #[serde(rename = "client", skip_serializing_if = "is_default")]
    pub client_record_id: Option<i64>,
    /// Where the object was imported from.
    #[serde(skip_serializing_if = "is_default")]
    pub source: Option<String>,
    /// Whether the object is a client whose id is the URL of its metadata document.
    #[serde(skip_serializing_if = "is_default")]
    pub from_document: bool,
    /// The secrets that a change to the files removed. A revert restores them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub withdrawn_secrets: Vec<WithdrawnSecret>,
    /// The object as it was before a file adopted it. A revert restores it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub previous_owner: Option<Box<PreviousOwner>>,
    /// What the platform has taken from the client while its team is held back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub restriction: Option<Box<PlatformRestriction>>,
    /// Whether the client has been accepted as a team's, under the platform's limits. Version 0.1.0 did not check those.
    #[serde(skip_serializing_if = "is_default")]
    pub has_passed_team_limits: bool,
    /// The held-back teams that declare the client's id too. If one of them gets the id later, it gets a new client.
    #[serde(skip_serializing_if = "is_default")]
    pub rival_teams: BTreeSet<String>,
}

/// An object as it was before a file adopted it from an API.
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

    /// Rebuilds the object that was adopted. `kind` is the kind of that object.
    pub fn object_before_adoption(&self, kind: ObjectKind) -> serde_json::Result<DeclaredObject> {
        Ok(DeclaredObject {
            declaration: Declaration::from_json(kind, &self.declaration.to_string())?,
            credentials: self.credentials.clone(),
            origin: self.origin.clone(),
            notes: self.notes.clone(),
        })
    }
}
