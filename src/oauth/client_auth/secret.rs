//! Client authentication by secret (RFC 6749 section 2.3.1), and the clients that may send none.

use std::sync::Arc;

use super::{authentication_failed, authentication_failed_by, basic::BasicCredentials, rate_limit};
use crate::{
    model::{AuthMethod, Credential, LegacyOption, RefusalCause, Timestamp},
    oauth::{ClientRequest, Engine, Refusal},
    registry::RegisteredClient,
};

/// The context in which the id and secret of one request are verified.
pub struct SecretCheck<'a> {
    pub engine: &'a Engine,
    pub request: &'a ClientRequest<'a>,
    /// A client with this `legacy` option may leave out its secret.
    pub exempting_option: Option<LegacyOption>,
    pub now: Timestamp,
}

impl SecretCheck<'_> {
    /// Returns the client of the first candidate that is correct, and applies that client's rate limit.
    pub async fn verify(
        &self,
        method: AuthMethod,
        candidates: &[BasicCredentials],
    ) -> Result<Arc<RegisteredClient>, Refusal> {
        let Self { engine, request, .. } = *self;
        let is_sent_twice =
            method == AuthMethod::ClientSecretBasic && request.parameters.get("client_secret")?.is_some();

        let mut first_refusal = None;
        for candidate in candidates {
            let Some(client) = engine.registry.client(&candidate.id) else { continue };

            // A client whose id is the URL of a metadata document must send `client_id` in the form. The document is
            // fetched and refreshed only for that parameter.
            if client.record.declared.notes.from_document && request.parameters.get("client_id")?.is_none() {
                return Err(authentication_failed(format!(
                    "client {:?} has a metadata document, and sent no client_id",
                    client.client_id
                )));
            }

            // A secret in both places satisfies either registered method.
            let method = match client.token_endpoint_auth_method {
                Some(AuthMethod::ClientSecretPost) if is_sent_twice => AuthMethod::ClientSecretPost,
                _ => method,
            };
            let credential = match self.match_secret(client, method, &candidate.secret).await? {
                Ok(credential) => credential,
                Err(cause) => {
                    first_refusal.get_or_insert_with(|| authentication_failed_by(cause));
                    continue;
                }
            };
            client.record_use(credential, &engine.services.store, self.now);

            // Checked after the secret, so that an unauthenticated caller cannot learn which clients have the option.
            if is_sent_twice && !client.legacy.contains(&LegacyOption::SecretSentTwice) {
                return Err(secret_sent_twice(client));
            }

            let unauthenticated_ip = candidate.secret.is_empty().then_some(request.caller.ip);
            rate_limit::count_and_check(engine, client, unauthenticated_ip)?;
            return Ok(client.clone());
        }
        Err(first_refusal.unwrap_or_else(|| unknown_client(engine, candidates)))
    }

    /// Returns the stored credential that `secret` matches, or `None` for a client that needs no secret here.
    async fn match_secret<'c>(
        &self,
        client: &'c RegisteredClient,
        method: AuthMethod,
        secret: &str,
    ) -> Result<Result<Option<&'c Credential>, RefusalCause>, Refusal> {
        const METHOD: &str = "token_endpoint_auth_method";
        let Self { engine, now, .. } = *self;
        if let Some(cause) = engine.disabled_cause(client, now) {
            return Ok(Err(cause));
        }
        let fault = |key, fault: &str| {
            RefusalCause::decided_by(format!("client {:?} {fault}", client.client_id), client.at_key(key))
        };

        let registered_method = client.token_endpoint_auth_method;
        if secret.is_empty() {
            let is_exempt = registered_method == Some(AuthMethod::None)
                || self.exempting_option.is_some_and(|option| client.legacy.contains(&option));
            return Ok(if is_exempt { Ok(None) } else { Err(fault("secret", "sent no secret")) });
        }
        match registered_method {
            Some(AuthMethod::None) => return Ok(Err(fault(METHOD, "is public, yet sent a secret"))),
            Some(pinned) if pinned != method => {
                return Ok(Err(fault(METHOD, &format!("used {method}, and is pinned to {pinned}"))));
            }
            _ => {}
        }

        let overlap = engine.settings().reconcile.secret_overlap;
        let is_accepted = |credential: &Credential| credential.is_accepted(overlap, now);
        Ok(match client.credentials.find(secret.as_bytes(), &engine.services.vault, is_accepted).await? {
            Some(credential) if is_accepted(credential) => Ok(Some(credential)),
            Some(credential) if credential.replaced_at.is_some() => {
                Err(fault("secret", "sent a secret that was replaced"))
            }
            Some(_) => Err(fault("secret", "sent a secret that has expired")),
            None => Err(fault("secret", "sent a wrong secret")),
        })
    }
}

/// RFC 6749 section 2.3: a request uses only one method of authentication.
fn secret_sent_twice(client: &RegisteredClient) -> Refusal {
    Refusal::invalid_request("send the client's secret by Basic or in the body, not both")
        .because(format!(
            "client {:?} sent its secret by Basic and in the body, which takes `legacy: [secret_sent_twice]`",
            client.client_id
        ))
        .decided_by(client.at_key("legacy"))
}

fn unknown_client(engine: &Engine, candidates: &[BasicCredentials]) -> Refusal {
    // If the client swapped its id and its secret, the "id" is the secret and must stay out of the log.
    if let Some(client) = candidates.iter().find_map(|candidate| engine.registry.client(&candidate.secret)) {
        return authentication_failed(format!("client {:?} sent its id as the secret", client.client_id));
    }
    let id = candidates.first().map_or("", |candidate| &candidate.id);
    authentication_failed(engine.why_no_client(id))
}
