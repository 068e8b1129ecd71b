//! This server's signing keys: generating, sealing and parsing them, and signing JWTs.

use aws_lc_rs::{
    digest,
    encoding::AsDer,
    rand::SystemRandom,
    rsa::{self, KeySize},
    signature::{self, EcdsaKeyPair, EcdsaSigningAlgorithm, Ed25519KeyPair, KeyPair, RsaEncoding},
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{
    DecodingKey, Validation,
    jwk::{Jwk, ThumbprintHash},
};
use rustls::pki_types::{PrivateKeyDer, pem::PemObject};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{
    crypto::{CryptoError, Purpose, Vault},
    model::{JwtType, KeySchedule, SealedSigningKey, SigningAlgorithm, Timestamp},
};

/// A parsed key that signs JWTs, or only verifies them if its private half is absent.
///
/// `jsonwebtoken::encode` would parse the key for every token, which costs up to twice as much as the signature. So
/// that library is used only to verify.
pub struct SigningKey {
    pub kid: String,
    pub algorithm: SigningAlgorithm,
    /// The public key, as it is published.
    pub jwk: Jwk,
    private: Option<PrivateKey>,
    public: DecodingKey,
    validation: Validation,
    /// The encoded JWS headers for `JwtType::AccessToken` and `JwtType::Plain`, in that order.
    headers: [String; 2],
}

enum PrivateKey {
    Ecdsa(EcdsaKeyPair),
    Rsa(rsa::KeyPair, &'static dyn RsaEncoding),
    Ed25519(Ed25519KeyPair),
}

/// The parameters of a signing algorithm for aws-lc. `Ecdsa` includes the curve's name in a JWK.
enum SignatureScheme {
    Ecdsa(&'static EcdsaSigningAlgorithm, &'static str),
    Rsa(&'static dyn RsaEncoding),
    Ed25519,
}

fn scheme(algorithm: SigningAlgorithm) -> SignatureScheme {
    match algorithm {
        SigningAlgorithm::ES256 => {
            SignatureScheme::Ecdsa(&signature::ECDSA_P256_SHA256_FIXED_SIGNING, "P-256")
        }
        SigningAlgorithm::ES384 => {
            SignatureScheme::Ecdsa(&signature::ECDSA_P384_SHA384_FIXED_SIGNING, "P-384")
        }
        SigningAlgorithm::RS256 => SignatureScheme::Rsa(&signature::RSA_PKCS1_SHA256),
        SigningAlgorithm::RS384 => SignatureScheme::Rsa(&signature::RSA_PKCS1_SHA384),
        SigningAlgorithm::RS512 => SignatureScheme::Rsa(&signature::RSA_PKCS1_SHA512),
        SigningAlgorithm::PS256 => SignatureScheme::Rsa(&signature::RSA_PSS_SHA256),
        SigningAlgorithm::EdDSA => SignatureScheme::Ed25519,
    }
}

fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

impl SigningKey {
    /// Generates a key and seals it. This is slow for RSA, so call it on a blocking thread.
    pub fn generate(
        algorithm: SigningAlgorithm,
        vault: &Vault,
        now: Timestamp,
    ) -> Result<SealedSigningKey, CryptoError> {
        let seal = |pkcs8: &[u8]| Self::seal(algorithm, pkcs8, vault, now);
        match scheme(algorithm) {
            SignatureScheme::Ecdsa(signing, _) => {
                seal(EcdsaKeyPair::generate(signing)?.to_pkcs8v1()?.as_ref())
            }
            SignatureScheme::Rsa(_) => seal(rsa::KeyPair::generate(KeySize::Rsa2048)?.as_der()?.as_ref()),
            SignatureScheme::Ed25519 => seal(Ed25519KeyPair::generate()?.to_pkcs8v1()?.as_ref()),
        }
    }

    /// Converts a PKCS#8 private key to its stored form. It signs from `created_at`.
    pub fn seal(
        algorithm: SigningAlgorithm,
        pkcs8: &[u8],
        vault: &Vault,
        created_at: Timestamp,
    ) -> Result<SealedSigningKey, CryptoError> {
        let Self { kid, jwk, .. } = Self::parse(algorithm, pkcs8, None)?;
        let sealed = Some(vault.seal(Purpose::SigningKey, pkcs8)?);
        let schedule = KeySchedule::starting(created_at);
        Ok(SealedSigningKey { kid, algorithm, sealed, public: json!(jwk), created_at, schedule })
    }

    /// Converts a public JWK, such as another server's key, to its stored form. The key never signs.
    pub fn verification_only(
        algorithm: SigningAlgorithm,
        public: Value,
        created_at: Timestamp,
    ) -> Result<SealedSigningKey, CryptoError> {
        let Self { kid, jwk, .. } = Self::from_members(algorithm, None, public, None)?;
        let schedule = KeySchedule { signs_until: Some(created_at), ..KeySchedule::starting(created_at) };
        Ok(SealedSigningKey { kid, algorithm, sealed: None, public: json!(jwk), created_at, schedule })
    }

    pub fn unseal(key: &SealedSigningKey, vault: &Vault) -> Result<Self, CryptoError> {
        match &key.sealed {
            Some(sealed) => Self::parse(key.algorithm, &vault.open(Purpose::SigningKey, sealed)?, None),
            None => Self::from_members(key.algorithm, None, key.public.clone(), None),
        }
    }

    /// Parses a private key in PKCS#8, PKCS#1 or SEC1. `None` if `pem` is not a private key for `algorithm`.
    pub fn from_pem(algorithm: SigningAlgorithm, pem: &str, kid: Option<&str>) -> Option<Self> {
        let parse = |pkcs8: &[u8]| Self::parse(algorithm, pkcs8, kid).ok();
        match (PrivateKeyDer::from_pem_slice(pem.as_bytes()).ok()?, scheme(algorithm)) {
            (PrivateKeyDer::Pkcs8(key), _) => parse(key.secret_pkcs8_der()),
            (PrivateKeyDer::Pkcs1(key), _) => {
                parse(rsa::KeyPair::from_der(key.secret_pkcs1_der()).ok()?.as_der().ok()?.as_ref())
            }
            (PrivateKeyDer::Sec1(key), SignatureScheme::Ecdsa(signing, _)) => {
                let pair = EcdsaKeyPair::from_private_key_der(signing, key.secret_sec1_der()).ok()?;
                parse(pair.to_pkcs8v1().ok()?.as_ref())
            }
            _ => None,
        }
    }

    /// Whether the key has its private half.
    pub fn can_sign(&self) -> bool {
        self.private.is_some()
    }

    fn parse(algorithm: SigningAlgorithm, pkcs8: &[u8], kid: Option<&str>) -> Result<Self, CryptoError> {
        // The JWK members are defined in RFC 7518 section 6 and RFC 8037 section 2.
        let (private, members) = match scheme(algorithm) {
            SignatureScheme::Ecdsa(signing, curve) => {
                let pair = EcdsaKeyPair::from_pkcs8(signing, pkcs8)?;
                // An uncompressed point is the byte 4, then `x` and `y`.
                let point = pair.public_key().as_ref().get(1..).ok_or(CryptoError::Damaged)?;
                let (x, y) = point.split_at(point.len() / 2);
                let members = json!({"kty": "EC", "crv": curve, "x": encode(x), "y": encode(y)});
                (PrivateKey::Ecdsa(pair), members)
            }
            SignatureScheme::Rsa(padding) => {
                let pair = rsa::KeyPair::from_pkcs8(pkcs8)?;
                let public = rsa::PublicKeyComponents::<Vec<u8>>::from(pair.public_key());
                (
                    PrivateKey::Rsa(pair, padding),
                    json!({"kty": "RSA", "n": encode(public.n), "e": encode(public.e)}),
                )
            }
            SignatureScheme::Ed25519 => {
                let pair = Ed25519KeyPair::from_pkcs8(pkcs8)?;
                let members = json!({"kty": "OKP", "crv": "Ed25519", "x": encode(pair.public_key())});
                (PrivateKey::Ed25519(pair), members)
            }
        };
        Self::from_members(algorithm, Some(private), members, kid)
    }

    /// Builds a key from the members of its public JWK. The `kid` defaults to the JWK's thumbprint.
    fn from_members(
        algorithm: SigningAlgorithm,
        private: Option<PrivateKey>,
        mut members: Value,
        kid: Option<&str>,
    ) -> Result<Self, CryptoError> {
        // A symmetric key (`oct`) has no public half that could be published.
        if !matches!(members["kty"].as_str(), Some("EC" | "RSA" | "OKP")) {
            return Err(CryptoError::Damaged);
        }
        members["use"] = json!("sig");
        members["alg"] = json!(algorithm);
        let mut jwk: Jwk = serde_json::from_value(members).map_err(|_| CryptoError::Damaged)?;
        let thumbprint = jwk.thumbprint(ThumbprintHash::SHA256).map_err(|_| CryptoError::Damaged)?;
        let kid = kid.map_or(thumbprint, str::to_owned);
        jwk.common.key_id = Some(kid.clone());

        // The callers check the claims, because they have the server's clock.
        let mut validation =
            Validation::new(algorithm.to_string().parse().map_err(|_| CryptoError::Damaged)?);
        validation.required_spec_claims.clear();
        validation.validate_exp = false;
        validation.validate_aud = false;

        let headers = [JwtType::AccessToken, JwtType::Plain]
            .map(|typ| encode(json!({"alg": algorithm, "kid": kid, "typ": typ}).to_string()));
        let public = DecodingKey::from_jwk(&jwk).map_err(|_| CryptoError::Damaged)?;
        Ok(Self { kid, algorithm, jwk, private, public, validation, headers })
    }

    /// Signs `claims`, and returns the JWS in compact serialization (RFC 7515 section 7.1).
    pub fn sign(&self, typ: JwtType, claims: &impl Serialize) -> Result<String, CryptoError> {
        let header = match typ {
            JwtType::AccessToken => &self.headers[0],
            JwtType::Plain => &self.headers[1],
        };
        self.sign_with_encoded_header(header, claims)
    }

    /// Like `sign`, with any header. `alg` and `kid` are added to it.
    pub fn sign_with_header(
        &self,
        mut header: Value,
        claims: &impl Serialize,
    ) -> Result<String, CryptoError> {
        header["alg"] = json!(self.algorithm);
        header["kid"] = json!(self.kid);
        self.sign_with_encoded_header(&encode(header.to_string()), claims)
    }

    fn sign_with_encoded_header(&self, header: &str, claims: &impl Serialize) -> Result<String, CryptoError> {
        let mut payload = Vec::with_capacity(512);
        serde_json::to_writer(&mut payload, claims).map_err(|_| CryptoError::OperationFailed)?;
        let mut token = String::with_capacity(2 * payload.len() + 512);
        token.push_str(header);
        token.push('.');
        URL_SAFE_NO_PAD.encode_string(payload, &mut token);

        let signature = match self.private.as_ref().ok_or(CryptoError::OperationFailed)? {
            PrivateKey::Ecdsa(pair) => pair.sign(&SystemRandom::new(), token.as_bytes())?.as_ref().to_vec(),
            PrivateKey::Ed25519(pair) => pair.try_sign(token.as_bytes())?.as_ref().to_vec(),
            PrivateKey::Rsa(pair, padding) => {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(*padding, &SystemRandom::new(), token.as_bytes(), &mut signature)?;
                signature
            }
        };
        token.push('.');
        URL_SAFE_NO_PAD.encode_string(signature, &mut token);
        Ok(token)
    }

    /// Hashes `value` for the claims `at_hash` and `c_hash` (OpenID Connect Core section 3.3.2.11).
    pub fn left_half_hash(&self, value: &str) -> String {
        let function = match self.algorithm {
            SigningAlgorithm::ES256 | SigningAlgorithm::RS256 | SigningAlgorithm::PS256 => &digest::SHA256,
            SigningAlgorithm::ES384 | SigningAlgorithm::RS384 => &digest::SHA384,
            SigningAlgorithm::RS512 | SigningAlgorithm::EdDSA => &digest::SHA512,
        };
        encode(&digest::digest(function, value.as_bytes()).as_ref()[..function.output_len() / 2])
    }

    /// Returns the claims if this key signed the token with its own algorithm. The claims are not checked.
    pub fn verify<T: DeserializeOwned>(&self, token: &str) -> Option<T> {
        jsonwebtoken::decode(token, &self.public, &self.validation).ok().map(|data| data.claims)
    }
}
