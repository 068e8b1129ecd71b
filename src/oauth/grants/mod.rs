//! Grant types. A grant only decides: the token endpoint authenticates, limits, mints and stores.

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

#[async_trait]
pub trait GrantHandler: Send + Sync {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<GrantOutcome, Refusal>;
}

pub enum GrantOutcome {
    Issue(IssueDecision),
    /// The reply, with no token in it.
    Report(JsonObject),
}

/// The request of a client that may use this grant type.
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

/// A code or refresh token that is good, and its grant.
struct PresentedGrant {
    id: TokenId,
    expires: Timestamp,
    is_consumed: bool,
    grant_id: GrantId,
    grant: GrantDraft,
}

impl GrantRequest<'_> {
    /// The scopes and resources that were asked for, checked against the client.
    fn requested_scopes_and_resources(&self) -> Result<(Vec<String>, Vec<String>), Refusal> {
        let scopes = self.requested_scopes()?;
        let resources = audience::requested(self.engine, self.client, &scopes, self.parameters)?;
        Ok((scopes, resources))
    }

    fn requested_scopes(&self) -> Result<Vec<String>, Refusal> {
        let basis = if self.grant_type == grant_type::PASSWORD {
            ScopeBasis::UserCredentials
        } else {
            ScopeBasis::ClientOnly
        };
        scopes::requested(self.engine, self.client, self.parameters.get("scope")?, basis)
    }

    /// One that is bound to a key takes a proof by that key.
    async fn validate(&self, token: &str, purpose: TokenUse) -> ValidationResult<ValidToken> {
        Ok(validate(self.engine, token, purpose, self.now)
            .await?
            .and_then(|token| token.check_confirmation(self.confirmation)))
    }

    /// This client's code or refresh token in `parameter`.
    async fn presented_grant(&self, parameter: &str, kind: TokenKind) -> Result<PresentedGrant, Refusal> {
        self.require_own_grant(
            parameter,
            self.validate(self.parameters.require(parameter)?, TokenUse::Exchange(kind)).await?,
        )
    }

    fn require_own_grant(
        &self,
        parameter: &str,
        token: Result<ValidToken, InvalidReason>,
    ) -> Result<PresentedGrant, Refusal> {
        let token = token.map_err(Refusal::invalid_grant)?;
        if token.client.binding != self.client.binding {
            let (sender, owner) = (&self.client.client_id, &token.client.client_id);
            return Err(Refusal::invalid_grant(format!(
                "client {sender:?} sent a {parameter} of client {owner:?}"
            )));
        }
        let (stored, id) =
            token.grant.zip(token.id).ok_or_else(|| Refusal::invalid_grant("the token has no grant"))?;
        let holder = token.user.map_or(GrantOwner::Other(token.claims.sub), GrantOwner::from);
        let grant = GrantDraft {
            attributes: stored.attributes,
            ..GrantDraft::new(holder, stored.terms, RefreshPolicy::Never)
        };
        Ok(PresentedGrant {
            id,
            expires: token.claims.exp,
            is_consumed: token.is_consumed,
            grant_id: stored.id,
            grant,
        })
    }

    /// The first tokens of a code's grant.
    fn redeem_code(
        &self,
        PresentedGrant { id, grant_id, grant, .. }: PresentedGrant,
        bound: CodeTerms,
    ) -> Result<GrantOutcome, Refusal> {
        let scopes = grant.terms.scopes.clone();
        let audience = self.narrow_resources(&grant.terms, &scopes)?;
        let existing = Some((grant_id, Some(TokenToConsume { token: id, grace_from: None })));
        let refresh = if bound.refresh_was_declined { RefreshPolicy::Never } else { RefreshPolicy::First };
        Ok(GrantOutcome::Issue(
            GrantDraft { existing, nonce: bound.nonce, refresh, ..grant }.into_decision(scopes, audience),
        ))
    }

    /// The scopes of a token that comes of an earlier one: all of `available`, or those that are named. A scope
    /// with a usage limit is for the first token alone.
    fn narrow_scopes(&self, available: &[String]) -> Result<Vec<String>, Refusal> {
        let survivors: Vec<_> = available
            .iter()
            .filter(|name| self.engine.registry.usage_limit(name).is_none())
            .cloned()
            .collect();
        let named = scopes::split(self.parameters.get("scope")?.unwrap_or_default());
        // Libraries repeat the scopes of their first request, with those that were left out of it.
        let named =
            scopes::without_ignored(self.engine, self.client, named, ScopeBasis::UserCredentials, available)?;
        match named
            .iter()
            .find(|name| !survivors.contains(name))
            .or(available.first().filter(|_| survivors.is_empty()))
        {
            Some(name) => Err(Refusal::new(
                ErrorCode::InvalidScope,
                format!("the scope '{name}' cannot be had from this token"),
            )),
            None => Ok(if named.is_empty() { survivors } else { named }),
        }
    }

    /// A token request may choose among the resources that the grant was made for (RFC 8707 section 2.2).
    fn narrow_resources(&self, terms: &GrantTerms, scopes: &[String]) -> Result<Vec<String>, Refusal> {
        let asked = audience::requested(self.engine, self.client, scopes, self.parameters)?;
        let is_granted = |resource: &str| terms.resources.iter().any(|own| Audience::is_same(own, resource));
        match asked.iter().find(|resource| !terms.resources.is_empty() && !is_granted(resource)) {
            Some(other) => {
                Err(Refusal::new(ErrorCode::InvalidTarget, format!("the grant was not made for '{other}'")))
            }
            None if !asked.is_empty() || terms.resources.is_empty() => Ok(asked),
            // Otherwise the token would get the default audience, which the grant was not made for.
            None if !terms
                .resources
                .iter()
                .any(|own| audience::is_allowed(self.engine, self.client, scopes, own)) =>
            {
                Err(Refusal::new(
                    ErrorCode::InvalidTarget,
                    "these scopes are for none of the grant's resources",
                ))
            }
            None => Ok(terms.resources.clone()),
        }
    }
}

/// `of_plugins` is the served revision's word, so a built-in grant never stands in for a missing plugin.
pub(super) fn table(of_plugins: &BTreeSet<String>, plugins: &Plugins) -> HandlerTable<dyn GrantHandler> {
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
    for name in of_plugins {
        let plugin = plugins.iter().find(|plugin| plugin.grant_types.contains(name));
        table.insert(name.clone(), plugin.map(|plugin| Arc::new(plugin::PluginGrant(plugin.clone())) as _));
    }
    table
}
