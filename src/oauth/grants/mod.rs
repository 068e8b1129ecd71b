//! Grant types, one file for each. A grant handler only decides. The token endpoint authenticates the client before
//! it, and the token issuer limits, mints and stores the tokens after it.

mod authorization_code;
mod client_credentials;
mod decision;
mod device_code;
mod password;
mod plugin;
mod redelegate;
mod refresh_token;
mod validate_bearer;

use std::{collections::BTreeSet, sync::Arc};

use async_trait::async_trait;
pub use decision::{GrantDraft, GrantOwner, IssueDecision, NewCode, RefreshPolicy, TokenSubject};

use super::{
    Caller, Engine, ErrorCode, HandlerTable, Parameters, Refusal,
    claims::{
        audience,
        scopes::{self, ScopeBasis},
    },
    client_auth::AuthenticatedClient,
    tokens::{
        Confirmation, InvalidReason, ValidationResult,
        validate::{TokenUse, ValidToken, validate},
    },
};
use crate::{
    model::{Audience, CodeTerms, GrantTerms, JsonObject, Timestamp, TokenKind, grant_type},
    plugin::Plugins,
    store::{GrantId, TokenId, TokenToConsume},
};

/// The logic of one grant type, built in or from a plugin.
#[async_trait]
pub trait GrantHandler: Send + Sync {
    /// Checks the request and says what to issue. It must not consume a code or a token itself: the decision names
    /// that token, and the issuer consumes it in the transaction that stores the new ones.
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<GrantOutcome, Refusal>;
}

/// The result of a token request that its grant handler accepts.
pub enum GrantOutcome {
    Issue(IssueDecision),
    /// Answer with these fields, and issue nothing.
    Report(JsonObject),
}

/// A token request from an authenticated client that may use this grant type.
pub struct GrantRequest<'a> {
    pub engine: &'a Engine,
    pub grant_type: &'a str,
    pub client: &'a AuthenticatedClient,
    pub parameters: &'a Parameters,
    pub caller: &'a Caller,
    /// The key that the request proved possession of, if any.
    pub confirmation: Option<Confirmation<'a>>,
    pub now: Timestamp,
}

/// A valid code or refresh token, with its grant.
struct PresentedGrant {
    id: TokenId,
    expires: Timestamp,
    is_consumed: bool,
    grant_id: GrantId,
    grant: GrantDraft,
}

