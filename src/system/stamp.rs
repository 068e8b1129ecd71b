//! Opaque tokens that start with a stamp: the millisecond in which they were made.
//!
//! The stamp also starts the digest by which the token's row is found. Rows from the same moment are therefore
//! adjacent in the index, and a write touches few pages however many rows there are.

use std::time::{SystemTime, UNIX_EPOCH};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

const STAMP_BYTES: usize = 6;
const STAMP_CHARACTERS: usize = STAMP_BYTES / 3 * 4;
const SECRET_CHARACTERS: usize = 52;

/// Generates a secret of a stamp and 264 random bits, in base64url.
#[expect(clippy::disallowed_methods, reason = "it only orders rows, and the clock has no milliseconds")]
pub fn generate_stamped_secret() -> String {
    let millisecond =
        SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis().to_be_bytes();
    let stamp = &millisecond[millisecond.len() - STAMP_BYTES..];
    URL_SAFE_NO_PAD.encode([stamp, &rand::random::<[u8; 33]>()].concat())
}

/// The stamp of a token that has the form of a stamped secret. Never change which tokens have a stamp, because their
/// stored digests would no longer match.
pub fn stamp_of(secret: &str) -> Option<[u8; STAMP_BYTES]> {
    if secret.len() != SECRET_CHARACTERS {
        return None;
    }
    URL_SAFE_NO_PAD.decode(secret.get(..STAMP_CHARACTERS)?).ok()?.try_into().ok()
}
