//! Who disabled or revoked something, and when. It is stored beside what it describes, so that a refusal can name its
//! cause after the audit trail has dropped the event.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Timestamp, describe_user};

/// Who did something, and when.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Attribution {
    pub at: Timestamp,
    /// A user's `sub`, a client's id, a system account or a replica's name.
    pub by: String,
    /// The username, if a user did it.
    pub by_name: Option<String>,
    /// How it was done: `api`, `protocol`, `registration`, `command` or `server`.
    pub via: String,
}

impl Attribution {
    /// For something that has no actor of its own, such as the revocation that follows a logout.
    pub fn without_actor(at: Timestamp) -> Self {
        Self { at, by: String::new(), by_name: None, via: String::new() }
    }
}

/// As in `by "alice" at 2030-01-01T12:00:00Z`.
impl fmt::Display for Attribution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { at, by, by_name, via } = self;
        match (by_name, via.as_str()) {
            _ if by.is_empty() => write!(f, "at {at}"),
            (Some(username), _) => write!(f, "by user {} at {at}", describe_user(username, by)),
            (None, "command") => write!(f, "by {by:?} on the command line at {at}"),
            (None, "server") => write!(f, "by the server {by:?} at {at}"),
            (None, _) => write!(f, "by client {by:?} at {at}"),
        }
    }
}

/// Why a client or user is refused while the emergency stop holds. The text completes a sentence that begins with the
/// client or user. `stop` is `None` for a stop that was imported, or that an earlier version stored.
pub fn describe_emergency_stop(stop: Option<&Attribution>) -> String {
    match stop {
        Some(stop) => format!("is disabled by an emergency stop, made {stop}"),
        None => "is disabled by an emergency stop".into(),
    }
}

/// What revoked a token, a grant, or all tokens of a client or user.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RevocationNote {
    pub occasion: RevocationOccasion,
    pub attribution: Attribution,
}

/// The action that led to a revocation. The serialized name is stored in the database.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RevocationOccasion {
    /// Somebody asked for exactly this revocation.
    Request,
    /// Somebody revoked the tokens of every client and user.
    Everybody,
    Logout,
    /// A code or a refresh token was used a second time.
    Replay,
    AccessWithdrawn,
    ApprovalWithdrawn,
    /// A client was changed in a way that ends its tokens, such as making it public.
    ClientChanged,
    Unlinked,
    /// Somebody signed in with the same `sub` from another issuer, or by another claim.
    OtherAuthority,
}

impl RevocationNote {
    /// Adds who, when and why to a statement such as "the token was revoked". `note` is `None` for a revocation that
    /// was imported, or that an earlier version stored.
    pub fn complete(statement: &str, note: Option<&Self>) -> String {
        let Some(Self { occasion, attribution }) = note else { return statement.to_owned() };
        let occasion = match occasion {
            RevocationOccasion::Request => "",
            RevocationOccasion::Everybody => ", together with those of every client and user",
            RevocationOccasion::Logout => ", when its session was signed out",
            RevocationOccasion::Replay => ", because a code or refresh token was used a second time",
            RevocationOccasion::AccessWithdrawn => ", when the client's access was withdrawn",
            RevocationOccasion::ApprovalWithdrawn => ", when its approval was withdrawn",
            RevocationOccasion::ClientChanged => ", with a change to the client that ends its tokens",
            RevocationOccasion::Unlinked => ", when the user was unlinked from their identity provider",
            RevocationOccasion::OtherAuthority => ", when that `sub` signed in from another issuer or claim",
        };
        format!("{statement} {attribution}{occasion}")
    }
}
