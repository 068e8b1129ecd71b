//! The service `verify_jwt`, which verifies JWTs from other issuers.

use serde::{Deserialize, Serialize};

use crate::{Error, Host, Object, Result, Value};

/// An issuer whose JWTs the plugin accepts. By default its keys are found through OpenID discovery.
///
/// The server fetches from these addresses, so take them from the settings, never from a token.
#[derive(Clone, Debug, Serialize)]
#[must_use]
pub struct JwtIssuer {
    issuer: String,
    audience: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    jwks_uri: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    jwks: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ca_file: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bearer_file: Option<String>,
}

impl JwtIssuer {
    /// Accepts tokens whose `iss` is `issuer` and whose `aud` contains any one of `audience`.
    pub fn new(issuer: impl Into<String>, audience: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let audience = audience.into_iter().map(Into::into).collect();
        Self { issuer: issuer.into(), audience, jwks_uri: None, jwks: None, ca_file: None, bearer_file: None }
    }

    /// Fetches the keys from this URL, without discovery.
    pub fn jwks_uri(self, uri: impl Into<String>) -> Self {
        Self { jwks_uri: Some(uri.into()), ..self }
    }

    /// Uses this JWK Set, `{"keys": […]}`, and fetches nothing.
    pub fn jwks(self, keys: Value) -> Self {
        Self { jwks: Some(keys), ..self }
    }

    /// Trusts the certificates in this file when fetching. The path is relative to the config file.
    pub fn ca_file(self, path: impl Into<String>) -> Self {
        Self { ca_file: Some(path.into()), ..self }
    }

    /// Sends the bearer token in this file when fetching. The path is relative to the config file.
    pub fn bearer_file(self, path: impl Into<String>) -> Self {
        Self { bearer_file: Some(path.into()), ..self }
    }
}

impl Host {
    /// Verifies a JWT, and returns its claims or the reason why it is invalid. The outer `Err` means that the
    /// service failed, for example because the keys cannot be fetched.
    ///
    /// The server checks an asymmetric signature, `iss`, `aud`, a required `exp`, `nbf` and `iat`, allowing
    /// 60 seconds of clock skew. The plugin must decide which subjects to accept, and whether to refuse a
    /// replay.
    ///
    /// ```
    /// # use grantry_plugin::{Allow, Decision, Deny, Host, JwtIssuer, Result};
    /// fn decide(host: &Host, token: &str) -> Result<Decision> {
    ///     let ci = JwtIssuer::new("https://ci.example", ["https://auth.example"]);
    ///     Ok(match host.verify_jwt(token, &ci)? {
    ///         Ok(claims) if claims.get("sub").is_some_and(|sub| sub == "deploy") => Allow::new().into(),
    ///         Ok(_) => Deny::new("invalid_grant").description("another job's token").into(),
    ///         Err(reason) => Deny::new("invalid_grant").description(reason).into(),
    ///     })
    /// }
    /// ```
    pub fn verify_jwt(&self, token: &str, issuer: &JwtIssuer) -> Result<Result<Object, String>> {
        #[derive(Serialize)]
        struct Params<'a> {
            token: &'a str,
            #[serde(flatten)]
            issuer: &'a JwtIssuer,
        }

        #[derive(Deserialize)]
        struct VerifyJwtResult {
            valid: bool,
            claims: Option<Object>,
            reason: Option<String>,
        }

        match self.call(c"verify_jwt", &Params { token, issuer })? {
            VerifyJwtResult { valid: true, claims: Some(claims), .. } => Ok(Ok(claims)),
            VerifyJwtResult { valid: false, reason, .. } => Ok(Err(reason.unwrap_or_default())),
            VerifyJwtResult { .. } => Err(Error::internal("verify_jwt: the reply is malformed")),
        }
    }
}
