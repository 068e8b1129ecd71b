//! The token endpoint (RFC 6749 section 3.2): authenticate, let the grant decide, issue.

use serde::Serialize;

use crate::{
    model::{JsonObject, LegacyOption, Origin, grant_type},
    oauth::{
        ClientRequest, Dialect, Engine, ErrorCode, Refusal,
        client_auth::{AuthExemption, AuthenticatedClient, authenticate},
        grants::{GrantHandler, GrantOutcome, GrantRequest},
        tokens::{
            dpop::{self, DpopProof},
            issue::{TokenIssuer, TokenResponse},
        },
    },
};

#[derive(Serialize, schemars::JsonSchema)]
#[schemars(rename = "TokenReply")]
#[serde(untagged)]
pub enum TokenReply {
    Tokens(Box<TokenResponse>),
    Report(JsonObject),
}

pub async fn exchange(
    engine: &Engine,
    request: &ClientRequest<'_>,
    dialect: Dialect,
) -> Result<TokenReply, Refusal> {
    let ClientRequest { parameters, caller, .. } = *request;
    let now = engine.services.clock.now();
    let grant_type = parameters.require("grant_type")?;
    if dialect.client_credentials_only && grant_type != grant_type::CLIENT_CREDENTIALS {
        return Err(Refusal::new(
            ErrorCode::UnsupportedGrantType,
            "grant_type must be client_credentials here",
        ));
    }
    let leniency = match grant_type {
        grant_type::REFRESH_TOKEN => AuthExemption::for_legacy_flag(
            LegacyOption::UnauthenticatedRefresh,
            parameters.get("refresh_token")?,
        ),
        grant_type::PASSWORD => AuthExemption::for_legacy_flag(LegacyOption::UnauthenticatedPassword, None),
        _ => AuthExemption::NONE,
    };
    // Before an assertion is spent, since a client that lacks the nonce may send the same one again.
    let proof = DpopProof::from_request(engine, request, None, now)?;
    let client = authenticate(engine, request, leniency, now).await?;
    let grant = permitted_grant(engine, &client, grant_type)?;
    let confirmation = proof.as_ref().map(DpopProof::confirmation);
    if proof.is_none() && client.dpop_bound_access_tokens {
        return Err(
            dpop::invalid_proof("is missing, and this client must send one").decided_by(&client.origin)
        );
    }
    let ruling = grant
        .decide(&GrantRequest { engine, grant_type, client: &client, parameters, caller, confirmation, now })
        .await
        .map_err(|refusal| match refusal.code {
            ErrorCode::InvalidGrant if grant_type == grant_type::AUTHORIZATION_CODE => {
                parameters.add_hint(refusal, &["code_verifier", "redirect_uri"])
            }
            _ => refusal,
        })?;
    if let Some(proof) = &proof {
        proof.consume(engine, now).await?;
    }
    match ruling {
        GrantOutcome::Issue(decision) => Ok(TokenReply::Tokens(Box::new(
            TokenIssuer { engine, client: &client, caller, grant_type, dialect, confirmation, now }
                .issue(decision)
                .await?,
        ))),
        GrantOutcome::Report(report) => Ok(TokenReply::Report(report)),
    }
}

pub(in crate::oauth) fn permitted_grant<'e>(
    engine: &'e Engine,
    client: &AuthenticatedClient,
    name: &str,
) -> Result<&'e dyn GrantHandler, Refusal> {
    let Some(grant) = engine.grants.get(name) else {
        return Err(Refusal::new(
            ErrorCode::UnsupportedGrantType,
            format!("there is no grant type '{name}' here"),
        ));
    };
    let obstacle = match name {
        _ if !client.grant_types.contains(name) => "is not among its `grant_types`",
        _ if client.is_public() && grant_type::CONFIDENTIAL.contains(&name) => "needs a secret",
        grant_type::CLIENT_CREDENTIALS
            if client.origin == Origin::Registration
                && !engine.settings().registration.allow_client_credentials =>
        {
            "is closed to clients that registered themselves; see server.registration.allow_client_credentials"
        }
        grant_type::PASSWORD
            if client.is_public() && !client.legacy.contains(&LegacyOption::UnauthenticatedPassword) =>
        {
            "needs a secret, or `legacy: [unauthenticated_password]`"
        }
        _ => {
            let missing =
                || Refusal::unavailable(format!("the plugin for the grant type {name:?} is not loaded"));
            return grant.as_deref().ok_or_else(missing);
        }
    };
    Err(Refusal::new(
        ErrorCode::UnauthorizedClient,
        format!("this client cannot use the grant type '{name}'"),
    )
    .because(format!("client {:?}: {name:?} {obstacle}", client.client_id))
    .decided_by(&client.origin))
}
