//! Unguessable values, from a cryptographically secure generator that the operating system seeds.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

/// An identifier of 128 random bits, in base64url.
pub fn id() -> String {
    URL_SAFE_NO_PAD.encode(rand::random::<[u8; 16]>())
}

/// A secret or token of 256 random bits, in base64url. It never starts with `-`, which a command would read as a
/// flag.
pub fn secret() -> String {
    loop {
        let secret = URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>());
        if !secret.starts_with('-') {
            return secret;
        }
    }
}

/// A URL-safe secret of `length` characters that does not start with `-`.
pub fn secret_of_length(length: usize) -> String {
    // The 43rd and last character of a secret has only 4 random bits, so it is left out.
    std::iter::repeat_with(secret)
        .flat_map(|secret| secret.into_bytes().into_iter().take(42))
        .take(length)
        .map(char::from)
        .collect()
}

pub fn uuid() -> String {
    uuid::Uuid::new_v4().to_string()
}
