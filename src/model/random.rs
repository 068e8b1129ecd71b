//! Unguessable values, from a generator that is cryptographically secure and seeded by the system.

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
