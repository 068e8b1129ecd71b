//! Drives plugins through the C ABI, as the server does.

// Clippy allows `unwrap` in test functions, but not in the helpers that they share.
#![allow(clippy::panic, clippy::unwrap_used)]

mod caller;
mod faults;
mod header;
mod messages;
mod probe;
