//! Unguessable values, from a generator that is cryptographically secure and seeded by the system.

use std::time::{SystemTime, UNIX_EPOCH};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

/// 128 bits, for identifiers.
pub fn id() -> String {
    URL_SAFE_NO_PAD.encode(rand::random::<[u8; 16]>())
}

/// 256 bits, for secrets and tokens. Never starts with `-`, which a command would take for a flag.
pub fn secret() -> String {
    loop {
        let secret = URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>());
        if !secret.starts_with('-') {
            return secret;
        }
    }
}

const STAMP_BYTES: usize = 6;
const STAMPED_CHARACTERS: usize = 52;

/// The millisecond, and then 264 bits. By the first, the rows of one moment stand together in their index, so a
/// write touches few pages however many rows there are.
#[expect(clippy::disallowed_methods, reason = "it only orders rows, and the clock has no milliseconds")]
pub fn stamped_secret() -> String {
    let millisecond =
        SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis().to_be_bytes();
    URL_SAFE_NO_PAD.encode([&millisecond[16 - STAMP_BYTES..], &rand::random::<[u8; 33]>()].concat())
}

/// This is part of the stored format.
pub fn stamp_of(secret: &str) -> Option<[u8; STAMP_BYTES]> {
    let start = secret.get(..STAMP_BYTES / 3 * 4).filter(|_| secret.len() == STAMPED_CHARACTERS)?;
    URL_SAFE_NO_PAD.decode(start).ok()?.try_into().ok()
}

/// URL-safe, and never with a leading `-`.
pub fn text(length: usize) -> String {
    std::iter::repeat_with(secret)
        .flat_map(|secret| secret.into_bytes().into_iter().take(42))
        .take(length)
        .map(char::from)
        .collect()
}

pub fn uuid() -> String {
    uuid::Uuid::new_v4().to_string()
}
