use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::model::{
    Api, Blacklist, Client, Credential, CredentialRole, LocalUser, PreviousOwner, Provider, Rule, Scope,
    SecretIdentity, Timestamp, Whitelist, WithdrawnSecret, display_as_serialized, is_default,
};

/// An object of the registry, whoever wrote it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Declaration {
    Scope(Arc<Scope>),
    Client(Arc<Client>),
    Whitelist(Arc<Whitelist>),
    Blacklist(Arc<Blacklist>),
    User(Arc<LocalUser>),
    Provider(Arc<Provider>),
    Api(Arc<Api>),
    Rule(Arc<Rule>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ObjectKind {
    Scope,
    Client,
    Whitelist,
    Blacklist,
    User,
    IdentityProvider,
    Api,
    Rule,
}

impl ObjectKind {
    /// Tokens are bound to these, so removing one cuts somebody off.
    pub const TOKEN_OWNERS: [Self; 2] = [Self::Client, Self::User];
}

display_as_serialized!(ObjectKind);

impl Declaration {
    /// What identifies it in files.
    pub fn key(&self) -> (ObjectKind, &str) {
        match self {
            Self::Scope(scope) => (ObjectKind::Scope, &scope.name),
            Self::Client(client) => (ObjectKind::Client, &client.client_id),
            Self::Whitelist(whitelist) => (ObjectKind::Whitelist, &whitelist.client_id),
            Self::Blacklist(blacklist) => (ObjectKind::Blacklist, &blacklist.uri),
            Self::User(user) => (ObjectKind::User, user.sub()),
            Self::Provider(provider) => (ObjectKind::IdentityProvider, &provider.id),
            Self::Api(api) => (ObjectKind::Api, &api.name),
            Self::Rule(rule) => (ObjectKind::Rule, &rule.name),
        }
    }

    pub fn from_json(kind: ObjectKind, json: &str) -> serde_json::Result<Self> {
        match kind {
            ObjectKind::Scope => serde_json::from_str(json).map(Self::Scope),
            ObjectKind::Client => serde_json::from_str(json).map(Self::Client),
            ObjectKind::Whitelist => serde_json::from_str(json).map(Self::Whitelist),
            ObjectKind::Blacklist => serde_json::from_str(json).map(Self::Blacklist),
            ObjectKind::User => serde_json::from_str(json).map(Self::User),
            ObjectKind::IdentityProvider => serde_json::from_str(json).map(Self::Provider),
            ObjectKind::Api => serde_json::from_str(json).map(Self::Api),
            ObjectKind::Rule => serde_json::from_str(json).map(Self::Rule),
        }
    }
}

/// Who owns an object. Files prune only what files own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Origin {
    /// `path` is relative to `--config`, so that it is the same on every machine.
    File {
        path: String,
        line: u32,
    },
    Api,
    Registration,
    BuiltIn,
}

impl Origin {
    pub fn is_file(&self) -> bool {
        matches!(self, Self::File { .. })
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File { path, line } => write!(f, "{}:{line}", path.escape_debug()),
            Self::Api => f.write_str("the API"),
            Self::Registration => f.write_str("dynamic registration"),
            Self::BuiltIn => f.write_str("built in"),
        }
    }
}

/// A declaration with its secrets resolved, ready to store.
#[derive(Clone, Debug)]
pub struct DeclaredObject {
    pub declaration: Declaration,
    pub credentials: Vec<Credential>,
    pub origin: Origin,
    pub notes: ObjectNotes,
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

/// Rows refer to an object by this, never by name. It is never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RecordId(pub i64);

/// Every token is bound to its owner's epoch, so drawing a new one ends them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Epoch(pub i64);

impl Epoch {
    pub fn random() -> Self {
        Self(rand::random())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retirement {
    /// Until then, putting the object back revives its tokens.
    pub undo_until: Timestamp,
}

impl Retirement {
    /// Of what was deleted through an API.
    pub const FINAL: Self = Self { undo_until: Timestamp(0) };
    /// Of a scope with `roles` or a usage limit that left the files. Its row is never swept, since it is what
    /// keeps the APIs' clients from having the bare name without those restrictions. The time is the year 9999.
    pub const WITHHELD: Self = Self { undo_until: Timestamp(253_370_764_800) };
}

/// A stored object.
#[derive(Clone, Debug)]
pub struct Record {
    pub id: RecordId,
    pub declared: DeclaredObject,
    pub epoch: Epoch,
    /// Switched off by an operator. No reload undoes it.
    pub disabled: bool,
    pub retirement: Option<Retirement>,
    pub created_at: Timestamp,
    /// Set for a client that registered itself, until it is first used.
    pub unused_until: Option<Timestamp>,
}

impl Record {
    pub fn new(id: RecordId, declared: DeclaredObject, epoch: Epoch, created_at: Timestamp) -> Self {
        Self { id, declared, epoch, disabled: false, retirement: None, created_at, unused_until: None }
    }
}
