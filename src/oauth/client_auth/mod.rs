//! Client authentication (RFC 6749 section 2.3). Only an assertion, or a request that names no client, touches
//! the database.

pub(super) mod assertion;
pub mod basic;
pub(super) mod client_keys;
pub(super) mod rate_limit;

use std::{ops::Deref, sync::Arc};

use super::{ClientRequest, Engine, ErrorCode, Parameters, Refusal, loggable, tokens::record::find_record};
use crate::{
    crypto::unverified_claims,
    model::{AuthMethod, Credential, LegacyOption, Timestamp},
    registry::RegisteredClient,
};
use basic::BasicCredentials;

/// They are for authentication alone, and are neither kept nor passed on.
pub const CREDENTIAL_PARAMETERS: [&str; 4] =
    ["client_id", "client_secret", "client_assertion", "client_assertion_type"];

/// A client that proved who it is, or a public client that named itself.
pub struct AuthenticatedClient(Arc<RegisteredClient>);

impl Deref for AuthenticatedClient {
    type Target = Arc<RegisteredClient>;

    fn deref(&self) -> &Arc<RegisteredClient> {
        &self.0
    }
}

/// Where a request may do with less than the client's id and secret.
#[derive(Clone, Copy)]
pub struct AuthExemption<'a> {
    /// A client with this flag may leave out its secret.
    flag: Option<LegacyOption>,
    /// This token names the client of a request that does not.
    token: Option<&'a str>,
}

impl<'a> AuthExemption<'a> {
    pub const NONE: Self = Self { flag: None, token: None };

    pub fn for_legacy_flag(flag: LegacyOption, token: Option<&'a str>) -> Self {
        Self { flag: Some(flag), token }
    }
}

/// The same for every cause, so that a stranger learns nothing.
pub(super) fn authentication_failed(reason: impl ToString) -> Refusal {
    Refusal::new(ErrorCode::InvalidClient, "client authentication failed").because(reason)
}

pub async fn authenticate(
    engine: &Engine,
    request: &ClientRequest<'_>,
    leniency: AuthExemption<'_>,
    now: Timestamp,
) -> Result<AuthenticatedClient, Refusal> {
    identify(engine, request, leniency, now).await.map_err(|refusal| match refusal.code {
        ErrorCode::InvalidClient => request.parameters.add_hint(refusal, &CREDENTIAL_PARAMETERS),
        _ => refusal,
    })
}

async fn identify(
    engine: &Engine,
    request: &ClientRequest<'_>,
    leniency: AuthExemption<'_>,
    now: Timestamp,
) -> Result<AuthenticatedClient, Refusal> {
    if let Some(assertion) = assertion::presented(request)? {
        let client = assertion::verify(engine, request, assertion, now).await?;
        return rate_limit::check(engine, &client, None).map(|()| AuthenticatedClient(client));
    }
    let (method, readings) = match presented(request)? {
        Some(presented) => presented,
        None => (AuthMethod::None, vec![named_by_token(engine, leniency).await?]),
    };
    let is_sent_twice =
        method == AuthMethod::ClientSecretBasic && request.parameters.get("client_secret")?.is_some();
    let mut refusal: Option<Refusal> = None;
    for login in &readings {
        let Some(client) = engine.registry.client(&login.id) else { continue };
        // Its document is read for the id in the form.
        if client.record.declared.notes.from_document && request.parameters.get("client_id")?.is_none() {
            return Err(authentication_failed(format!(
                "client {:?} has a metadata document, and sent no client_id",
                client.client_id
            )));
        }
        // A secret in both places meets a pin to either.
        let method = match client.token_endpoint_auth_method {
            Some(AuthMethod::ClientSecretPost) if is_sent_twice => AuthMethod::ClientSecretPost,
            _ => method,
        };
        match check(engine, client, method, &login.secret, leniency, now).await? {
            // Only now, so that a stranger does not learn which clients have the flag.
            None if is_sent_twice && !client.legacy.contains(&LegacyOption::SecretSentTwice) => {
                return Err(secret_sent_twice(client));
            }
            None => {
                let unproven = login.secret.is_empty().then_some(request.caller.ip);
                return rate_limit::check(engine, client, unproven)
                    .map(|()| AuthenticatedClient(client.clone()));
            }
            Some(fault) => {
                let reason = format!("client {:?} {fault}", client.client_id);
                refusal.get_or_insert_with(|| authentication_failed(reason).decided_by(&client.origin));
            }
        }
    }
    Err(refusal.unwrap_or_else(|| unknown(engine, &readings)))
}

