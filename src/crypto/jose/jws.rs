//! Parsing a JWT that another party signed, and verifying its signature (RFC 7515 section 7.1).

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{
    Algorithm, DecodingKey,
    jwk::{Jwk, ThumbprintHash},
};
use serde::Deserialize;
use serde_json::Value;

use super::JwtError;
use crate::model::{JsonObject, VerificationAlgorithm};

/// Limits the work per request: an untrusted key set must not cause hundreds of verifications.
const MAX_KEYS_TRIED: usize = 16;

/// A parsed JWS in compact serialization. Parsing does not verify the signature.
pub struct Jws<'t> {
    pub algorithm: VerificationAlgorithm,
    /// The claims. Do not trust them until one of the methods has verified the signature.
    pub claims: JsonObject,
    header: JsonObject,
    signing_input: &'t str,
    signature: &'t str,
}

fn decode_json_part(part: &str) -> Option<JsonObject> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok()
}

/// The claims of a JWT. The signature is not checked, and may be absent.
pub fn unverified_claims(token: &str) -> Option<JsonObject> {
    decode_json_part(token.split('.').nth(1)?)
}

/// The `kid` in a JWT's header. The signature is not checked.
pub fn unverified_key_id(token: &str) -> Option<String> {
    jsonwebtoken::decode_header(token).ok()?.kid
}

/// Whether a JWK contains a private or symmetric key (RFC 7518 section 6).
pub fn has_private_key_members(jwk: &Value) -> bool {
    ["d", "p", "q", "dp", "dq", "qi", "oth", "k", "priv"].iter().any(|name| jwk.get(name).is_some())
}

impl<'t> Jws<'t> {
    pub fn parse(token: &'t str) -> Result<Self, JwtError> {
        Self::try_parse(token).ok_or(JwtError::Unsupported)
    }

    fn try_parse(token: &'t str) -> Option<Self> {
        let (signing_input, signature) = token.rsplit_once('.')?;
        let (header, claims) = signing_input.split_once('.')?;
        let header = decode_json_part(header)?;
        // No critical extension is supported (section 4.1.11).
        if header.contains_key("crit") {
            return None;
        }
        let alg = header.get("alg").filter(|alg| alg.is_string())?;
        let algorithm = VerificationAlgorithm::deserialize(alg).ok()?;
        Some(Self { algorithm, claims: decode_json_part(claims)?, header, signing_input, signature })
    }

    /// Whether the `typ` header is `wanted`, ignoring case and the prefix `application/` (section 4.1.9).
    pub fn has_type(&self, wanted: &str) -> bool {
        let typ = self.header.get("typ").and_then(Value::as_str).unwrap_or_default().to_ascii_lowercase();
        typ.strip_prefix("application/").unwrap_or(&typ) == wanted
    }

    /// Whether the `typ` header is `wanted`, generic or absent, so that this is not another kind of JWT (RFC 8725
    /// section 3.11).
    pub fn is_compatible_with_type(&self, wanted: &str) -> bool {
        ["", "jwt", wanted].iter().any(|name| self.has_type(name))
    }

    pub fn string_claim(&self, claim: &str) -> Option<&str> {
        self.claims.get(claim)?.as_str()
    }

    /// Whether the JWS has a valid HMAC by `secret`. A secret that is too short for the algorithm never verifies.
    pub fn is_signed_with_secret(&self, secret: &[u8]) -> bool {
        self.algorithm.min_secret_length().is_some_and(|min_length| secret.len() >= min_length)
            && DecodingKey::from_secret(secret).is_ok_and(|key| self.verifies(&key))
    }

    /// Whether one of the public keys in the JWK set `jwks` signed the JWS.
    pub fn is_signed_by_key_in(&self, jwks: &Value) -> bool {
        let candidates = jwks["keys"].as_array().into_iter().flatten().filter(|jwk| self.is_candidate(jwk));
        // Keys of an unknown type are skipped, and do not invalidate the set (RFC 7517 section 5).
        let keys = candidates.filter_map(|jwk| self.public_key(jwk));
        keys.take(MAX_KEYS_TRIED).any(|key| self.is_signed_by(&key))
    }

    /// Whether the `use`, `key_ops`, `alg` and `kid` of `jwk`, where present, allow it to verify this JWS.
    fn is_candidate(&self, jwk: &Value) -> bool {
        let is_same_algorithm =
            |alg| VerificationAlgorithm::deserialize(alg).is_ok_and(|alg| alg.is_same_as(self.algorithm));
        let has_other_kid = match (self.header.get("kid"), jwk.get("kid")) {
            (Some(wanted), Some(kid)) => wanted != kid,
            _ => false,
        };
        jwk.get("use").is_none_or(|usage| usage == "sig")
            && jwk["key_ops"].as_array().is_none_or(|operations| operations.iter().any(|op| op == "verify"))
            && jwk.get("alg").is_none_or(is_same_algorithm)
            && !has_other_kid
    }

    /// The thumbprint (RFC 7638) of the public key in the `jwk` header, if that key signed the JWS.
    pub fn verified_jwk_thumbprint(&self) -> Option<String> {
        let jwk = self.header.get("jwk")?;
        if has_private_key_members(jwk) {
            return None;
        }
        let key = self.public_key(jwk)?;
        if !self.is_signed_by(&key) {
            return None;
        }
        key.thumbprint(ThumbprintHash::SHA256).ok()
    }

    /// Parses the public key members of `jwk`, ignoring all others. `None` if its type or curve does not match the
    /// JWS's algorithm.
    fn public_key(&self, jwk: &Value) -> Option<Jwk> {
        use VerificationAlgorithm::*;
        let (kind, curve, members): (_, _, &[_]) = match self.algorithm {
            RS256 | RS384 | RS512 | PS256 | PS384 | PS512 => ("RSA", None, &["kty", "n", "e"]),
            ES256 => ("EC", Some("P-256"), &["kty", "crv", "x", "y"]),
            ES384 => ("EC", Some("P-384"), &["kty", "crv", "x", "y"]),
            EdDSA | Ed25519 => ("OKP", Some("Ed25519"), &["kty", "crv", "x"]),
            HS256 | HS384 | HS512 => return None,
        };
        let public: Value = members.iter().map(|name| (*name, jwk[name].clone())).collect();
        if public["kty"] != kind || public["crv"].as_str() != curve {
            return None;
        }
        Jwk::deserialize(&public).ok()
    }

    fn is_signed_by(&self, key: &Jwk) -> bool {
        DecodingKey::from_jwk(key).is_ok_and(|key| self.verifies(&key))
    }

    fn verifies(&self, key: &DecodingKey) -> bool {
        // `jsonwebtoken` knows Ed25519 only by the name `EdDSA`.
        let algorithm = match self.algorithm {
            VerificationAlgorithm::Ed25519 => Ok(Algorithm::EdDSA),
            other => other.to_string().parse(),
        };
        let Ok(algorithm) = algorithm else { return false };
        jsonwebtoken::crypto::verify(self.signature, self.signing_input.as_bytes(), key, algorithm)
            .unwrap_or(false)
    }
}

/// Signs `claims` by HMAC. `grantry test` uses this to act as a client.
pub fn sign_with_secret(claims: &Value, algorithm: VerificationAlgorithm, secret: &str) -> Option<String> {
    let header = jsonwebtoken::Header::new(algorithm.to_string().parse().ok()?);
    let key = jsonwebtoken::EncodingKey::from_secret(secret.as_bytes()).ok()?;
    jsonwebtoken::encode(&header, claims, &key).ok()
}
