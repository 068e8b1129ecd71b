//! Parses and checks the parameters of an authorization request (OpenID Connect Core section 3.1.2.1).

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};

use super::{claims_request::ClaimsRequest, pkce, redirect::VerifiedRedirect};
use crate::{
    model::{OFFLINE_ACCESS, OPENID, RequestedClaims, ResponseType},
    oauth::{
        Engine, ErrorCode, Parameters, Refusal,
        claims::{audience, scopes},
        tokens::id_token::IdTokenHint,
    },
    registry::RegisteredClient,
};

/// What an authorization request asks for, checked against its client.
pub struct AuthorizationParams {
    pub response_type: ResponseType,
    pub scopes: Vec<String>,
    pub claims: RequestedClaims,
    pub resources: Vec<String>,
    pub code_challenge: Option<String>,
    /// The thumbprint of the DPoP key to bind the code to.
    pub dpop_jkt: Option<String>,
    pub nonce: Option<String>,
    pub prompt: Prompt,
    pub max_age: Option<i64>,
    pub login_hint: Option<String>,
    /// The `sub` values from `id_token_hint` and `claims`. The user must match all of them.
    pub required_subs: Vec<String>,
    /// In order of preference.
    pub acr_values: Vec<String>,
    pub acr_is_essential: bool,
}

/// The values of the `prompt` parameter.
#[derive(Clone, Copy, Default)]
pub struct Prompt {
    pub none: bool,
    pub login: bool,
    pub select_account: bool,
    pub consent: bool,
}

impl AuthorizationParams {
    /// `redirect` is `None` for a device's request.
    pub fn parse(
        engine: &Engine,
        client: &RegisteredClient,
        redirect: Option<&VerifiedRedirect>,
        parameters: &Parameters,
    ) -> Result<Self, Refusal> {
        // Refuses a repeated `state`.
        parameters.get("state")?;
        // OpenID Connect Core section 3.1.2.6. Ignoring the parameter would change the meaning of the request.
        if parameters.get("registration")?.is_some() {
            return Err(Refusal::extension(
                "registration_not_supported",
                "the parameter registration is not supported",
            ));
        }

        let response_type = match redirect {
            Some(redirect) => parse_response_type(client, redirect, parameters)?,
            None => ResponseType::CODE,
        };
        let scopes = parse_scopes(engine, client, response_type, parameters)?;
        let is_openid = scopes.iter().any(|name| name == OPENID);

        // OpenID Connect Core section 3.2.2.1.
        let nonce = parameters.get("nonce")?.map(str::to_owned);
        if response_type.id_token && (nonce.is_none() || !is_openid) {
            return Err(Refusal::invalid_request(
                "an ID token from this endpoint needs a nonce and the scope openid",
            ));
        }

        let claims = match parameters.get("claims")? {
            Some(claims) if is_openid => ClaimsRequest::parse(claims)?,
            _ => ClaimsRequest::default(),
        };
        // OpenID Connect Core section 5.5.
        if claims.wants_userinfo() && !response_type.code && !response_type.token {
            return Err(Refusal::invalid_request(
                "claims has userinfo, and this response type gives no access token",
            ));
        }

        let hint =
            parameters.get("id_token_hint")?.map(|token| IdTokenHint::verify(engine, token)).transpose()?;
        if hint.as_ref().is_some_and(|hint| hint.aud != client.client_id) {
            return Err(Refusal::invalid_request("id_token_hint is another client's"));
        }

        // The first of these lists that is not empty applies.
        let acrs_in_claims = claims.accepted_id_token_values("acr");
        let acr_is_essential = claims.is_essential("acr") && !acrs_in_claims.is_empty();
        let acr_lists = [
            acrs_in_claims,
            scopes::split(parameters.get("acr_values")?.unwrap_or_default()),
            client.default_acr_values.0.clone(),
        ];
        let acr_values = acr_lists.into_iter().find(|values| !values.is_empty()).unwrap_or_default();

        let resources = audience::requested_resources(engine, client, &scopes, parameters)?;
        let code_challenge = if response_type.code && redirect.is_some() {
            pkce::parse_challenge(client, parameters).map_err(|refusal| {
                parameters.add_hint(refusal, &["code_challenge", "code_challenge_method"])
            })?
        } else {
            None
        };
        let dpop_jkt = parameters.get("dpop_jkt")?.map(parse_thumbprint).transpose()?;
        let max_age = parameters.get("max_age")?.map(parse_max_age).transpose()?;

        Ok(Self {
            response_type,
            resources,
            claims: claims.claims_beyond_scopes(engine, client, &scopes),
            scopes,
            code_challenge,
            dpop_jkt,
            nonce,
            max_age: max_age.or(client.default_max_age.map(i64::from)),
            prompt: Prompt::parse(parameters)?,
            login_hint: parameters.get("login_hint")?.map(str::to_owned),
            required_subs: hint
                .map(|hint| hint.sub)
                .into_iter()
                .chain(claims.accepted_id_token_values("sub"))
                .collect(),
            acr_values,
            acr_is_essential,
        })
    }
}

