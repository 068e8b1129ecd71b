//! What an authorization request asks for.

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

pub struct AuthorizationParams {
    pub response_type: ResponseType,
    pub scopes: Vec<String>,
    pub claims: RequestedClaims,
    pub resources: Vec<String>,
    pub code_challenge: Option<String>,
    /// The DPoP key that the code is bound to.
    pub dpop_jkt: Option<String>,
    pub nonce: Option<String>,
    pub prompt: Prompt,
    pub max_age: Option<i64>,
    pub login_hint: Option<String>,
    /// From `id_token_hint` and `claims`. The user must have all of these as their `sub`.
    pub required_subs: Vec<String>,
    /// By preference.
    pub acr_values: Vec<String>,
    pub acr_is_essential: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Prompt {
    pub none: bool,
    pub login: bool,
    pub select_account: bool,
    pub consent: bool,
}

impl AuthorizationParams {
    /// A device's request has no `redirect`.
    pub fn parse(
        engine: &Engine,
        client: &RegisteredClient,
        redirect: Option<&VerifiedRedirect>,
        parameters: &Parameters,
    ) -> Result<Self, Refusal> {
        parameters.get("state")?;
        // OpenID Connect Core section 3.1.2.6. Ignoring it would serve another request than was meant.
        if parameters.get("registration")?.is_some() {
            return Err(Refusal::extension(
                "registration_not_supported",
                "the parameter registration is not supported",
            ));
        }
        let response_type = redirect
            .map_or(Ok(ResponseType::CODE), |redirect| response_type(client, redirect, parameters))?;
        let mut scopes =
            scopes::requested(engine, client, parameters.get("scope")?, scopes::ScopeBasis::Consent)?;
        // Section 11.
        scopes.retain(|name| response_type.code || name != OFFLINE_ACCESS);
        let is_doubled = |name: &&String| {
            response_type.code && response_type.token && engine.registry.usage_limit(name).is_some()
        };
        if let Some(name) = scopes.iter().find(is_doubled) {
            return Err(Refusal::new(
                ErrorCode::InvalidScope,
                format!("the scope '{name}' is for one token, and this response type gives two"),
            ));
        }
        let (nonce, is_openid) =
            (parameters.get("nonce")?.map(str::to_owned), scopes.iter().any(|name| name == OPENID));
        if response_type.id_token && (nonce.is_none() || !is_openid) {
            return Err(Refusal::invalid_request(
                "an ID token from this endpoint needs a nonce and the scope openid",
            ));
        }
        let claims = parameters
            .get("claims")?
            .filter(|_| is_openid)
            .map(ClaimsRequest::parse)
            .transpose()?
            .unwrap_or_default();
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
        let in_claims = claims.values_of("acr");
        let acr_is_essential = claims.is_essential("acr") && !in_claims.is_empty();
        let acr_lists = [
            in_claims,
            scopes::split(parameters.get("acr_values")?.unwrap_or_default()),
            client.default_acr_values.0.clone(),
        ];
        let has_pkce = response_type.code && redirect.is_some();
        let explain_pkce =
            |refusal| parameters.add_hint(refusal, &["code_challenge", "code_challenge_method"]);
        Ok(Self {
            response_type,
            resources: audience::requested(engine, client, &scopes, parameters)?,
            claims: claims.not_covered_by(engine, client, &scopes),
            scopes,
            code_challenge: if has_pkce {
                pkce::parse_challenge(client, parameters).map_err(explain_pkce)?
            } else {
                None
            },
            dpop_jkt: parameters.get("dpop_jkt")?.map(thumbprint).transpose()?,
            nonce,
            max_age: parameters
                .get("max_age")?
                .map(seconds)
                .transpose()?
                .or(client.default_max_age.map(i64::from)),
            prompt: Prompt::parse(parameters)?,
            login_hint: parameters.get("login_hint")?.map(str::to_owned),
            required_subs: hint.map(|hint| hint.sub).into_iter().chain(claims.values_of("sub")).collect(),
            acr_values: acr_lists.into_iter().find(|values| !values.is_empty()).unwrap_or_default(),
            acr_is_essential,
        })
    }
}

fn seconds(max_age: &str) -> Result<i64, Refusal> {
    let age =
        max_age.parse::<u64>().map_err(|_| Refusal::invalid_request("max_age is not a number of seconds"))?;
    Ok(i64::try_from(age).unwrap_or(i64::MAX))
}

/// RFC 9449 section 10.
fn thumbprint(sent: &str) -> Result<String, Refusal> {
    let is_digest = URL_SAFE_NO_PAD.decode(sent).is_ok_and(|digest| digest.len() == 32);
    is_digest
        .then(|| sent.to_owned())
        .ok_or_else(|| Refusal::invalid_request("dpop_jkt is not a SHA-256 thumbprint in base64url"))
}

fn response_type(
    client: &RegisteredClient,
    redirect: &VerifiedRedirect,
    parameters: &Parameters,
) -> Result<ResponseType, Refusal> {
    let wanted: ResponseType = parameters
        .require("response_type")?
        .parse()
        .map_err(|cause: String| Refusal::new(ErrorCode::UnsupportedResponseType, cause))?;
    let key = if !client.response_types.is_empty() && !client.response_types.contains(&wanted) {
        "response_types"
    } else if wanted.missing_grant_type(&client.grant_types).is_some() {
        "grant_types"
    } else if wanted.token && client.dpop_bound_access_tokens {
        // A token from this endpoint is bound to nothing.
        "dpop_bound_access_tokens"
    } else {
        return redirect.check_mode(parameters, wanted.has_tokens()).map(|()| wanted);
    };
    Err(Refusal::new(
        ErrorCode::UnauthorizedClient,
        format!("this client cannot use the response type '{wanted}'"),
    )
    .because(format!("the `{key}` of client {:?} do not allow `{wanted}`", client.client_id))
    .decided_by(&client.origin))
}

impl Prompt {
    pub(super) fn parse(parameters: &Parameters) -> Result<Self, Refusal> {
        let words = scopes::split(parameters.get("prompt")?.unwrap_or_default());
        let has = |word: &str| words.iter().any(|own| own == word);
        if has("none") && words.len() > 1 {
            return Err(Refusal::invalid_request("prompt=none goes with no other value"));
        }
        Ok(Self {
            none: has("none"),
            login: has("login"),
            select_account: has("select_account"),
            consent: has("consent"),
        })
    }
}
