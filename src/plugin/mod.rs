//! Loading and calling plugins.
//!
//! `load` turns the config's `plugins` into running [`Plugin`]s, and `handshake` describes and configures each
//! new instance. [`Plugin::call`] sends a method of the `protocol` over a `transport`, and runs the host services
//! that the plugin calls meanwhile. `files` snapshots the code of a plugin that is a command.

mod files;
mod handshake;
mod host_channel;
mod instance;
mod load;
mod logger;
mod mask;
pub mod protocol;
mod public_keys;
mod transport;

pub use files::CodeFinder;
pub use instance::{HostServices, Plugin, PluginHealth};
pub use load::{PluginLoadContext, Plugins, describe};
pub use protocol::{
    reply::{PluginCallError, RpcError},
    schema::json_schema,
};
pub use transport::{
    library::locate as locate_library,
    process::{run_warden, serve_library},
};
#[cfg(feature = "test-hooks")]
pub use {mask::SecretMask, protocol::reply::parse as parse_reply};
