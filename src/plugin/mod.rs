//! Loading and calling plugins.

mod files;
mod handshake;
mod host;
mod instance;
mod load;
mod mask;
pub mod protocol;
mod public_keys;
mod transport;

pub use files::CodeFinder;
pub use host::HostServices;
pub use instance::{Plugin, PluginHealth};
pub use load::{PluginLoadContext, Plugins, describe};
#[cfg(feature = "test-hooks")]
pub use mask::SecretMask;
pub use protocol::reply::parse as parse_reply;
pub use protocol::reply::{PluginCallError, RpcError};
pub use protocol::schema::json_schema;
pub use transport::library::file::locate as locate_library;
pub use transport::process::{run_warden, serve_library};
