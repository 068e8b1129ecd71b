//! OpenID Connect Back-Channel Logout.

use serde_json::json;
use url::Url;

use crate::{
    identity::Login,
    model::{Origin, Period, SubjectType, Timestamp, random},
    oauth::{
        Engine, ErrorCode, Refusal,
        claims::subjects::{SubjectMapper, sid},
        client_auth::client_keys,
    },
    registry::RegisteredClient,
    store::BackchannelLogout,
};

const EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";
/// Section 4.
const TOKEN_LIFETIME: Period = Period::from_secs(120);

/// Notes that the client is to be told when this login ends (section 2.3), and gives its `sid`.
pub(in crate::oauth) async fn register(
    engine: &Engine,
    client: &RegisteredClient,
    login: &Login,
    known_as: String,
    now: Timestamp,
) -> Result<Option<String>, Refusal> {
    let Some(session_id) = login.session_id.clone().filter(|_| client.backchannel_logout_uri.is_some())
    else {
        return Ok(None);
    };
    let sid = sid(engine, client, &session_id);
    let logout = BackchannelLogout {
        session_id,
        client: client.binding.id,
        user_sub: login.user.sub().to_owned(),
        known_as,
    };
    engine.services.store.register_logout(logout, now + engine.settings().sessions.lifetime).await?;
    Ok(Some(sid))
}

/// A stranger can name another site's redirect URI. It gets no code there, and must not get that sector's
/// subjects here, nor by changing its registration after the login.
async fn may_learn_subject(
    engine: &Engine,
    client: &RegisteredClient,
    url: &str,
    logout: &BackchannelLogout,
) -> Result<bool, Refusal> {
    if client.origin != Origin::Registration {
        return Ok(true);
    }
    let host = Url::parse(url).ok().and_then(|url| url.host_str().map(str::to_owned));
    let goes_to_its_sector = client.subject_type != Some(SubjectType::Pairwise)
        || client.sector_hosts().iter().all(|sector| sector.is_none() || *sector == host);
    Ok(goes_to_its_sector
        && SubjectMapper::for_client(engine, client).await?.map_sub(&logout.user_sub) == logout.known_as)
}

/// One attempt (section 2.5). Another is of use only after `Code::TemporarilyUnavailable`.
pub async fn notify(
    engine: &Engine,
    client: &RegisteredClient,
    logout: &BackchannelLogout,
) -> Result<(), Refusal> {
    let Some(url) = &client.backchannel_logout_uri else { return Ok(()) };
    let now = engine.services.clock.now();
    let mut claims = json!({
        "iss": engine.issuer(),
        "aud": client.client_id,
        "sid": sid(engine, client, &logout.session_id),
        "iat": now,
        "exp": now + TOKEN_LIFETIME,
        "jti": random::id(),
        "events": {EVENT: {}},
    });
    if may_learn_subject(engine, client, url, logout).await? {
        claims["sub"] = json!(logout.known_as);
    }
    let signed = engine
        .keys
        .signer(client.id_token_algorithm(), now)?
        .sign_with_header(json!({"typ": "logout+jwt"}), &claims)?;
    let token =
        client_keys::encrypt_if_registered(engine, client, signed, client.id_token_encryption(), now).await?;
    let (access, bounds) = client_keys::outbound_policy(engine, client);
    let outcome =
        engine.services.fetcher.post_notification(url, &[("logout_token", &token)], &access, bounds).await;
    outcome.map_err(|cause| match cause.is_transient {
        true => Refusal::unavailable(cause),
        false => Refusal::new(ErrorCode::InvalidRequest, "").because(cause),
    })
}