fn parse_scopes(
    engine: &Engine,
    client: &RegisteredClient,
    response_type: ResponseType,
    parameters: &Parameters,
) -> Result<Vec<String>, Refusal> {
    let mut scopes =
        scopes::requested_or_default(engine, client, parameters.get("scope")?, scopes::ScopeBasis::Consent)?;

    // OpenID Connect Core section 11: `offline_access` is ignored without a code.
    if !response_type.code {
        scopes.retain(|name| name != OFFLINE_ACCESS);
    }

    // Two access tokens would double a scope's usage limit.
    if response_type.code
        && response_type.token
        && let Some(name) = scopes.iter().find(|name| engine.registry.usage_limit(name).is_some())
    {
        return Err(Refusal::new(
            ErrorCode::InvalidScope,
            format!(
                "the scope '{name}' has a usage limit and is for one token, and this response type gives two"
            ),
        ));
    }
    Ok(scopes)
}

fn parse_max_age(max_age: &str) -> Result<i64, Refusal> {
    let age =
        max_age.parse::<u64>().map_err(|_| Refusal::invalid_request("max_age is not a number of seconds"))?;
    Ok(i64::try_from(age).unwrap_or(i64::MAX))
}

/// RFC 9449 section 10.
fn parse_thumbprint(dpop_jkt: &str) -> Result<String, Refusal> {
    match URL_SAFE_NO_PAD.decode(dpop_jkt) {
        Ok(digest) if digest.len() == 32 => Ok(dpop_jkt.to_owned()),
        _ => Err(Refusal::invalid_request("dpop_jkt is not a SHA-256 thumbprint in base64url")),
    }
}

fn parse_response_type(
    client: &RegisteredClient,
    redirect: &VerifiedRedirect,
    parameters: &Parameters,
) -> Result<ResponseType, Refusal> {
    let requested: ResponseType = parameters
        .require("response_type")?
        .parse()
        .map_err(|cause: String| Refusal::new(ErrorCode::UnsupportedResponseType, cause))?;

    let forbidding_key = if !client.response_types.is_empty() && !client.response_types.contains(&requested) {
        "response_types"
    } else if requested.missing_grant_type(&client.grant_types).is_some() {
        "grant_types"
    } else if requested.token && client.dpop_bound_access_tokens {
        // The authorization endpoint cannot issue a sender-constrained token.
        "dpop_bound_access_tokens"
    } else {
        return redirect.check_mode(parameters, requested.is_implicit_or_hybrid()).map(|()| requested);
    };
    Err(Refusal::new(
        ErrorCode::UnauthorizedClient,
        format!("this client cannot use the response type '{requested}'"),
    )
    .because(format!("the `{forbidding_key}` of client {:?} do not allow `{requested}`", client.client_id))
    .decided_by(client.at_key(forbidding_key)))
}

impl Prompt {
    pub(super) fn parse(parameters: &Parameters) -> Result<Self, Refusal> {
        let words = scopes::split(parameters.get("prompt")?.unwrap_or_default());
        let has = |word: &str| words.iter().any(|value| value == word);
        if has("none") && words.len() > 1 {
            return Err(Refusal::invalid_request("prompt=none cannot be combined with another value"));
        }
        Ok(Self {
            none: has("none"),
            login: has("login"),
            select_account: has("select_account"),
            consent: has("consent"),
        })
    }
}
