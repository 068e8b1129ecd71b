//! Audit events: who changed or revoked what. An event never contains a secret or a token.

use schemars::JsonSchema;
use serde::Serialize;

use crate::model::{Attribution, Timestamp};

/// The `tracing` target of audit events, which are logged at every log level.
pub(super) const TARGET: &str = "grantry::audit";

/// Who caused an audit event, and how.
#[derive(Clone, Default, Serialize, JsonSchema)]
pub struct Actor {
    /// A user's `sub`, a client's id, a system account or a replica's name. Empty for an unauthenticated caller.
    pub by: String,
    /// The username at that time, if the actor is a user.
    pub by_name: Option<String>,
    /// How the action was taken: `api`, `protocol`, `registration`, `command` or `server`.
    pub via: String,
    /// If a user made the call, the client whose token they used.
    pub through: Option<String>,
    pub request_id: Option<String>,
    pub ip: Option<String>,
}

/// An entry of the audit trail.
#[derive(Clone, Serialize, JsonSchema)]
#[schemars(rename = "AuditEvent")]
pub struct AuditEvent {
    pub at: Timestamp,
    /// What was done, such as `client.update`.
    pub action: String,
    /// The name of the object that the action was applied to.
    pub target: String,
    pub detail: Option<String>,
    /// The `sub` of the user whose account, token or grant the action was applied to. It may be null if that user is
    /// the actor.
    pub user: Option<String>,
    /// That user's username at that time.
    pub user_name: Option<String>,
    #[serde(flatten)]
    pub actor: Actor,
}

impl Actor {
    /// The system account that runs this command. The name comes from the environment and is not verified: whoever
    /// runs the command could write to the database anyway.
    pub fn of_command() -> Self {
        let account = ["SUDO_USER", "USER"].into_iter().find_map(|name| std::env::var(name).ok());
        let account = account.unwrap_or_else(|| format!("uid {}", rustix::process::getuid().as_raw()));
        let by = format!("{account}@{}", rustix::system::uname().nodename().to_string_lossy());
        Self { by, via: "command".into(), ..Self::default() }
    }

    /// The server itself, for actions that no request caused.
    pub fn of_server(replica: &str) -> Self {
        Self { by: replica.to_owned(), via: "server".into(), ..Self::default() }
    }

    /// An event in which this actor applied `action` to `target`.
    pub fn event(&self, action: impl Into<String>, target: impl Into<String>, at: Timestamp) -> AuditEvent {
        AuditEvent {
            at,
            action: action.into(),
            target: target.into(),
            detail: None,
            user: None,
            user_name: None,
            actor: self.clone(),
        }
    }
}

impl AuditEvent {
    /// Adds a description to the event, unless it is empty.
    pub fn detail(self, detail: impl Into<String>) -> Self {
        Self { detail: Some(detail.into()).filter(|detail| !detail.is_empty()), ..self }
    }

    /// Names the user whose account, token or grant the action was applied to.
    pub fn about_user(self, sub: &str, username: &str) -> Self {
        Self { user: Some(sub.to_owned()), user_name: Some(username.to_owned()), ..self }
    }

    pub fn attribution(&self) -> Attribution {
        let Actor { by, by_name, via, .. } = self.actor.clone();
        Attribution { at: self.at, by, by_name, via }
    }

    /// Whether this process has a log. A command has none, so a server logs the command's events later.
    pub fn process_has_log() -> bool {
        tracing::dispatcher::has_been_set()
    }

    pub fn log(&self) {
        let Self { at, action, target, detail, user, user_name, actor } = self;
        let Actor { by, by_name, via, through, request_id, ip } = actor;
        let at = at.to_string();
        tracing::info!(target: TARGET, action, object = target, detail, user, user_name, by, by_name, via, through, request_id, ip, at, "audit");
    }
}
