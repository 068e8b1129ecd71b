//! JWTs: signing this server's own, verifying those of other parties, and encrypting to a client's key.

pub(super) mod jwe;
pub(super) mod jws;
pub(super) mod signing_key;
pub(super) mod validation;

/// Why a JWT from another party is rejected.
#[derive(Debug, thiserror::Error)]
pub enum JwtError {
    #[error("it is not a JWT with a supported public-key signature")]
    Unsupported,
    #[error("none of the published keys signed it")]
    InvalidSignature,
    #[error("its `{0}` is missing or wrong")]
    InvalidClaim(&'static str),
}
