//! The messages to a token format.

use serde::Deserialize;

use crate::{Client, Object};

/// A request to write an access token.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct MintRequest {
    /// Which of the plugin's formats to write.
    pub format: String,
    /// The claims as a JWT would carry them: `iss`, `sub`, `aud` (a string or a list), `exp` and `iat`
    /// (Unix seconds), a random `jti`, `scope`, `client_id`, and any that the grant added.
    pub claims: Object,
    /// The client that will get the token.
    pub client: Client,
}

/// A request for the keys that verify a format's tokens.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct KeysRequest {
    /// The format whose keys are requested.
    pub format: String,
}
