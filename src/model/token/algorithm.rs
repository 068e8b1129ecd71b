//! The JOSE algorithms for signing and encryption (RFC 7518).

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::display_as_serialized;

/// A JWS algorithm with which Grantry can sign tokens (RFC 7518 section 3.1, RFC 8037).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Algorithm")]
pub enum SigningAlgorithm {
    ES256,
    ES384,
    RS256,
    RS384,
    RS512,
    PS256,
    EdDSA,
}

impl SigningAlgorithm {
    /// The algorithm of ID tokens if the client chooses none (OpenID Connect Core section 3.1.3.7).
    pub const ID_TOKEN_DEFAULT: Self = Self::RS256;
    pub const ALL: [Self; 7] =
        [Self::RS256, Self::RS384, Self::RS512, Self::PS256, Self::ES256, Self::ES384, Self::EdDSA];
}

/// A JWS algorithm that Grantry accepts in the JWTs of clients and other parties.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "ForeignAlgorithm")]
pub enum VerificationAlgorithm {
    RS256,
    RS384,
    RS512,
    PS256,
    PS384,
    PS512,
    ES256,
    ES384,
    EdDSA,
    Ed25519,
    HS256,
    HS384,
    HS512,
}

impl VerificationAlgorithm {
    pub const ASYMMETRIC: [Self; 10] = {
        use VerificationAlgorithm::*;
        [RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384, EdDSA, Ed25519]
    };
    pub const HMAC: [Self; 3] = [Self::HS256, Self::HS384, Self::HS512];

    /// The minimum length in bytes of an HMAC secret (RFC 7518 section 3.2). `None` for an asymmetric algorithm.
    pub fn min_secret_length(self) -> Option<usize> {
        match self {
            Self::HS256 => Some(32),
            Self::HS384 => Some(48),
            Self::HS512 => Some(64),
            _ => None,
        }
    }

    pub fn is_hmac(self) -> bool {
        self.min_secret_length().is_some()
    }

    /// Whether both are the same algorithm. `EdDSA` and `Ed25519` are two names for one algorithm (RFC 9864).
    pub fn is_same_as(self, other: Self) -> bool {
        self == other || [self, other].iter().all(|name| matches!(name, Self::EdDSA | Self::Ed25519))
    }
}

/// A JWE algorithm that encrypts, or agrees on, the content key (RFC 7518 section 4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum KeyEncryption {
    #[serde(rename = "RSA-OAEP")]
    RsaOaep,
    #[serde(rename = "RSA-OAEP-256")]
    RsaOaep256,
    #[serde(rename = "ECDH-ES")]
    EcdhEs,
    #[serde(rename = "ECDH-ES+A128KW")]
    EcdhEsA128Kw,
    #[serde(rename = "ECDH-ES+A256KW")]
    EcdhEsA256Kw,
}

impl KeyEncryption {
    pub const ALL: [Self; 5] =
        [Self::RsaOaep, Self::RsaOaep256, Self::EcdhEs, Self::EcdhEsA128Kw, Self::EcdhEsA256Kw];
}

/// A JWE algorithm that encrypts the content (RFC 7518 section 5.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum ContentEncryption {
    #[default]
    #[serde(rename = "A128CBC-HS256")]
    A128Cbc,
    #[serde(rename = "A192CBC-HS384")]
    A192Cbc,
    #[serde(rename = "A256CBC-HS512")]
    A256Cbc,
    A128GCM,
    A192GCM,
    A256GCM,
}

impl ContentEncryption {
    pub const ALL: [Self; 6] =
        [Self::A128Cbc, Self::A192Cbc, Self::A256Cbc, Self::A128GCM, Self::A192GCM, Self::A256GCM];
}

/// The `alg` and `enc` of a JWE.
pub type JweAlgorithms = (KeyEncryption, ContentEncryption);

display_as_serialized!(SigningAlgorithm, VerificationAlgorithm, KeyEncryption, ContentEncryption);
