//! A client's keys, and all that it signs or has encrypted with them (OpenID Connect Registration section 2).

use serde_json::json;

use crate::{
    crypto::{has_private_key_members, select_encryption_key},
    model::{AuthMethod, Client, VerificationAlgorithm},
    policy::Violation,
};

const ADD_KEYS: &str = "add `jwks` or `jwks_uri`";

pub fn check_keys(client: &Client) -> Vec<Violation> {
    let mut findings = Vec::from_iter(check_key_set(client));
    findings.extend(check_authentication(client));
    findings.extend(check_request_objects(client));
    findings.extend(check_encryption(client));
    findings
}

fn has_keys(client: &Client) -> bool {
    client.jwks.is_some() || client.jwks_uri.is_some()
}

fn check_key_set(client: &Client) -> Option<Violation> {
    let keys = client.jwks.as_ref()?.get("keys").and_then(|keys| keys.as_array());
    let (message, remedy) = match keys {
        _ if client.jwks_uri.is_some() => ("there are both `jwks` and `jwks_uri`", "keep one"),
        Some(keys) if keys.iter().any(has_private_key_members) => {
            ("`jwks` holds a private or symmetric key", "give only public keys, and replace that one")
        }
        Some(keys) if keys.iter().all(|key| key["kty"].is_string()) => return None,
        _ => ("`jwks` is no JWK set", "write it as in {keys: [{kty: EC, crv: P-256, x: ..., y: ...}]}"),
    };
    Some(Violation::error("jwks", message, remedy))
}

fn check_authentication(client: &Client) -> Option<Violation> {
    let method = client.token_endpoint_auth_method;
    if method == Some(AuthMethod::PrivateKeyJwt) && !has_keys(client) {
        return Some(Violation::error(
            "token_endpoint_auth_method",
            "private_key_jwt takes public keys",
            ADD_KEYS,
        ));
    }
    let algorithm = client.token_endpoint_auth_signing_alg?;
    let fitting = if algorithm.is_hmac() { AuthMethod::ClientSecretJwt } else { AuthMethod::PrivateKeyJwt };
    (method != Some(fitting)).then(|| {
        let remedy = format!("set `token_endpoint_auth_method: {fitting}`, or remove the key");
        Violation::error("token_endpoint_auth_signing_alg", format!("{algorithm} is for {fitting}"), remedy)
    })
}

fn check_request_objects(client: &Client) -> Option<Violation> {
    const ALGORITHM: &str = "request_object_signing_alg";
    let algorithm = client.request_object_signing_alg;
    if algorithm.is_some_and(VerificationAlgorithm::is_hmac) {
        let finding =
            || Violation::error(ALGORITHM, "this client has no secret to sign with", "use a key pair");
        return (!client.needs_secret()).then(finding);
    }
    let keys = [
        (ALGORITHM, algorithm.is_some()),
        (
            "require_signed_request_object",
            client.require_signed_request_object && !client.signs_with_secret(),
        ),
        ("request_uris", !client.request_uris.is_empty() && !client.signs_with_secret()),
    ];
    let (field, _) = keys.into_iter().find(|(_, is_set)| *is_set && !has_keys(client))?;
    Some(Violation::error(
        field,
        "request objects must be signed, and there is no key to check them with",
        ADD_KEYS,
    ))
}

fn check_encryption(client: &Client) -> impl Iterator<Item = Violation> {
    let pairs = [
        (
            ("id_token_encrypted_response_alg", client.id_token_encrypted_response_alg),
            ("id_token_encrypted_response_enc", client.id_token_encrypted_response_enc),
        ),
        (
            ("userinfo_encrypted_response_alg", client.userinfo_encrypted_response_alg),
            ("userinfo_encrypted_response_enc", client.userinfo_encrypted_response_enc),
        ),
    ];
    pairs.into_iter().filter_map(|((field, algorithm), (content_field, content))| {
        let Some(algorithm) = algorithm else {
            return content
                .map(|_| Violation::error(content_field, format!("it goes with `{field}`"), "add that"));
        };
        let has_key =
            client.jwks_uri.is_some() || select_encryption_key(&json!(client.jwks), algorithm).is_some();
        (!has_key).then(|| {
            let remedy = "give it a key of that kind with `use: enc`, in `jwks` or at `jwks_uri`";
            Violation::error(field, format!("there is no key to encrypt to with {algorithm}"), remedy)
        })
    })
}
