//! Makes the JWTs that a client sends, including invalid ones.

use aws_lc_rs::{
    digest,
    encoding::AsBigEndian,
    hmac,
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair},
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jose4rs::{jwe::JsonWebEncryption, jwk::JsonWebKey};

use super::{Value, json, merged};

/// A client's P-256 key pair.
pub struct Signer(EcdsaKeyPair);

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

fn jwt(header: &Value, claims: &Value, sign: impl FnOnce(&[u8]) -> Vec<u8>) -> String {
    let signed = [header, claims].map(|part| base64url(part.to_string())).join(".");
    format!("{signed}.{}", base64url(sign(signed.as_bytes())))
}

/// A JWT with the algorithm `none`.
pub fn unsigned_jwt(header: Value, claims: &Value) -> String {
    jwt(&merged(header, json!({"alg": "none"})), claims, |_| Vec::new())
}

/// A JWT that is signed with a shared secret, by HS256 unless `header` names HS512.
pub fn hmac_jwt(header: Value, claims: &Value, secret: &str) -> String {
    let function = if header["alg"] == "HS512" { hmac::HMAC_SHA512 } else { hmac::HMAC_SHA256 };
    let sign =
        |bytes: &[u8]| hmac::sign(&hmac::Key::new(function, secret.as_bytes()), bytes).as_ref().to_vec();
    jwt(&merged(json!({"alg": "HS256"}), header), claims, sign)
}

impl Signer {
    pub fn new() -> Self {
        Self(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap())
    }

    /// The public key.
    pub fn jwk(&self) -> Value {
        let (x, y) = self.0.public_key().as_ref()[1..].split_at(32);
        json!({"crv": "P-256", "kty": "EC", "x": base64url(x), "y": base64url(y)})
    }

    pub fn private_jwk(&self) -> Value {
        merged(self.jwk(), json!({"d": base64url(self.0.private_key().as_be_bytes().unwrap().as_ref())}))
    }

    pub fn jwks(&self) -> Value {
        json!({"keys": [self.jwk()]})
    }

    /// The JWK thumbprint of RFC 7638.
    pub fn thumbprint(&self) -> String {
        base64url(digest::digest(&digest::SHA256, self.jwk().to_string().as_bytes()))
    }

    /// Signs a JWT with ES256. `header` adds or replaces members of the JOSE header.
    pub fn sign(&self, header: Value, claims: &Value) -> String {
        let sign = |bytes: &[u8]| self.0.sign(&SystemRandom::new(), bytes).unwrap().as_ref().to_vec();
        jwt(&merged(json!({"alg": "ES256"}), header), claims, sign)
    }

    /// Decrypts a JWE that was encrypted to this key, and returns its payload.
    pub fn decrypt(&self, jwe: &str) -> String {
        let key = JsonWebKey::from_json(self.private_jwk().to_string()).unwrap();
        String::from_utf8(
            JsonWebEncryption::from_compact_serialization(jwe).unwrap().payload(&key).unwrap().to_vec(),
        )
        .unwrap()
    }
}
