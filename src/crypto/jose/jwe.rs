//! Encrypting to a client's public key (RFC 7516).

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

/// 2048 and 8192 bits, as base64url.
const RSA_MODULUS_LENGTHS: std::ops::RangeInclusive<usize> = 342..=1367;

/// The key of `jwks` to encrypt to: one that is meant for it, or else one that does not say.
pub fn select_encryption_key(jwks: &Value, algorithm: KeyEncryption) -> Option<&Value> {
    let is_of_kind = |key: &Value| match (algorithm, key["kty"].as_str(), key["crv"].as_str()) {
        (KeyEncryption::RsaOaep | KeyEncryption::RsaOaep256, kind, _) => {
            kind == Some("RSA") && key["n"].as_str().is_some_and(|n| RSA_MODULUS_LENGTHS.contains(&n.len()))
        }
        (_, Some("EC"), Some("P-256" | "P-384" | "P-521")) | (_, Some("OKP"), Some("X25519")) => true,
        _ => false,
    };
    let fits = |key: &&Value| {
        is_of_kind(key)
            && !has_private_key_members(key)
            && key.get("use").is_none_or(|usage| usage == "enc")
            && key["key_ops"].as_array().is_none_or(|uses| uses.iter().all(|one| one != "verify"))
            && key.get("alg").is_none_or(|own| *own == algorithm.to_string())
    };
    jwks["keys"].as_array()?.iter().filter(fits).min_by_key(|key| key.get("use").or(key.get("alg")).is_none())
}

/// What is to be encrypted.
pub enum JwePayload<'a> {
    Json(&'a str),
    /// With its issuer, which is repeated in the header.
    Jwt(&'a str, &'a str),
}

/// A compact JWE.
pub fn encrypt_jwe(
    plaintext: &JwePayload<'_>,
    jwk: &Value,
    (key, content): JweAlgorithms,
) -> Result<String, String> {
    let bare = ["kty", "crv", "n", "e", "x", "y"]
        .into_iter()
        .filter_map(|name| Some((name, jwk.get(name)?.clone())));
    let reader =
        JsonWebKey::from_json(bare.collect::<Value>().to_string()).map_err(|cause| cause.to_string())?;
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
    jwe.encrypt(&reader).and_then(|()| jwe.compact_serialization()).map_err(|cause| cause.to_string())
}