impl GrantRequest<'_> {
    /// The requested scopes and resources, checked against the client.
    fn requested_scopes_and_resources(&self) -> Result<(Vec<String>, Vec<String>), Refusal> {
        let scopes = self.requested_scopes()?;
        let resources = audience::requested_resources(self.engine, self.client, &scopes, self.parameters)?;
        Ok((scopes, resources))
    }

    fn requested_scopes(&self) -> Result<Vec<String>, Refusal> {
        let basis = if self.grant_type == grant_type::PASSWORD {
            ScopeBasis::PasswordOrToken
        } else {
            ScopeBasis::ClientOnly
        };
        scopes::requested_or_default(self.engine, self.client, self.parameters.get("scope")?, basis)
    }

    /// Validates a token from the request. A sender-constrained token needs a proof by its key.
    async fn validate(&self, token: &str, purpose: TokenUse) -> ValidationResult<ValidToken> {
        Ok(validate(self.engine, token, purpose, self.now)
            .await?
            .and_then(|token| token.check_confirmation(self.confirmation)))
    }

    /// Validates the code or refresh token in `parameter`, which must belong to this client.
    async fn presented_grant(&self, parameter: &str, kind: TokenKind) -> Result<PresentedGrant, Refusal> {
        let token = self.parameters.require(parameter)?;
        let validation = self.validate(token, TokenUse::Exchange(kind)).await?;
        self.require_own_grant(parameter, validation)
    }

    /// Checks that a code or refresh token was issued to this client (RFC 6749 sections 4.1.3 and 6).
    fn require_own_grant(
        &self,
        parameter: &str,
        token: Result<ValidToken, InvalidReason>,
    ) -> Result<PresentedGrant, Refusal> {
        let token = token.map_err(Refusal::invalid_grant_caused_by)?;
        if token.client.binding != self.client.binding {
            let sender = &self.client.client_id;
            let owner = &token.client.client_id;
            return Err(Refusal::invalid_grant(format!(
                "client {sender:?} sent a {parameter} of client {owner:?}"
            )));
        }

        let (stored, id) =
            token.grant.zip(token.id).ok_or_else(|| Refusal::invalid_grant("the token has no grant"))?;
        let owner = token.user.map_or(GrantOwner::WorkloadOrClient(token.claims.sub), GrantOwner::from);
        let grant = GrantDraft {
            attributes: stored.attributes,
            ..GrantDraft::new(owner, stored.terms, RefreshPolicy::Never)
        };
        Ok(PresentedGrant {
            id,
            expires: token.claims.exp,
            is_consumed: token.is_consumed,
            grant_id: stored.id,
            grant,
        })
    }

    /// Decides to issue the first tokens of a code's grant, and to consume the code.
    fn decide_code_redemption(
        &self,
        PresentedGrant { id, grant_id, grant, .. }: PresentedGrant,
        code_terms: CodeTerms,
    ) -> Result<GrantOutcome, Refusal> {
        let scopes = grant.terms.scopes.clone();
        let audience = self.narrow_resources(&grant.terms, &scopes)?;
        let existing = Some((grant_id, Some(TokenToConsume { token: id, grace_from: None })));
        let refresh =
            if code_terms.refresh_was_declined { RefreshPolicy::Never } else { RefreshPolicy::First };
        Ok(GrantOutcome::Issue(
            GrantDraft { existing, nonce: code_terms.nonce, refresh, ..grant }
                .into_decision(scopes, audience),
        ))
    }

    /// The scopes for a token that is derived from an earlier one: those that the request names, or else all of
    /// `available` (RFC 6749 section 6). A scope with a usage limit is only for the first token.
    fn narrow_scopes(&self, available: &[String]) -> Result<Vec<String>, Refusal> {
        let inheritable: Vec<_> = available
            .iter()
            .filter(|name| self.engine.registry.usage_limit(name).is_none())
            .cloned()
            .collect();
        let requested = scopes::split(self.parameters.get("scope")?.unwrap_or_default());
        // Libraries repeat the scopes of their first request, including those that were ignored then.
        let requested = scopes::without_ignored(
            self.engine,
            self.client,
            requested,
            ScopeBasis::PasswordOrToken,
            available,
        )?;

        let refuse = |name: &str| {
            Refusal::new(
                ErrorCode::InvalidScope,
                format!("the scope '{name}' is not available from this token"),
            )
        };
        if let Some(name) = requested.iter().find(|name| !inheritable.contains(name)) {
            return Err(refuse(name));
        }
        // Every available scope has a usage limit. Refuse the request instead of issuing a token without scopes.
        if inheritable.is_empty()
            && let Some(name) = available.first()
        {
            return Err(refuse(name));
        }
        Ok(if requested.is_empty() { inheritable } else { requested })
    }

    /// The resources for a token in an existing grant. The request may choose among those of the grant (RFC 8707
    /// section 2.2).
    fn narrow_resources(&self, terms: &GrantTerms, scopes: &[String]) -> Result<Vec<String>, Refusal> {
        let requested = audience::requested_resources(self.engine, self.client, scopes, self.parameters)?;
        if terms.resources.is_empty() {
            return Ok(requested);
        }

        let is_granted = |resource: &str| {
            terms.resources.iter().any(|granted| Audience::names_same_api(granted, resource))
        };
        if let Some(other) = requested.iter().find(|resource| !is_granted(resource)) {
            return Err(Refusal::new(
                ErrorCode::InvalidTarget,
                format!("the grant was not made for '{other}'"),
            ));
        }
        if !requested.is_empty() {
            return Ok(requested);
        }

        // Without this check the token would get the default audience, which the grant was not made for.
        let is_allowed = |resource: &String| audience::is_allowed(self.engine, self.client, scopes, resource);
        if !terms.resources.iter().any(is_allowed) {
            return Err(Refusal::new(
                ErrorCode::InvalidTarget,
                "these scopes are for none of the grant's resources",
            ));
        }
        Ok(terms.resources.clone())
    }
}

/// Builds the table of grant handlers. `plugin_grant_types` comes from the served revision, so a built-in handler
/// never replaces a plugin that this process has not loaded.
pub(super) fn table(
    plugin_grant_types: &BTreeSet<String>,
    plugins: &Plugins,
) -> HandlerTable<dyn GrantHandler> {
    let built_in: [(&str, Arc<dyn GrantHandler>); 7] = [
        (grant_type::DEVICE_CODE, Arc::new(device_code::DeviceCodeGrant)),
        (grant_type::REDELEGATE, Arc::new(redelegate::RedelegateGrant)),
        (grant_type::VALIDATE_BEARER, Arc::new(validate_bearer::ValidateBearerGrant)),
        (grant_type::AUTHORIZATION_CODE, Arc::new(authorization_code::AuthorizationCodeGrant)),
        (grant_type::CLIENT_CREDENTIALS, Arc::new(client_credentials::ClientCredentialsGrant)),
        (grant_type::PASSWORD, Arc::new(password::PasswordGrant)),
        (grant_type::REFRESH_TOKEN, Arc::new(refresh_token::RefreshTokenGrant)),
    ];
    let mut table: HandlerTable<_> =
        built_in.into_iter().map(|(name, grant)| (name.to_owned(), Some(grant))).collect();
    for name in plugin_grant_types {
        let plugin = plugins.iter().find(|plugin| plugin.grant_types.contains(name));
        table.insert(name.clone(), plugin.map(|plugin| Arc::new(plugin::PluginGrant(plugin.clone())) as _));
    }
    table
}
