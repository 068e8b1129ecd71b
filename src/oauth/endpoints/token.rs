//! The token endpoint (RFC 6749 section 3.2). It authenticates the client, lets the grant handler decide, and issues
//! the tokens.

use serde::Serialize;

use crate::{
    model::{JsonObject, LegacyOption, Origin, RefusalCause, grant_type},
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

/// The response of the token endpoint: tokens, or a report from a grant type that issues none.
#[derive(Serialize, schemars::JsonSchema)]
#[schemars(rename = "TokenReply")]
#[serde(untagged)]
pub enum TokenReply {
    Tokens(Box<TokenResponse>),
    Report(JsonObject),
}

/// Answers a token request.
pub async fn answer_token_request(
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

    let exemption = match grant_type {
        grant_type::REFRESH_TOKEN => AuthExemption::for_legacy_option(
            LegacyOption::UnauthenticatedRefresh,
            parameters.get("refresh_token")?,
        ),
        grant_type::PASSWORD => AuthExemption::for_legacy_option(LegacyOption::UnauthenticatedPassword, None),
        _ => AuthExemption::NONE,
    };

    // The proof is checked before authentication consumes an assertion. A client that lacks the DPoP nonce may then
    // retry with the same assertion.
    let proof = DpopProof::from_request(engine, request, None, now)?;
    let client = authenticate(engine, request, exemption, now).await?;
    let handler = permitted_grant_handler(engine, &client, grant_type)?;

    // RFC 9449 section 5.2: a client can register that all its tokens are sender-constrained.
    let confirmation = proof.as_ref().map(DpopProof::confirmation);
    if proof.is_none() && client.dpop_bound_access_tokens {
        return Err(dpop::invalid_proof("is missing, and this client must send one")
            .decided_by(client.at_key("dpop_bound_access_tokens")));
    }

    let outcome = handler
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

    match outcome {
        GrantOutcome::Issue(decision) => {
            let issuer =
                TokenIssuer { engine, client: &client, caller, grant_type, dialect, confirmation, now };
            Ok(TokenReply::Tokens(Box::new(issuer.issue(decision).await?)))
        }
        GrantOutcome::Report(report) => Ok(TokenReply::Report(report)),
    }
}

/// Finds the handler of a grant type, and checks that the client may use it.
pub(super) fn permitted_grant_handler<'e>(
    engine: &'e Engine,
    client: &AuthenticatedClient,
    name: &str,
) -> Result<&'e dyn GrantHandler, Refusal> {
    let Some(handler) = engine.grant_handlers.get(name) else {
        return Err(Refusal::new(
            ErrorCode::UnsupportedGrantType,
            format!("there is no grant type '{name}' here"),
        ));
    };

    // `key` is the client's key that decides, if one does.
    let (cause, key) = match name {
        _ if !client.grant_types.contains(name) => ("is not among its `grant_types`", Some("grant_types")),
        _ if client.is_public() && grant_type::CONFIDENTIAL.contains(&name) => {
            ("needs a secret", Some("token_endpoint_auth_method"))
        }
        grant_type::CLIENT_CREDENTIALS
            if client.origin == Origin::Registration
                && !engine.settings().registration.allow_client_credentials =>
        {
            let cause = "is closed to clients that registered themselves; see server.registration.allow_client_credentials";
            (cause, None)
        }
        grant_type::PASSWORD
            if client.is_public() && !client.legacy.contains(&LegacyOption::UnauthenticatedPassword) =>
        {
            ("needs a secret, or `legacy: [unauthenticated_password]`", Some("token_endpoint_auth_method"))
        }
        _ => {
            let missing =
                || Refusal::unavailable(format!("the plugin for the grant type {name:?} is not loaded"));
            return handler.as_deref().ok_or_else(missing);
        }
    };
    let reason = format!("client {:?}: {name:?} {cause}", client.client_id);
    Err(Refusal::new(
        ErrorCode::UnauthorizedClient,
        format!("this client cannot use the grant type '{name}'"),
    )
    .caused_by(RefusalCause { reason, decider: key.map(|key| client.at_key(key)) }))
}
