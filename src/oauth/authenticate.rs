//! Client authentication (RFC 6749 section 2.3). It never touches the database.

use std::{ops::Deref, sync::Arc};

use super::{
    ClientRequest, Code, Engine, Refusal,
    basic::{self, Login},
};
use crate::{
    model::{AuthMethod, Timestamp},
    registry::RegisteredClient,
};

/// A client that proved who it is, or a public client that named itself.
pub struct AuthenticatedClient(Arc<RegisteredClient>);

impl Deref for AuthenticatedClient {
    type Target = RegisteredClient;

    fn deref(&self) -> &RegisteredClient {
        &self.0
    }
}

/// The same for every cause, so that a stranger learns nothing.
pub(super) fn failed(reason: impl ToString) -> Refusal {
    Refusal::new(Code::InvalidClient, "client authentication failed").because(reason)
}

pub async fn authenticate(
    engine: &Engine,
    request: &ClientRequest<'_>,
    now: Timestamp,
) -> Result<AuthenticatedClient, Refusal> {
    let (method, readings) = presented(request)?;
    let mut refusal: Option<Refusal> = None;
    for login in &readings {
        let Some(client) = engine.registry.client(&login.id) else { continue };
        match check(engine, client, method, &login.secret, now).await? {
            None => return Ok(AuthenticatedClient(client.clone())),
            Some(fault) => {
                let reason = format!("client {:?} {fault}", client.client_id);
                refusal.get_or_insert_with(|| failed(reason).decided_by(&client.origin));
            }
        }
    }
    Err(refusal.unwrap_or_else(|| unknown(engine, &readings)))
}

fn presented(request: &ClientRequest<'_>) -> Result<(AuthMethod, Vec<Login>), Refusal> {
    let (id, secret) = (request.parameters.get("client_id")?, request.parameters.get("client_secret")?);
    let Some(encoded) = request.authorization.and_then(|header| basic::after_scheme("Basic", header)) else {
        let id = id.ok_or_else(|| failed("the request has neither Basic credentials nor a client_id"))?;
        let login = Login { id: id.to_owned(), secret: secret.unwrap_or_default().to_owned() };
        return Ok((AuthMethod::ClientSecretPost, vec![login]));
    };
    if secret.is_some() {
        return Err(Refusal::invalid_request("send the client's secret by Basic or in the body, not both"));
    }
    let mut readings =
        basic::readings(encoded).map_err(|_| failed("the Basic credentials are not base64 of id:secret"))?;
    readings.retain(|login| id.is_none_or(|id| id == login.id));
    if readings.is_empty() {
        return Err(Refusal::invalid_request("client_id differs from the id in the Basic credentials"));
    }
    Ok((AuthMethod::ClientSecretBasic, readings))
}

/// What is wrong, if anything.
async fn check(
    engine: &Engine,
    client: &RegisteredClient,
    method: AuthMethod,
    secret: &str,
    now: Timestamp,
) -> Result<Option<String>, Refusal> {
    Ok(Some(match (client.stoppage(), client.token_endpoint_auth_method) {
        (Some(stoppage), _) => stoppage.into(),
        (_, Some(AuthMethod::None)) if secret.is_empty() => return Ok(None),
        (_, Some(AuthMethod::None)) => "is public, yet sent a secret".into(),
        _ if secret.is_empty() => "sent no secret".into(),
        (_, Some(pinned)) if pinned != method => format!("used {method}, and is pinned to {pinned}"),
        _ => match client.credentials.find(secret.as_bytes(), &engine.services.vault).await? {
            Some(credential) if credential.is_current(now) => return Ok(None),
            Some(_) => "sent a secret that has expired".into(),
            None => "sent a wrong secret".into(),
        },
    }))
}

fn unknown(engine: &Engine, readings: &[Login]) -> Refusal {
    // With the two swapped, the id is the secret and must stay out of the log.
    match readings.iter().find_map(|login| engine.registry.client(&login.secret)) {
        Some(client) => failed(format!("client {:?} sent its id as the secret", client.client_id)),
        None => failed(format!("unknown client {:?}", readings.first().map_or("", |login| &login.id))),
    }
}
