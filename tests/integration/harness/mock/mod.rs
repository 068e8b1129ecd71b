//! The parties that the server calls: an upstream provider, a client's website and a plugin.

pub mod plugin;
pub mod provider;
pub mod website;
