//! The `grant` message.

use std::collections::BTreeMap;
use std::fmt;

use serde::Deserialize;

use crate::Client;

/// A token request from a client that is allowed this grant type.
///
/// `Debug` shows only the names of the parameters, since their values are often credentials.
#[derive(Clone, Deserialize)]
#[non_exhaustive]
pub struct GrantRequest {
    /// The requested grant type.
    pub grant_type: String,
    /// The client that sent the request.
    pub client: Client,
    /// The form parameters that were sent once, without the client's credentials.
    #[serde(default)]
    pub parameters: BTreeMap<String, String>,
    /// The form parameters that were sent more than once.
    #[serde(default)]
    pub parameter_lists: BTreeMap<String, Vec<String>>,
    /// The requested scopes, or else the client's defaults. The client is allowed all of them.
    #[serde(default)]
    pub scopes: Vec<String>,
    /// The requested `resource` values.
    #[serde(default)]
    pub resources: Vec<String>,
    /// The HTTP request behind this call.
    #[serde(default)]
    pub request: RequestInfo,
    /// The server's time, in Unix seconds.
    pub now: i64,
}

impl GrantRequest {
    /// A parameter that was sent exactly once. An empty one counts as absent (RFC 6749, section 3.2).
    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// Every value of a parameter, in the order sent, whether it was sent once or several times.
    pub fn parameter_values(&self, name: &str) -> impl Iterator<Item = &str> + use<'_> {
        let values = self.parameters.get(name).into_iter();
        let values = values.chain(self.parameter_lists.get(name).into_iter().flatten());
        values.map(String::as_str).filter(|value| !value.is_empty())
    }
}

impl fmt::Debug for GrantRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GrantRequest")
            .field("grant_type", &self.grant_type)
            .field("client", &self.client)
            .field("parameters", &self.parameters.keys())
            .field("parameter_lists", &self.parameter_lists.keys())
            .field("scopes", &self.scopes)
            .field("resources", &self.resources)
            .field("request", &self.request)
            .field("now", &self.now)
            .finish()
    }
}

/// Where a token request came from.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct RequestInfo {
    /// The server's id for the request.
    pub id: String,
    /// The caller's address, if the server knows it.
    pub ip: Option<String>,
}
