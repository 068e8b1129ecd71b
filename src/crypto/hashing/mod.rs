//! Hashing: fast digests for tokens and random secrets, and slow hashes for passwords.

pub(super) mod digest;
pub mod slow_hash;
