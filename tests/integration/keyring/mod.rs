//! Signing keys and the master key.

mod master_key;
mod signing_keys;
