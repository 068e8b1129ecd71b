//! The content, encryption and sender constraints of tokens.

mod access_tokens;
mod dpop;
mod encryption;
mod usability;
