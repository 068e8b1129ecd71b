//! Grant types that a plugin decides.

use std::sync::Arc;

use async_trait::async_trait;

use super::{
    GrantDraft, GrantHandler, GrantOutcome, GrantOwner, GrantRequest, IssueDecision, RefreshPolicy,
    TokenSubject,
};
use crate::{
    model::{Client, GrantTerms, RefusalCause, grant_type, is_protocol_claim, is_reserved_scope},
    oauth::{
        ErrorCode, Refusal,
        claims::{audience, user_access},
        client_auth::CREDENTIAL_PARAMETERS,
        plugin_host::{PluginHost, contract_error},
        tokens::validate::{TokenUse, ValidToken},
    },
    plugin::{
        Plugin,
        protocol::{
            PluginMethod,
            message::{self, RequestInfo},
            verdict::{Allow, Deny, GrantVerdict},
        },
    },
};

/// Calls a plugin's `grant` method, and turns its verdict into a decision.
pub struct PluginGrant(pub Arc<Plugin>);

#[async_trait]
impl GrantHandler for PluginGrant {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<GrantOutcome, Refusal> {
        let GrantRequest { engine, parameters, caller, now, .. } = *request;
        let scopes = request.requested_scopes()?;
        // The plugin reads `audience` itself, because grant types such as token exchange (RFC 8693) define their own
        // meaning for it.
        let resources =
            audience::requested_resources(engine, request.client, &scopes, &parameters.only(&["resource"]))?;
        // If the plugin provides the password grant, the password throttle applies to this username.
        let username = match request.grant_type {
            grant_type::PASSWORD => Some(parameters.require("username")?),
            _ => None,
        };

        let host = PluginHost::new(engine, caller, now).with_confirmation(request.confirmation);
        let verdict = host
            .with_password_throttle(username, self.call_plugin(request, &host, &scopes, &resources))
            .await?;
        let allow = verdict.map_err(|deny| host.refusal_for_denial(&self.0, deny))?;
        self.decision(request, *allow, scopes, resources).await.map(GrantOutcome::Issue)
    }
}

impl PluginGrant {
    async fn call_plugin(
        &self,
        request: &GrantRequest<'_>,
        host: &PluginHost<'_>,
        scopes: &[String],
        resources: &[String],
    ) -> Result<Result<Box<Allow>, Deny>, Refusal> {
        let form = request.parameters.iter().filter(|(name, _)| !CREDENTIAL_PARAMETERS.contains(name));
        let (parameters, parameter_lists) = message::split_form(form);
        let client: &Client = request.client;
        let message = message::GrantParams {
            grant_type: request.grant_type,
            client: client.into(),
            parameters,
            parameter_lists,
            scopes,
            resources,
            request: RequestInfo { id: &request.caller.request_id, ip: request.caller.ip },
            now: request.now,
        };
        host.call(&self.0, PluginMethod::Grant, &message, GrantVerdict::checked).await
    }

