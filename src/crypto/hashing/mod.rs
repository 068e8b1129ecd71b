//! Digests and password hashes.

pub mod slow_hash;
