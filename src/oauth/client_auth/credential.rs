//! Reads from a request how its client authenticates. Nothing is verified here.

use super::{
    assertion::JWT_BEARER,
    authentication_failed,
    basic::{self, BasicCredentials},
};
use crate::oauth::{ClientRequest, ErrorCode, Refusal};

/// The credential by which a request authenticates its client.
pub enum PresentedCredential<'r> {
    /// A signed JWT in `client_assertion`: `private_key_jwt` or `client_secret_jwt`.
    Assertion(&'r str),
    /// An id and a secret in the `Authorization` header: `client_secret_basic`. Holds each way to decode them.
    Basic(Vec<BasicCredentials>),
    /// `client_id` in the form, with `client_secret` (`client_secret_post`) or, from a public client, without.
    Form(BasicCredentials),
    /// The request does not name a client.
    Absent,
}

impl<'r> PresentedCredential<'r> {
    /// Refuses a request whose credentials are malformed or contradict each other.
    pub fn from_request(request: &ClientRequest<'r>) -> Result<Self, Refusal> {
        let basic_header = request.authorization.and_then(|header| basic::strip_scheme("Basic", header));
        let has_secret = basic_header.is_some() || request.parameters.all("client_secret").next().is_some();

        let assertion_type = request.parameters.get("client_assertion_type")?;
        let assertion = request.parameters.get("client_assertion")?;
        if assertion_type.is_some() || assertion.is_some() {
            // RFC 6749 section 2.3: a request uses only one method of authentication.
            if has_secret {
                return Err(Refusal::new(
                    ErrorCode::InvalidClient,
                    "send an assertion or a secret, not both",
                ));
            }
            return match (assertion_type, assertion) {
                (Some(JWT_BEARER), Some(jwt)) => Ok(Self::Assertion(jwt)),
                _ => Err(Refusal::new(
                    ErrorCode::InvalidClient,
                    format!("send client_assertion together with client_assertion_type={JWT_BEARER}"),
                )),
            };
        }

        let form_id = request.parameters.get("client_id")?;
        let form_secret = request.parameters.get("client_secret")?;
        match (basic_header, form_id) {
            (Some(encoded), _) => basic_candidates(encoded, form_id, form_secret).map(Self::Basic),
            (None, Some(id)) => Ok(Self::Form(BasicCredentials {
                id: id.to_owned(),
                secret: form_secret.unwrap_or_default().to_owned(),
            })),
            (None, None) => Ok(Self::Absent),
        }
    }
}

/// The ways to decode Basic credentials that agree with the id and the secret in the form, if it has them.
fn basic_candidates(
    encoded: &[u8],
    form_id: Option<&str>,
    form_secret: Option<&str>,
) -> Result<Vec<BasicCredentials>, Refusal> {
    let mut candidates = basic::client_credential_candidates(encoded)
        .map_err(|_| authentication_failed("the Basic credentials are not base64 of id:secret"))?;

    candidates.retain(|candidate| form_id.is_none_or(|id| id == candidate.id));
    if candidates.is_empty() {
        return Err(Refusal::invalid_request("client_id differs from the id in the Basic credentials"));
    }

    candidates.retain(|candidate| form_secret.is_none_or(|secret| secret == candidate.secret));
    if candidates.is_empty() {
        return Err(Refusal::invalid_request(
            "client_secret differs from the secret in the Basic credentials; send one of them, not both",
        ));
    }
    Ok(candidates)
}
