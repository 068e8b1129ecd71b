//! Why no token is issued.

use grantry_plugin::{Client, Decision, Deny, Error, Host, Level, Result};

/// The ways in which an exchange can end without a token.
pub(crate) enum Refusal {
    /// An OAuth error whose description the client sees.
    Denied { error: &'static str, description: String },
    /// A subject or actor token that is not accepted. Only the log gets the reason, so that a client cannot
    /// probe other clients' tokens.
    InvalidToken { parameter: &'static str, reason: String },
    /// A host service failed.
    HostError(Error),
}

impl Refusal {
    pub fn new(error: &'static str, description: impl Into<String>) -> Self {
        Self::Denied { error, description: description.into() }
    }

    pub fn invalid_request(description: impl Into<String>) -> Self {
        Self::new("invalid_request", description)
    }

    pub fn token(parameter: &'static str, reason: impl Into<String>) -> Self {
        Self::InvalidToken { parameter, reason: reason.into() }
    }

    pub fn into_decision(self, client: &Client, host: &Host) -> Result<Decision> {
        match self {
            Self::Denied { error, description } => Ok(Deny::new(error).description(description).into()),
            Self::InvalidToken { parameter, reason } => {
                host.log(Level::Warn, format!("the {parameter} of client {:?} {reason}", client.client_id));
                // RFC 8693, section 2.2.2, requires invalid_request here, not invalid_grant.
                let description = format!("the {parameter} is invalid, or this client may not use it so");
                Self::invalid_request(description).into_decision(client, host)
            }
            Self::HostError(error) => Err(error),
        }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::HostError(error)
    }
}
