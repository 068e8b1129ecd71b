//! Checks a client's public keys, and the settings that need them: JWT authentication, request objects and encryption
//! (OpenID Connect Registration section 2).

use serde_json::json;

use crate::{
    crypto::{has_private_key_members, select_encryption_key},
    model::{AuthMethod, Client, KeyEncryption, VerificationAlgorithm},
    policy::Violation,
};

const ADD_KEYS: &str = "add `jwks` or `jwks_uri`";

pub fn check_public_keys(client: &Client) -> Vec<Violation> {
    let mut violations = Vec::from_iter(check_key_set(client));
    violations.extend(check_authentication(client));
    violations.extend(check_request_objects(client));
    violations.extend(check_encryption(client));
    violations
}

fn has_keys(client: &Client) -> bool {
    client.jwks.is_some() || client.jwks_uri.is_some()
}

fn check_key_set(client: &Client) -> Option<Violation> {
    let jwks = client.jwks.as_ref()?;
    if client.jwks_uri.is_some() {
        return Some(Violation::error(
            "jwks",
            "the client has both `jwks` and `jwks_uri`",
            "remove one of them",
        ));
    }
    match jwks.get("keys").and_then(|keys| keys.as_array()) {
        Some(keys) if keys.iter().any(has_private_key_members) => Some(Violation::error(
            "jwks",
            "`jwks` holds a private or symmetric key",
            "list only public keys, and replace the key that was exposed",
        )),
        Some(keys) if keys.iter().all(|key| key["kty"].is_string()) => None,
        _ => Some(Violation::error(
            "jwks",
            "`jwks` is not a JWK set",
            "write it as in {keys: [{kty: EC, crv: P-256, x: ..., y: ...}]}",
        )),
    }
}

fn check_authentication(client: &Client) -> Option<Violation> {
    let method = client.token_endpoint_auth_method;
    if method == Some(AuthMethod::PrivateKeyJwt) && !has_keys(client) {
        let message = "private_key_jwt needs the client's public keys";
        return Some(Violation::error("token_endpoint_auth_method", message, ADD_KEYS));
    }

    let algorithm = client.token_endpoint_auth_signing_alg?;
    let required = if algorithm.is_hmac() { AuthMethod::ClientSecretJwt } else { AuthMethod::PrivateKeyJwt };
    if method == Some(required) {
        return None;
    }
    let remedy = format!("set `token_endpoint_auth_method: {required}`, or remove the key");
    Some(Violation::error(
        "token_endpoint_auth_signing_alg",
        format!("{algorithm} is for {required}"),
        remedy,
    ))
}

/// Checks that a client which uses request objects has something to verify their signature with.
fn check_request_objects(client: &Client) -> Option<Violation> {
    let algorithm = client.request_object_signing_alg;
    if algorithm.is_some_and(VerificationAlgorithm::is_hmac) {
        if client.needs_secret() {
            return None;
        }
        let message = "this client has no secret to sign with";
        return Some(Violation::error(
            "request_object_signing_alg",
            message,
            "use an algorithm with a key pair",
        ));
    }
    if has_keys(client) {
        return None;
    }

    // The client has no public keys. Find the setting that needs them, if any. A client that signs with its secret
    // needs none, unless it has chosen a key-pair algorithm for request objects.
    let field = if algorithm.is_some() {
        "request_object_signing_alg"
    } else if client.signs_with_secret() {
        return None;
    } else if client.require_signed_request_object {
        "require_signed_request_object"
    } else if !client.request_uris.is_empty() {
        "request_uris"
    } else {
        return None;
    };
    Some(Violation::error(
        field,
        "request objects must be signed, and there is no key to check them with",
        ADD_KEYS,
    ))
}

fn check_encryption(client: &Client) -> Vec<Violation> {
    let mut violations = Vec::new();
    violations.extend(check_encryption_pair(
        client,
        ("id_token_encrypted_response_alg", client.id_token_encrypted_response_alg),
        ("id_token_encrypted_response_enc", client.id_token_encrypted_response_enc.is_some()),
    ));
    violations.extend(check_encryption_pair(
        client,
        ("userinfo_encrypted_response_alg", client.userinfo_encrypted_response_alg),
        ("userinfo_encrypted_response_enc", client.userinfo_encrypted_response_enc.is_some()),
    ));
    violations
}

/// Checks that an `_enc` setting comes with its `_alg` setting, and that the client has a public key for that
/// algorithm.
fn check_encryption_pair(
    client: &Client,
    (alg_field, algorithm): (&'static str, Option<KeyEncryption>),
    (enc_field, has_enc): (&'static str, bool),
) -> Option<Violation> {
    let Some(algorithm) = algorithm else {
        if !has_enc {
            return None;
        }
        let message = format!("`{enc_field}` needs `{alg_field}`");
        return Some(Violation::error(enc_field, message, format!("add `{alg_field}`, or remove this key")));
    };

    // The keys at a `jwks_uri` are not known until they are fetched.
    if client.jwks_uri.is_some() || select_encryption_key(&json!(client.jwks), algorithm).is_some() {
        return None;
    }
    let remedy = "give the client a key for that algorithm with `use: enc`, in `jwks` or at `jwks_uri`";
    Some(Violation::error(alg_field, format!("there is no key to encrypt to with {algorithm}"), remedy))
}
