//! Drives plugins through the C ABI, as the server does.

// Clippy's allowance for tests does not reach the functions that they share.
#![allow(clippy::panic, clippy::unwrap_used)]

mod caller;
mod faults;
mod header;
mod messages;
mod probe;
