//! JWTs that another party signed.

use jsonwebtoken::{AlgorithmFamily, DecodingKey, Validation, jwk::Jwk};
use serde_json::Value;

use crate::model::JsonObject;

#[derive(Debug, thiserror::Error)]
pub enum ForeignFlaw {
    #[error("it is no JWT with a public-key signature that this server knows")]
    Unsupported,
    #[error("none of the published keys signed it")]
    Signature,
}

/// The claims, if one of the keys in `jwks` signed them. Checking the claims is up to the caller.
pub fn verify_foreign(token: &str, jwks: &Value) -> Result<JsonObject, ForeignFlaw> {
    let header = jsonwebtoken::decode_header(token).map_err(|_| ForeignFlaw::Unsupported)?;
    // RFC 7515 section 4.1.11, RFC 8725 section 2.1.
    if header.crit.is_some() || header.alg.family() == AlgorithmFamily::Hmac {
        return Err(ForeignFlaw::Unsupported);
    }
    let mut validation = Validation::new(header.alg);
    validation.required_spec_claims.clear();
    (validation.validate_exp, validation.validate_aud) = (false, false);
    let fits = |key: &&Value| {
        key["use"].as_str().is_none_or(|usage| usage == "sig")
            && header.kid.as_deref().zip(key["kid"].as_str()).is_none_or(|(wanted, own)| wanted == own)
    };
    // A key of a kind that is unknown here must not spoil the set (RFC 7517 section 5).
    let keys = jwks["keys"].as_array().into_iter().flatten().filter(fits);
    let mut keys =
        keys.filter_map(|key| DecodingKey::from_jwk(&serde_json::from_value::<Jwk>(key.clone()).ok()?).ok());
    let verified = keys.find_map(|key| jsonwebtoken::decode(token, &key, &validation).ok());
    verified.map(|data| data.claims).ok_or(ForeignFlaw::Signature)
}
