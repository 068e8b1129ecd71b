//! Loading and calling plugins.

#[expect(unsafe_code, reason = "the C ABI; the server's only unsafe code")]
mod abi;
mod host;
mod instance;
mod library;
pub mod message;
mod set;

pub use host::{Host, LogHost};
pub use instance::{CallError, Plugin};
pub use set::{LoadContext, Plugins};
