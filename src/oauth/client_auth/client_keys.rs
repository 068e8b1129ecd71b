//! Uses a client's keys and secrets: verifies the JWTs that it signed, and encrypts the JWTs that it receives.

use serde_json::{Value, json};

use crate::{
    crypto::{self, JwePayload, Jws, Purpose},
    fetch::{FetchLimits, FetchOptions, JwksLocation, JwksSource},
    model::{Credential, JweAlgorithms, Origin, Timestamp, VerificationAlgorithm},
    oauth::{Engine, ErrorCode, Refusal},
    registry::RegisteredClient,
};

/// The restrictions on requests to this client's URLs. They are stricter for self-registered and team clients.
pub fn outbound_policy(engine: &Engine, client: &RegisteredClient) -> (FetchOptions, FetchLimits) {
    let settings = engine.settings();
    match &client.origin {
        Origin::Registration => {
            (settings.registration.untrusted_fetch_options(), settings.limits.untrusted_fetch_limits())
        }
        Origin::File { path, .. } if settings.is_file_delegated(path) => {
            (settings.team_fetch_options(), settings.limits.fetch_limits())
        }
        Origin::File { .. } | Origin::Api | Origin::BuiltIn => {
            (FetchOptions::default(), settings.limits.fetch_limits())
        }
    }
}

/// The outer error is a failure of the server. The inner error completes the log's sentence "client X ...".
type KeyLookup<T> = Result<Result<T, String>, Refusal>;

/// Applies `pick` to the client's `jwks`, or to the key set at its `jwks_uri`. `if_none` is the error if it finds
/// nothing.
async fn find_in_client_jwks<T>(
    engine: &Engine,
    client: &RegisteredClient,
    now: Timestamp,
    pick: impl Fn(&Value) -> Option<T>,
    if_none: &str,
) -> KeyLookup<T> {
    let Some(url) = &client.jwks_uri else {
        return Ok(pick(&json!(client.jwks)).ok_or_else(|| if_none.into()));
    };
    let (options, limits) = outbound_policy(engine, client);
    let source = JwksSource { location: JwksLocation::Url(url.clone()), options };
    match engine.services.fetcher.find_in_jwks(source, limits, now, pick).await {
        Ok(found) => Ok(found.ok_or_else(|| if_none.into())),
        Err(cause) if cause.is_transient => {
            let reason = format!("the `jwks_uri` of client {:?}: {cause}", client.client_id);
            Err(Refusal::unavailable(reason).decided_by(client.at_key("jwks_uri")))
        }
        Err(cause) => Ok(Err(format!("has no keys, since {cause}"))),
    }
}

/// Verifies that the client signed a JWT, with the `registered` algorithm if there is one. For an HMAC, returns the
/// secret that it used.
pub async fn verify_signature<'c>(
    engine: &Engine,
    client: &'c RegisteredClient,
    jws: &Jws<'_>,
    registered: Option<VerificationAlgorithm>,
    now: Timestamp,
) -> KeyLookup<Option<&'c Credential>> {
    let algorithm = jws.algorithm;
    if let Some(registered) = registered
        && !registered.is_same_as(algorithm)
    {
        return Ok(Err(format!("signed with {algorithm}, and has registered {registered}")));
    }
    // Only an HMAC algorithm has a minimum secret length. Any other is verified with the client's public keys.
    let Some(min_length) = algorithm.min_secret_length() else {
        let if_none = "sent a JWT that none of its keys signed";
        return find_in_client_jwks(
            engine,
            client,
            now,
            |keys| jws.is_signed_by_key_in(keys).then_some(None),
            if_none,
        )
        .await;
    };

    let overlap = engine.settings().reconcile.secret_overlap;
    let is_usable =
        |credential: &Credential| client.signs_with_secret() && credential.is_accepted(overlap, now);
    for (credential, sealed) in
        client.credentials.sealed_secrets().filter(|(credential, _)| is_usable(credential))
    {
        // `None` for a secret of which only a digest was imported. A digest cannot verify an HMAC.
        let secret = engine.services.vault.open_unless_digest_only(Purpose::Credential, sealed)?;
        if secret.is_some_and(|secret| jws.is_signed_with_secret(secret.as_bytes())) {
            return Ok(Ok(Some(credential)));
        }
    }
    Ok(Err(format!("has no secret of {min_length} bytes or more that signed this {algorithm} JWT")))
}

/// The client's config key that is at fault if [`verify_signature`] fails. `algorithm_key` is the key of the
/// `registered` algorithm.
pub fn key_that_verifies(
    client: &RegisteredClient,
    jws: &Jws<'_>,
    algorithm_key: &'static str,
    registered: Option<VerificationAlgorithm>,
) -> &'static str {
    if registered.is_some_and(|registered| !registered.is_same_as(jws.algorithm)) {
        algorithm_key
    } else if jws.algorithm.is_hmac() {
        "secret"
    } else {
        key_of_public_keys(client)
    }
}

fn key_of_public_keys(client: &RegisteredClient) -> &'static str {
    if client.jwks_uri.is_some() { "jwks_uri" } else { "jwks" }
}

/// Encrypts to one of the client's public keys (OpenID Connect Core section 10.2).
pub async fn encrypt(
    engine: &Engine,
    client: &RegisteredClient,
    plaintext: JwePayload<'_>,
    encryption: JweAlgorithms,
    now: Timestamp,
) -> Result<String, Refusal> {
    let pick = |keys: &Value| crypto::select_encryption_key(keys, encryption.0).cloned();
    let key = find_in_client_jwks(engine, client, now, pick, "has no key of that kind").await?;
    let encrypted = key.and_then(|key| {
        crypto::encrypt_jwe(&plaintext, &key, encryption)
            .map_err(|cause| format!("has a damaged key: {cause}"))
    });
    encrypted.map_err(|cause| {
        Refusal::new(
            ErrorCode::UnauthorizedClient,
            format!("this client has no encryption key for {}", encryption.0),
        )
        .because(format!(
            "client {:?} requires encryption with {}, but {cause}",
            client.client_id, encryption.0
        ))
        .decided_by(client.at_key(key_of_public_keys(client)))
    })
}

/// Encrypts a signed JWT if the client registered an encryption algorithm, and otherwise returns it unchanged.
pub async fn encrypt_if_registered(
    engine: &Engine,
    client: &RegisteredClient,
    token: String,
    encryption: Option<JweAlgorithms>,
    now: Timestamp,
) -> Result<String, Refusal> {
    let Some(encryption) = encryption else { return Ok(token) };
    encrypt(engine, client, JwePayload::Jwt(&token, engine.issuer().as_str()), encryption, now).await
}
