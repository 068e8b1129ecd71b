//! A JWT that another party signed, taken apart (RFC 7515 section 7.1).

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{
    Algorithm, DecodingKey,
    jwk::{Jwk, ThumbprintHash},
};
use serde::Deserialize;
use serde_json::Value;

use super::JwtError;
use crate::model::{JsonObject, VerificationAlgorithm};

/// A stranger's key set must not make one request cost hundreds of verifications.
const MAX_KEYS_TRIED: usize = 16;

pub struct Jws<'t> {
    pub algorithm: VerificationAlgorithm,
    /// Nothing vouches for them until one of the `is_signed_…` methods has.
    pub claims: JsonObject,
    header: JsonObject,
    signing_input: &'t str,
    signature: &'t str,
}

fn decode_json_part(part: &str) -> Option<JsonObject> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok()
}

/// What a JWT says, even one that is not signed.
pub fn unverified_claims(token: &str) -> Option<JsonObject> {
    decode_json_part(token.split('.').nth(1)?)
}

/// The `kid` in a JWT's header. The signature is not checked.
pub fn unverified_key_id(token: &str) -> Option<String> {
    jsonwebtoken::decode_header(token).ok()?.kid
}

/// RFC 7518 section 6.
pub fn has_private_key_members(jwk: &Value) -> bool {
    ["d", "p", "q", "dp", "dq", "qi", "oth", "k", "priv"].iter().any(|name| jwk.get(name).is_some())
}

impl<'t> Jws<'t> {
    pub fn parse(token: &'t str) -> Result<Self, JwtError> {
        let parts = || {
            let (signed, signature) = token.rsplit_once('.')?;
            let (header, claims) = signed.split_once('.')?;
            // Section 4.1.11: no extension is understood.
            let header = decode_json_part(header).filter(|header| !header.contains_key("crit"))?;
            let algorithm =
                VerificationAlgorithm::deserialize(header.get("alg").filter(|alg| alg.is_string())?).ok()?;
            Some(Self {
                algorithm,
                claims: decode_json_part(claims)?,
                header,
                signing_input: signed,
                signature,
            })
        };
        parts().ok_or(JwtError::Unsupported)
    }

    /// Section 4.1.9.
    pub fn has_type(&self, wanted: &str) -> bool {
        let own = self.header.get("typ").and_then(Value::as_str).unwrap_or_default().to_ascii_lowercase();
        own.strip_prefix("application/").unwrap_or(&own) == wanted
    }

    /// Whether it does not claim to be another kind of JWT (RFC 8725 section 3.11).
    pub fn is_compatible_with_type(&self, wanted: &str) -> bool {
        ["", "jwt", wanted].iter().any(|name| self.has_type(name))
    }

    pub fn string_claim(&self, claim: &str) -> Option<&str> {
        self.claims.get(claim)?.as_str()
    }

    pub fn is_signed_with_secret(&self, secret: &[u8]) -> bool {
        self.algorithm.min_secret_length().is_some_and(|shortest| secret.len() >= shortest)
            && DecodingKey::from_secret(secret).is_ok_and(|key| self.verifies(&key))
    }

    pub fn is_signed_by_key_in(&self, jwks: &Value) -> bool {
        let wanted = self.header.get("kid");
        let fits = |key: &&Value| {
            let is_own =
                |alg| VerificationAlgorithm::deserialize(alg).is_ok_and(|alg| alg.is_same_as(self.algorithm));
            key.get("use").is_none_or(|usage| usage == "sig")
                && key["key_ops"].as_array().is_none_or(|uses| uses.iter().any(|one| one == "verify"))
                && key.get("alg").is_none_or(is_own)
                && wanted.zip(key.get("kid")).is_none_or(|(wanted, own)| wanted == own)
        };
        let keys = jwks["keys"].as_array().into_iter().flatten().filter(fits);
        // A key of a kind that is unknown here must not spoil the set (RFC 7517 section 5).
        keys.filter_map(|key| self.public_key(key)).take(MAX_KEYS_TRIED).any(|key| self.is_signed_by(&key))
    }

    /// The thumbprint (RFC 7638) of the public key in its header, if that key signed it.
    pub fn verified_jwk_thumbprint(&self) -> Option<String> {
        let key = self.public_key(self.header.get("jwk").filter(|key| !has_private_key_members(key))?)?;
        key.thumbprint(ThumbprintHash::SHA256).ok().filter(|_| self.is_signed_by(&key))
    }

    /// Only its bare members, and only if it is of the algorithm's kind.
    fn public_key(&self, jwk: &Value) -> Option<Jwk> {
        use VerificationAlgorithm::*;
        let (kind, curve, members): (_, _, &[_]) = match self.algorithm {
            RS256 | RS384 | RS512 | PS256 | PS384 | PS512 => ("RSA", None, &["kty", "n", "e"]),
            ES256 => ("EC", Some("P-256"), &["kty", "crv", "x", "y"]),
            ES384 => ("EC", Some("P-384"), &["kty", "crv", "x", "y"]),
            EdDSA | Ed25519 => ("OKP", Some("Ed25519"), &["kty", "crv", "x"]),
            HS256 | HS384 | HS512 => return None,
        };
        let bare: Value = members.iter().map(|name| (*name, jwk[name].clone())).collect();
        Jwk::deserialize(&bare).ok().filter(|_| bare["kty"] == kind && bare["crv"].as_str() == curve)
    }

    fn is_signed_by(&self, key: &Jwk) -> bool {
        DecodingKey::from_jwk(key).is_ok_and(|key| self.verifies(&key))
    }

    fn verifies(&self, key: &DecodingKey) -> bool {
        let algorithm = match self.algorithm {
            VerificationAlgorithm::Ed25519 => Ok(Algorithm::EdDSA),
            other => other.to_string().parse(),
        };
        algorithm
            .and_then(|algorithm| {
                jsonwebtoken::crypto::verify(self.signature, self.signing_input.as_bytes(), key, algorithm)
            })
            .unwrap_or(false)
    }
}

/// A JWT of these claims by HMAC, as a client would sign it.
pub fn sign_with_secret(claims: &Value, algorithm: VerificationAlgorithm, secret: &str) -> Option<String> {
    let header = jsonwebtoken::Header::new(algorithm.to_string().parse().ok()?);
    jsonwebtoken::encode(&header, claims, &jsonwebtoken::EncodingKey::from_secret(secret.as_bytes()).ok()?)
        .ok()
}