    /// Limits what the plugin allowed to what the client and the user may have.
    async fn decision(
        &self,
        request: &GrantRequest<'_>,
        mut allow: Allow,
        scopes: Vec<String>,
        resources: Vec<String>,
    ) -> Result<IssueDecision, Refusal> {
        let GrantRequest { engine, client, now, .. } = *request;
        let parent = match &allow.parent_token {
            // `Introspection` accepts an access token or a refresh token as the parent.
            Some(token) => Some(request.validate(token, TokenUse::AccessOrRefresh).await?),
            None => None,
        };
        let parent = parent.transpose().map_err(|reason| {
            let cause = RefusalCause::from(reason);
            let reason = format!("the `parent_token` of plugin {:?}: {cause}", self.0.name);
            Refusal::invalid_grant_caused_by(RefusalCause { reason, ..cause })
        })?;
        let owner = self.owner(request, &mut allow, parent.as_ref()).await?;

        let mut scopes = allow.scopes.take().map_or(scopes, |allowed| allowed.iter().cloned().collect());
        let had_scopes = !scopes.is_empty();
        // A scope with a usage limit is only for the first token, and is not passed on from a parent.
        let is_first_token_only =
            |name: &str| parent.is_some() && engine.registry.usage_limit(name).is_some();
        scopes.retain(|name| {
            !is_reserved_scope(name)
                && !is_first_token_only(name)
                && user_access::may_have_scope_without_consent(engine, client, owner.user(), name, now)
        });
        if had_scopes && scopes.is_empty() {
            return Err(Refusal::new(
                ErrorCode::InvalidScope,
                "none of these scopes is available through this grant type",
            ));
        }

        let mut audience = allow.audience.take().map_or(resources, |allowed| allowed.0);
        audience.retain(|resource| audience::is_allowed(engine, client, &scopes, resource));
        let mut claims = allow.claims.take().unwrap_or_default();
        claims.retain(|name, _| !is_protocol_claim(name));

        let attributes = allow.grant_attributes();
        let lifetime = allow.lifetime;
        let response = allow.response.unwrap_or_default();
        let has_refresh_token =
            allow.refresh_token == Some(true) && client.grant_types.contains(grant_type::REFRESH_TOKEN);
        let subject = match owner {
            // Without a refresh token, a parent or attributes, there is no grant to store.
            GrantOwner::WorkloadOrClient(sub)
                if !has_refresh_token && parent.is_none() && attributes.is_empty() =>
            {
                TokenSubject::Workload(sub)
            }
            owner => {
                let terms = GrantTerms {
                    claims: claims.clone(),
                    lifetime,
                    plugin: Some(self.0.name.clone()),
                    ..GrantTerms::new(scopes.clone(), audience.clone(), now)
                };
                let refresh = if has_refresh_token { RefreshPolicy::First } else { RefreshPolicy::Never };
                let mut grant = GrantDraft { attributes, ..GrantDraft::new(owner, terms, refresh) };
                if let Some(parent) = &parent {
                    grant.descend_from(engine, parent)?;
                }
                TokenSubject::Grant(Box::new(grant))
            }
        };
        Ok(IssueDecision { subject, scopes, audience, lifetime, claims, response })
    }

    /// The refusal for a user whom the plugin allowed, and who cannot be used. It fails if the database does.
    async fn refuse_user(&self, request: &GrantRequest<'_>, sub: &str) -> Result<Refusal, Refusal> {
        let cause = request.engine.directory(request.now).why_unusable(sub, None).await?;
        let cause = cause.unwrap_or_else(|| format!("user {sub:?} is disabled").into());
        let reason = format!("plugin {:?} allowed the request, but {cause}", self.0.name);
        Ok(Refusal::invalid_grant_caused_by(RefusalCause { reason, ..cause }))
    }

    /// Whom the plugin's token is about: a user, an identity from the plugin's directory, a workload, the owner of
    /// the parent token, or else the client.
    async fn owner(
        &self,
        request: &GrantRequest<'_>,
        allow: &mut Allow,
        parent: Option<&ValidToken>,
    ) -> Result<GrantOwner, Refusal> {
        let directory = request.engine.directory(request.now);
        let name = &self.0.name;

        if let Some(sub) = &allow.user {
            return match directory.user_with_sub(sub).await? {
                Some(user) => Ok(user.into()),
                None if directory.user_exists(sub).await? => Err(self.refuse_user(request, sub).await?),
                None => {
                    Err(contract_error(&self.0, format!("`allow.user` is {sub:?}, which is no user's `sub`")))
                }
            };
        }
        if let Some(identity) = allow.identity.take() {
            let sub = format!("{name}:{}", identity.id);
            return match directory.admit_from_plugin(name, identity).await? {
                Some(user) => Ok(user.into()),
                None => Err(self.refuse_user(request, &sub).await?),
            };
        }
        Ok(match (&allow.subject, parent) {
            (Some(subject), _) => GrantOwner::WorkloadOrClient(format!("{name}:{subject}")),
            (None, Some(ValidToken { user: Some(user), .. })) => user.clone().into(),
            (None, Some(parent)) => GrantOwner::WorkloadOrClient(parent.claims.sub.clone()),
            (None, None) => GrantOwner::WorkloadOrClient(request.client.client_id.clone()),
        })
    }
}
