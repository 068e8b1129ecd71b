//! Encrypting to a client's public key, as a JWE (RFC 7516).

use jose4rs::{
    jwe::JsonWebEncryption,
    jwk::JsonWebKey,
    jwx::{HeaderParameter, JsonWebStructure},
};
use serde_json::Value;

use crate::{
    crypto::has_private_key_members,
    model::{JweAlgorithms, KeyEncryption},
};

/// The accepted lengths of an RSA modulus in base64url characters: 2048 to 8192 bits.
const RSA_MODULUS_LENGTHS: std::ops::RangeInclusive<usize> = 342..=1367;

/// Chooses the key of `jwks` to encrypt to. A suitable key that has `use` or `alg` is preferred to one that has
/// neither.
pub fn select_encryption_key(jwks: &Value, algorithm: KeyEncryption) -> Option<&Value> {
    let has_matching_type = |key: &Value| match (algorithm, key["kty"].as_str(), key["crv"].as_str()) {
        (KeyEncryption::RsaOaep | KeyEncryption::RsaOaep256, kind, _) => {
            kind == Some("RSA") && key["n"].as_str().is_some_and(|n| RSA_MODULUS_LENGTHS.contains(&n.len()))
        }
        (_, Some("EC"), Some("P-256" | "P-384" | "P-521")) | (_, Some("OKP"), Some("X25519")) => true,
        _ => false,
    };
    let is_suitable = |key: &&Value| {
        has_matching_type(key)
            && !has_private_key_members(key)
            && key.get("use").is_none_or(|usage| usage == "enc")
            // A key that lists `verify` is a signature key. Any other `key_ops` are accepted.
            && key["key_ops"]
                .as_array()
                .is_none_or(|operations| operations.iter().all(|operation| operation != "verify"))
            && key.get("alg").is_none_or(|alg| *alg == algorithm.to_string())
    };
    jwks["keys"]
        .as_array()?
        .iter()
        .filter(is_suitable)
        .min_by_key(|key| key.get("use").or(key.get("alg")).is_none())
}

/// The plaintext of a JWE.
pub enum JwePayload<'a> {
    Json(&'a str),
    /// A signed JWT and its issuer. The issuer is repeated in the JWE's header.
    Jwt(&'a str, &'a str),
}

/// Encrypts to the public key `jwk`, and returns the JWE in compact serialization.
pub fn encrypt_jwe(
    plaintext: &JwePayload<'_>,
    jwk: &Value,
    (key, content): JweAlgorithms,
) -> Result<String, String> {
    let key_members = ["kty", "crv", "n", "e", "x", "y"]
        .into_iter()
        .filter_map(|name| Some((name, jwk.get(name)?.clone())));
    let recipient = JsonWebKey::from_json(key_members.collect::<Value>().to_string())
        .map_err(|cause| cause.to_string())?;

    let mut jwe = JsonWebEncryption::new();
    jwe.set_header(HeaderParameter::Algorithm, key.to_string());
    jwe.set_header(HeaderParameter::EncryptionMethod, content.to_string());
    if let Some(id) = jwk["kid"].as_str() {
        jwe.set_key_id_header_value(id);
    }
    match plaintext {
        JwePayload::Json(json) => jwe.set_payload(json),
        JwePayload::Jwt(token, issuer) => {
            jwe.set_header(HeaderParameter::ContentType, "JWT");
            jwe.set_header_name("iss", *issuer);
            jwe.set_payload(token);
        }
    }
    jwe.encrypt(&recipient).and_then(|()| jwe.compact_serialization()).map_err(|cause| cause.to_string())
}
