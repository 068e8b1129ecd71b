//! The gateway check: decides for a reverse proxy whether a request may reach an API.

use crate::{
    identity::User,
    model::{Api, ApiAuth, ObjectKind, RefusalCause, Timestamp, is_reserved_scope},
    oauth::{
        ClientRequest, Engine, ErrorCode, Refusal,
        claims::{audience, subjects::SubjectMapper, user_access},
        client_auth::basic,
        tokens::bearer::{count_request_use, validate_presented_token},
    },
    registry::RegisteredClient,
};

/// The caller of an allowed request, which the proxy passes on to the API.
pub struct GatewayIdentity {
    pub client_id: String,
    /// Empty without a user.
    pub sub: String,
    pub scope: String,
}

/// Checks a request's access token, or else its API key with an optional username and password. `api_key` is the
/// value of the `clientid` header.
pub async fn check(
    engine: &Engine,
    api: &Api,
    request: &ClientRequest<'_>,
    api_key: Option<&[u8]>,
) -> Result<GatewayIdentity, Refusal> {
    let now = engine.services.clock.now();
    let credentials = |scheme, method| {
        if !api.auth.contains(&method) {
            return None;
        }
        basic::strip_scheme(scheme, request.authorization?)
    };
    if credentials("Bearer", ApiAuth::Bearer).is_some() || credentials("DPoP", ApiAuth::Dpop).is_some() {
        return check_token(engine, api, request, now).await;
    }

    let user_credentials = credentials("Basic", ApiAuth::Basic);
    let api_key = match api_key {
        Some(api_key) if user_credentials.is_some() || api.auth.contains(&ApiAuth::ApiKey) => api_key,
        _ => {
            return Err(Refusal::new(
                ErrorCode::NoCredentials,
                "the request has no credentials that this API accepts",
            ));
        }
    };
    let client = authenticate_api_key(engine, api_key, now)?;
    let user = match user_credentials {
        Some(encoded) => Some(basic::user_by_basic(engine, encoded, request.caller, now).await?),
        None => None,
    };

    let mut identity = check_api_key_access(engine, api, client, user.as_ref(), now)?;
    if let Some(user) = &user {
        identity.sub = SubjectMapper::for_client(engine, client).await?.sub_for_user(user);
    }
    Ok(identity)
}

async fn check_token(
    engine: &Engine,
    api: &Api,
    request: &ClientRequest<'_>,
    now: Timestamp,
) -> Result<GatewayIdentity, Refusal> {
    let token = validate_presented_token(engine, request, now).await?;

    // A token with a `grantry.*` scope is refused, because the upstream API could replay it at Grantry's own APIs.
    if let Some(name) = token.claims.scope.split(' ').find(|name| is_reserved_scope(name)) {
        return Err(Refusal::new(ErrorCode::InvalidToken, "the access token is not for this API")
            .because(format!("a token with the scope `{name}` is only for Grantry's own APIs"))
            .for_client(&token.client.client_id));
    }
    if let Some(audience) = api.audience.as_ref().filter(|audience| !token.claims.aud.contains(audience)) {
        let reason =
            format!("the token is for {:?}, and the API {:?} is {audience:?}", token.claims.aud.0, api.name);
        return Err(Refusal::new(ErrorCode::InvalidToken, "the access token is not for this API")
            .caused_by(decided_by_api(engine, api, "audience", reason))
            .for_client(&token.client.client_id));
    }
    require_scopes(engine, api, &token.claims.scope)
        .map_err(|refusal| refusal.for_client(&token.client.client_id))?;
    require_roles(engine, api, token.user.as_ref())
        .map_err(|refusal| refusal.for_client(&token.client.client_id))?;

    count_request_use(engine, &token, now).await?;
    let sub = token.user_sub().unwrap_or_default().to_owned();
    Ok(GatewayIdentity { client_id: token.client.client_id.clone(), sub, scope: token.claims.scope })
}

