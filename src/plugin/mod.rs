//! Loading and calling plugins.

#[expect(unsafe_code, reason = "the C ABI")]
mod abi;
mod files;
mod handshake;
mod host;
mod in_process;
mod instance;
mod library;
mod mask;
pub mod message;
mod process;
mod public_keys;
mod reply;
mod schema;
pub mod service;
mod set;
mod threads;
pub mod verdict;

pub use files::CodeFinder;
pub use host::HostServices;
pub use instance::{Plugin, PluginHealth};
pub use library::locate as locate_library;
pub use process::{run_warden, serve_library};
pub use reply::{PluginCallError, RpcError};
pub use schema::json_schema;
pub use set::{PluginLoadContext, Plugins, describe};
#[cfg(feature = "test-hooks")]
pub use {mask::SecretMask, reply::parse as parse_reply};