/// RFC 6749 section 2.3.
fn secret_sent_twice(client: &RegisteredClient) -> Refusal {
    Refusal::invalid_request("send the client's secret by Basic or in the body, not both")
        .because(format!(
            "client {:?} sent its secret by Basic and in the body, which takes `legacy: [secret_sent_twice]`",
            client.client_id
        ))
        .decided_by(&client.origin)
}

/// Who a client without a secret says that it is.
pub fn claimed_client_id(parameters: &Parameters) -> Option<String> {
    let of_assertion = || {
        Some(unverified_claims(parameters.all("client_assertion").next()?)?.get("sub")?.as_str()?.to_owned())
    };
    parameters.all("client_id").next().map(str::to_owned).or_else(of_assertion)
}

async fn named_by_token(engine: &Engine, leniency: AuthExemption<'_>) -> Result<BasicCredentials, Refusal> {
    let nameless = || {
        authentication_failed(
            "the request has neither Basic credentials nor a client_id, nor a token that is known",
        )
    };
    let known = find_record(engine, leniency.token.ok_or_else(nameless)?).await?.map_err(|_| nameless())?;
    let client = engine.registry.client_by_id(known.client.id).ok_or_else(nameless)?;
    Ok(BasicCredentials { id: client.client_id.clone(), secret: String::new() })
}

fn presented(request: &ClientRequest<'_>) -> Result<Option<(AuthMethod, Vec<BasicCredentials>)>, Refusal> {
    let (id, secret) = (request.parameters.get("client_id")?, request.parameters.get("client_secret")?);
    let Some(encoded) = request.authorization.and_then(|header| basic::strip_scheme("Basic", header)) else {
        let login = id
            .map(|id| BasicCredentials { id: id.to_owned(), secret: secret.unwrap_or_default().to_owned() });
        return Ok(login.map(|login| (AuthMethod::ClientSecretPost, vec![login])));
    };
    let mut readings = basic::client_credentials(encoded)
        .map_err(|_| authentication_failed("the Basic credentials are not base64 of id:secret"))?;
    readings.retain(|login| id.is_none_or(|id| id == login.id));
    if readings.is_empty() {
        return Err(Refusal::invalid_request("client_id differs from the id in the Basic credentials"));
    }
    readings.retain(|login| secret.is_none_or(|secret| secret == login.secret));
    if readings.is_empty() {
        return Err(Refusal::invalid_request(
            "client_secret differs from the secret in the Basic credentials; send one of them, not both",
        ));
    }
    Ok(Some((AuthMethod::ClientSecretBasic, readings)))
}

/// What is wrong, if anything.
async fn check(
    engine: &Engine,
    client: &RegisteredClient,
    method: AuthMethod,
    secret: &str,
    leniency: AuthExemption<'_>,
    now: Timestamp,
) -> Result<Option<String>, Refusal> {
    let accept = |credential| {
        client.record_use(credential, &engine.services.store, now);
        Ok(None)
    };
    let is_good = |one: &Credential| one.is_accepted(engine.settings().reconcile.secret_overlap, now);
    Ok(Some(match (engine.disabled_reason(client, now), client.token_endpoint_auth_method) {
        (Some(stoppage), _) => stoppage.into(),
        (_, Some(AuthMethod::None)) if secret.is_empty() => return accept(None),
        (_, Some(AuthMethod::None)) => "is public, yet sent a secret".into(),
        _ if secret.is_empty() && leniency.flag.is_some_and(|flag| client.legacy.contains(&flag)) => {
            return accept(None);
        }
        _ if secret.is_empty() => "sent no secret".into(),
        (_, Some(pinned)) if pinned != method => format!("used {method}, and is pinned to {pinned}"),
        _ => match client.credentials.find(secret.as_bytes(), &engine.services.vault, is_good).await? {
            Some(credential) if is_good(credential) => {
                return accept(Some(credential));
            }
            Some(credential) if credential.replaced_at.is_some() => "sent a secret that was replaced".into(),
            Some(_) => "sent a secret that has expired".into(),
            None => "sent a wrong secret".into(),
        },
    }))
}

fn unknown(engine: &Engine, readings: &[BasicCredentials]) -> Refusal {
    // With the two swapped, the id is the secret and must stay out of the log.
    match readings.iter().find_map(|login| engine.registry.client(&login.secret)) {
        Some(client) => {
            authentication_failed(format!("client {:?} sent its id as the secret", client.client_id))
        }
        None => authentication_failed(format!(
            "unknown client {}",
            loggable(readings.first().map_or("", |login| &login.id))
        )),
    }
}