fn authenticate_api_key<'e>(
    engine: &'e Engine,
    api_key: &[u8],
    now: Timestamp,
) -> Result<&'e RegisteredClient, Refusal> {
    let refuse = |cause| Refusal::new(ErrorCode::NoCredentials, "the API key is not valid").caused_by(cause);
    let client = engine.registry.client_by_api_key(engine.services.vault.fingerprint(api_key));
    let client = client
        .ok_or_else(|| refuse("the header `clientid` holds no client's `api_key`".to_owned().into()))?;

    if let Some(cause) = engine.disabled_cause(client, now) {
        return Err(refuse(cause));
    }
    if client.api_key().is_some_and(|key| !key.is_unexpired(now)) {
        let reason = format!("client {:?} sent an API key that has expired", client.client_id);
        return Err(refuse(RefusalCause::decided_by(reason, client.at_key("api_key"))));
    }

    client.record_use(client.api_key(), &engine.services.store, now);
    Ok(client)
}

/// An API key has all the scopes of its client, except those with a usage limit, which need a token to count, and
/// Grantry's own scopes, which need consent.
fn check_api_key_access(
    engine: &Engine,
    api: &Api,
    client: &RegisteredClient,
    user: Option<&User>,
    now: Timestamp,
) -> Result<GatewayIdentity, Refusal> {
    let forbid = |cause| {
        Refusal::new(ErrorCode::InsufficientScope, "this caller cannot use this API").caused_by(cause)
    };
    if let Some(cause) = user.and_then(|user| user_access::exclusion_reason(client, user)) {
        return Err(forbid(cause));
    }

    let is_permitted = |name: &&String| {
        !is_reserved_scope(name)
            && engine.registry.usage_limit(name).is_none()
            && user_access::may_have_scope_without_consent(engine, client, user, name, now)
    };
    // The API's scopes are candidates too, because one may be a value of a structured scope that the client lists.
    let scopes: Vec<_> = client.scopes.union(&api.scopes).filter(is_permitted).cloned().collect();
    if let Some(audience) =
        api.audience.as_ref().filter(|audience| !audience::is_allowed(engine, client, &scopes, audience))
    {
        let reason = format!("{audience:?} is not an audience of client {:?}", client.client_id);
        return Err(forbid(RefusalCause::decided_by(reason, client.at_key("audience"))));
    }

    let scope = scopes.join(" ");
    require_scopes(engine, api, &scope)?;
    require_roles(engine, api, user).map_err(|refusal| refusal.for_client(&client.client_id))?;
    Ok(GatewayIdentity { client_id: client.client_id.clone(), sub: String::new(), scope })
}

fn decided_by_api(engine: &Engine, api: &Api, key: &'static str, reason: String) -> RefusalCause {
    RefusalCause { reason, decider: engine.registry.at_key(ObjectKind::Api, &api.name, key) }
}

/// Checks the roles that the user has now. Only the log names the roles that the API needs.
fn require_roles(engine: &Engine, api: &Api, user: Option<&User>) -> Result<(), Refusal> {
    let Some(roles) = &api.roles else {
        return Ok(());
    };
    let cause = match user {
        Some(user) if user.has_any_role(Some(roles)) => return Ok(()),
        Some(user) => format!("user {user} has none of them"),
        None => "the caller has no user".to_owned(),
    };
    let names: Vec<_> = roles.iter().collect();
    let reason = format!("the API {:?} has the `roles` {names:?}, and {cause}", api.name);
    Err(Refusal::new(ErrorCode::InsufficientScope, "this API is only for users with certain roles")
        .caused_by(decided_by_api(engine, api, "roles", reason)))
}

fn require_scopes(engine: &Engine, api: &Api, granted: &str) -> Result<(), Refusal> {
    match api.scopes.iter().find(|name| granted.split(' ').all(|scope| scope != *name)) {
        Some(name) => {
            let reason = format!("the API {:?} needs the scope {name:?}, which the caller lacks", api.name);
            Err(Refusal::new(ErrorCode::InsufficientScope, format!("this API needs the scope '{name}'"))
                .caused_by(decided_by_api(engine, api, "scopes", reason)))
        }
        None => Ok(()),
    }
}
