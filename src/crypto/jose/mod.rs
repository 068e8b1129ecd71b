//! Signing, verifying and encrypting JWTs (JWS, JWE and JWK).

pub(super) mod jwe;
pub(super) mod jws;
pub(super) mod signing_key;
pub(super) mod validation;
