//! The Grantry server. It offers no Rust API: plugins are written against `grantry-plugin`.
//!
//! The modules stand top first. Each imports only from those below it.

#[doc(hidden)]
pub mod cli;

#[cfg(feature = "test-hooks")]
#[doc(hidden)]
pub mod fuzz;

#[cfg(feature = "test-hooks")]
#[doc(hidden)]
pub use model::is_public_address;

#[cfg(feature = "test-hooks")]
#[doc(hidden)]
pub use reconcile::apply_decision;

mod http;

mod jobs;

mod scenario;

mod admin;

mod reconcile;

mod oauth;

mod identity;

mod registry;

mod plugin;

mod keyring;

mod store;

mod config;

mod pages;

mod policy;

mod fetch;

mod git;

mod crypto;

mod telemetry;

mod system;

mod model;
