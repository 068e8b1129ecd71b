//! Who changed or revoked what. An event never holds a secret or a token.

use schemars::JsonSchema;
use serde::Serialize;

use crate::model::Timestamp;

pub(super) const TARGET: &str = "grantry::audit";

#[derive(Clone, Default, Serialize, JsonSchema)]
pub struct Actor {
    /// A user's `sub`, a client's id, a system account or a replica. Empty for a stranger.
    pub by: String,
    /// `api`, `protocol`, `registration`, `command` or `server`.
    pub via: String,
    /// The client whose token a user's call carried.
    pub through: Option<String>,
    pub request_id: Option<String>,
    pub ip: Option<String>,
}

#[derive(Clone, Serialize, JsonSchema)]
#[schemars(rename = "AuditEvent")]
pub struct AuditEvent {
    pub at: Timestamp,
    /// Such as `client.update`.
    pub action: String,
    pub target: String,
    pub detail: Option<String>,
    #[serde(flatten)]
    pub actor: Actor,
}

impl Actor {
    /// Whoever runs this process, by the environment's word: they could write to the database anyway.
    pub fn of_command() -> Self {
        let account = ["SUDO_USER", "USER"].into_iter().find_map(|name| std::env::var(name).ok());
        let account = account.unwrap_or_else(|| format!("uid {}", rustix::process::getuid().as_raw()));
        let by = format!("{account}@{}", rustix::system::uname().nodename().to_string_lossy());
        Self { by, via: "command".into(), ..Self::default() }
    }

    pub fn of_server(replica: &str) -> Self {
        Self { by: replica.to_owned(), via: "server".into(), ..Self::default() }
    }

    pub fn event(&self, action: impl Into<String>, target: impl Into<String>, at: Timestamp) -> AuditEvent {
        AuditEvent { at, action: action.into(), target: target.into(), detail: None, actor: self.clone() }
    }
}

impl AuditEvent {
    pub fn detail(self, detail: impl Into<String>) -> Self {
        Self { detail: Some(detail.into()).filter(|detail| !detail.is_empty()), ..self }
    }

    /// A command has no log. A server writes its events to its own.
    pub fn can_be_logged() -> bool {
        tracing::dispatcher::has_been_set()
    }

    pub fn log(&self) {
        let Self { at, action, target, detail, actor: Actor { by, via, through, request_id, ip } } = self;
        let at = at.to_string();
        tracing::info!(target: TARGET, action, object = target, detail, by, via, through, request_id, ip, at, "audit");
    }
}
