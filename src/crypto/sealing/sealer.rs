//! Authenticated encryption with AES-256-GCM.

use aws_lc_rs::aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use secrecy::zeroize::Zeroizing;

use crate::crypto::CryptoError;

/// An AES-256-GCM key.
///
/// A sealed value is the nonce and the ciphertext, in base64url. The `context` is the associated data, so a value
/// opens only with the context that it was sealed with.
pub struct Sealer(RandomizedNonceKey);

impl Sealer {
    pub fn new(key: &[u8]) -> Result<Self, CryptoError> {
        Ok(Self(RandomizedNonceKey::new(&AES_256_GCM, key)?))
    }

    pub fn seal(&self, context: &str, plain: &[u8]) -> Result<String, CryptoError> {
        let mut buffer = plain.to_vec();
        let nonce = self.0.seal_in_place_append_tag(Aad::from(context), &mut buffer)?;
        Ok(URL_SAFE_NO_PAD.encode([&nonce.as_ref()[..], &buffer].concat()))
    }

    pub fn open(&self, context: &str, sealed: &str) -> Result<Zeroizing<Vec<u8>>, CryptoError> {
        let mut bytes = Zeroizing::new(URL_SAFE_NO_PAD.decode(sealed).map_err(|_| CryptoError::Damaged)?);
        let (nonce, ciphertext) = bytes.split_at_mut_checked(NONCE_LEN).ok_or(CryptoError::Damaged)?;
        let nonce = Nonce::try_assume_unique_for_key(nonce)?;
        let plain =
            self.0.open_in_place(nonce, Aad::from(context), ciphertext).map_err(|_| CryptoError::Damaged)?;
        Ok(Zeroizing::new(plain.to_vec()))
    }
}
