//! Signs the JWT that Grantry would give the same client.

use aws_lc_rs::{
    digest::{SHA256, digest},
    rand::SystemRandom,
    rsa::KeySize,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair, RSA_PKCS1_SHA256, RsaKeyPair},
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

use crate::Result;

enum Key {
    Ecdsa(EcdsaKeyPair),
    Rsa(RsaKeyPair),
}

pub struct Signer {
    key: Key,
    header: String,
}

impl Signer {
    pub fn es256() -> Result<Self> {
        let key = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?;
        Ok(Self { header: header("ES256", key.public_key().as_ref()), key: Key::Ecdsa(key) })
    }

    pub fn rs256() -> Result<Self> {
        let key = RsaKeyPair::generate(KeySize::Rsa2048)?;
        Ok(Self { header: header("RS256", key.public_key().as_ref()), key: Key::Rsa(key) })
    }

    pub fn sign(&self, claims: &str) -> Result<String> {
        let mut token = String::with_capacity(1024);
        token.push_str(&self.header);
        token.push('.');
        URL_SAFE_NO_PAD.encode_string(claims, &mut token);
        let (ecdsa, mut rsa);
        let signature = match &self.key {
            Key::Ecdsa(key) => {
                ecdsa = key.sign(&SystemRandom::new(), token.as_bytes())?;
                ecdsa.as_ref()
            }
            Key::Rsa(key) => {
                rsa = [0; 256];
                key.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), token.as_bytes(), &mut rsa)?;
                &rsa
            }
        };
        token.push('.');
        URL_SAFE_NO_PAD.encode_string(signature, &mut token);
        Ok(token)
    }
}

fn header(algorithm: &str, public_key: &[u8]) -> String {
    let kid = URL_SAFE_NO_PAD.encode(digest(&SHA256, public_key));
    URL_SAFE_NO_PAD.encode(format!(r#"{{"alg":"{algorithm}","kid":"{kid}","typ":"at+jwt"}}"#))
}
