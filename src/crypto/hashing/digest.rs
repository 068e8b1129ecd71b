//! SHA-256, HMAC-SHA-256 and comparison in constant time.

use aws_lc_rs::{constant_time, digest, hmac};
use serde::{Deserialize, Serialize};

/// The SHA-256 digest of a token or a secret. It is not keyed, so it is the same in every database.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Sha256(#[serde(with = "hex")] pub(in crate::crypto) [u8; 32]);

impl Sha256 {
    pub fn of(value: &str) -> Self {
        Self(sha256(value.as_bytes()))
    }
}

/// A key for HMAC-SHA-256.
#[derive(Clone)]
pub struct HmacKey(hmac::Key);

impl HmacKey {
    pub fn new(key: &[u8]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, key))
    }

    pub fn sign(&self, message: &[u8]) -> [u8; 32] {
        to_array(hmac::sign(&self.0, message).as_ref())
    }

    /// Signs the concatenation of `parts`, without allocating it.
    pub fn sign_parts<'p>(&self, parts: impl Iterator<Item = &'p [u8]>) -> [u8; 32] {
        let mut context = hmac::Context::with_key(&self.0);
        for part in parts {
            context.update(part);
        }
        to_array(context.sign().as_ref())
    }
}

pub fn sha256(bytes: &[u8]) -> [u8; 32] {
    to_array(digest::digest(&digest::SHA256, bytes).as_ref())
}

/// Compares two secrets in a time that does not depend on their contents.
pub fn constant_time_eq(left: &[u8], right: &[u8]) -> bool {
    constant_time::verify_slices_are_equal(left, right).is_ok()
}

fn to_array(sha256_output: &[u8]) -> [u8; 32] {
    let mut array = [0; 32];
    array.copy_from_slice(sha256_output);
    array
}
