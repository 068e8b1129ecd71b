//! The kinds of object that can be declared, and who owns each object.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::model::{
    Api, Blacklist, Client, LocalUser, Provider, Rule, Scope, Whitelist, display_as_serialized,
};

/// The contents of a declared object, whether it comes from a file or from an API.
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

impl Declaration {
    /// The kind and the name, which together identify the object in the files.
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

    /// Like `==`, but immediate for two clients that share their memory, as unchanged ones do.
    pub fn is_same_as(&self, other: &Self) -> bool {
        matches!((self, other), (Self::Client(left), Self::Client(right)) if Arc::ptr_eq(left, right))
            || self == other
    }

    /// Parses the JSON that a declaration of this kind serializes to.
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

/// The kind of a declared object. The serialized name is stored in the database.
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
    /// The kinds that tokens are bound to. Removing such an object invalidates its tokens.
    pub const TOKEN_OWNERS: [Self; 2] = [Self::Client, Self::User];
}

display_as_serialized!(ObjectKind);

/// Where an object was declared, and so who owns it. A reload removes only objects that came from files.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Origin {
    /// A config file. `path` is relative to `--config`, so that it is the same on every machine.
    File {
        path: String,
        line: u32,
    },
    /// One of the admin APIs.
    Api,
    /// Dynamic client registration.
    Registration,
    BuiltIn,
}

impl Origin {
    pub fn is_file(&self) -> bool {
        matches!(self, Self::File { .. })
    }

    /// The path of the file, if the origin is one.
    pub fn path(&self) -> Option<&str> {
        match self {
            Self::File { path, .. } => Some(path),
            _ => None,
        }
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
