//! Client authentication (RFC 6749 section 2.3).
//!
//! `credential` reads how the request authenticates, and `secret` or `assertion` verifies it. Clients are in memory,
//! so only an assertion (for the replay cache) and a request that names no client query the database.

pub(super) mod assertion;
pub mod basic;
pub(super) mod client_keys;
mod credential;
pub(super) mod rate_limit;
mod secret;

use std::{ops::Deref, slice, sync::Arc};

use self::{basic::BasicCredentials, credential::PresentedCredential, secret::SecretCheck};
use super::{ClientRequest, Engine, ErrorCode, Parameters, Refusal, tokens::record::find_record};
use crate::{
    crypto::unverified_claims,
    model::{AuthMethod, LegacyOption, RefusalCause, Timestamp},
    registry::RegisteredClient,
};

/// The parameters that authenticate a client. They are never stored or passed to a plugin.
pub const CREDENTIAL_PARAMETERS: [&str; 4] =
    ["client_id", "client_secret", "client_assertion", "client_assertion_type"];

/// A client that proved who it is, or that needs no proof: a public client, or one with an [`AuthExemption`]. Only this
/// module can construct one.
pub struct AuthenticatedClient(Arc<RegisteredClient>);

impl Deref for AuthenticatedClient {
    type Target = Arc<RegisteredClient>;

    fn deref(&self) -> &Arc<RegisteredClient> {
        &self.0
    }
}

/// The credentials that an endpoint lets a request leave out.
#[derive(Clone, Copy)]
pub struct AuthExemption<'a> {
    /// A client with this `legacy` option may leave out its secret.
    option: Option<LegacyOption>,
    /// If the request has no client id, the client is the one that this token was issued to.
    token: Option<&'a str>,
}

impl<'a> AuthExemption<'a> {
    pub const NONE: Self = Self { option: None, token: None };

    pub fn for_legacy_option(option: LegacyOption, token: Option<&'a str>) -> Self {
        Self { option: Some(option), token }
    }
}

/// The refusal for a failed authentication. Its description is the same for every cause, so that an unauthenticated
/// caller learns nothing. `reason` goes to the log.
pub(super) fn authentication_failed(reason: impl ToString) -> Refusal {
    Refusal::new(ErrorCode::InvalidClient, "client authentication failed").because(reason)
}

/// Like [`authentication_failed`], for a cause that a declaration may have decided.
fn authentication_failed_by(cause: RefusalCause) -> Refusal {
    authentication_failed("").caused_by(cause)
}

/// Authenticates the client of a request, and counts the request against the client's rate limit.
pub async fn authenticate(
    engine: &Engine,
    request: &ClientRequest<'_>,
    exemption: AuthExemption<'_>,
    now: Timestamp,
) -> Result<AuthenticatedClient, Refusal> {
    match verify_credential(engine, request, exemption, now).await {
        Ok(client) => Ok(AuthenticatedClient(client)),
        Err(refusal) if refusal.code == ErrorCode::InvalidClient => {
            Err(request.parameters.add_hint(refusal, &CREDENTIAL_PARAMETERS))
        }
        Err(refusal) => Err(refusal),
    }
}

async fn verify_credential(
    engine: &Engine,
    request: &ClientRequest<'_>,
    exemption: AuthExemption<'_>,
    now: Timestamp,
) -> Result<Arc<RegisteredClient>, Refusal> {
    let secret_check = SecretCheck { engine, request, exempting_option: exemption.option, now };
    match PresentedCredential::from_request(request)? {
        PresentedCredential::Assertion(jwt) => {
            let client = assertion::verify(engine, request, jwt, now).await?;
            rate_limit::count_and_check(engine, &client, None)?;
            Ok(client)
        }
        PresentedCredential::Basic(candidates) => {
            secret_check.verify(AuthMethod::ClientSecretBasic, &candidates).await
        }
        PresentedCredential::Form(credentials) => {
            secret_check.verify(AuthMethod::ClientSecretPost, slice::from_ref(&credentials)).await
        }
        PresentedCredential::Absent => {
            let id = client_id_of_token(engine, exemption.token).await?;
            secret_check.verify(AuthMethod::None, &[BasicCredentials { id, secret: String::new() }]).await
        }
    }
}

/// The id of the client that `token` was issued to, for a request that names no client.
async fn client_id_of_token(engine: &Engine, token: Option<&str>) -> Result<String, Refusal> {
    let no_client = || {
        authentication_failed(
            "the request has neither Basic credentials nor a client_id, nor a token that is known",
        )
    };
    let token = token.ok_or_else(no_client)?;
    let record = find_record(engine, token).await?.map_err(|_| no_client())?;
    let client = engine.registry.client_by_record_id(record.client.id).ok_or_else(no_client)?;
    Ok(client.client_id.clone())
}

/// The client id that a form states, in `client_id` or as the `sub` of its assertion. It is not verified.
pub fn claimed_client_id(parameters: &Parameters) -> Option<String> {
    if let Some(id) = parameters.all("client_id").next() {
        return Some(id.to_owned());
    }
    let claims = unverified_claims(parameters.all("client_assertion").next()?)?;
    Some(claims.get("sub")?.as_str()?.to_owned())
}
