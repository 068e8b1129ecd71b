//! OpenID Connect Back-Channel Logout: notifies clients when a user's session ends.

use serde_json::json;
use url::Url;

use crate::{
    identity::Login,
    model::{Origin, Period, SubjectType, Timestamp, random},
    oauth::{
        Engine, Refusal,
        claims::subjects::{SubjectMapper, sid},
        client_auth::client_keys,
    },
    registry::RegisteredClient,
    store::BackchannelLogout,
};

const EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";
/// Section 4 advises at most two minutes.
const TOKEN_LIFETIME: Period = Period::from_secs(120);

/// Records that the client must be notified when this session ends (section 2.3), and returns its `sid`. `known_as`
/// is the `sub` that the client sees.
pub(in crate::oauth) async fn register(
    engine: &Engine,
    client: &RegisteredClient,
    login: &Login,
    known_as: String,
    now: Timestamp,
) -> Result<Option<String>, Refusal> {
    if client.backchannel_logout_uri.is_none() {
        return Ok(None);
    }
    let Some(session_id) = login.session_id.clone() else { return Ok(None) };

    let sid = sid(engine, client, &session_id);
    let logout = BackchannelLogout {
        session_id,
        client: client.binding.id,
        user_sub: login.user.sub().to_owned(),
        sub_known_to_client: known_as,
    };
    engine.services.store.register_logout(logout, now + engine.settings().sessions.lifetime).await?;
    Ok(Some(sid))
}

/// Whether the logout token may have a `sub`.
///
/// A self-registered client can register another site's redirect URI, and so join that site's pairwise sector. The
/// codes go to that site, but a logout token would reveal the sector's `sub` to the client. So `url` must be on the
/// sector's host, and the client's current registration must give the same `sub` as at the login.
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
        && SubjectMapper::for_client(engine, client).await?.map_sub(&logout.user_sub)
            == logout.sub_known_to_client)
}

/// Sends a logout token once (section 2.5). A retry is useful only after `ErrorCode::TemporarilyUnavailable`.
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
        claims["sub"] = json!(logout.sub_known_to_client);
    }

    let signed = engine
        .keys
        .signer(client.id_token_algorithm(), now)?
        .sign_with_header(json!({"typ": "logout+jwt"}), &claims)?;
    let token =
        client_keys::encrypt_if_registered(engine, client, signed, client.id_token_encryption(), now).await?;

    let (options, limits) = client_keys::outbound_policy(engine, client);
    let outcome =
        engine.services.fetcher.post_notification(url, &[("logout_token", &token)], &options, limits).await;
    match outcome {
        Ok(()) => Ok(()),
        Err(cause) if cause.is_transient => Err(Refusal::unavailable(cause)),
        // This refusal is only logged, so it needs no description.
        Err(cause) => Err(Refusal::invalid_request("").because(cause)),
    }
}
