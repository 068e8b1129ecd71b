//! Write grant types, token formats and hooks for the Grantry OAuth 2.0 server.
//!
//! A plugin is a crate with `crate-type = ["cdylib"]` that implements [`Plugin`] and names the type in
//! [`export!`]. The plugin decides; the server authenticates the client, limits the token and stores it.
//!
//! ```
//! #![forbid(unsafe_code)]
//! use grantry_plugin::{Allow, Config, Decision, Deny, Description, GrantRequest, Host, Plugin, Result};
//!
//! struct Job;
//!
//! impl Plugin for Job {
//!     fn describe() -> Description {
//!         Description::new("job", "1.0.0").grant_type("urn:example:job")
//!     }
//!
//!     fn configure(_: Config, _: &Host) -> Result<Self> {
//!         Ok(Job)
//!     }
//!
//!     fn grant(&self, request: GrantRequest, _: &Host) -> Result<Decision> {
//!         Ok(match request.parameter("job") {
//!             Some(job) => Allow::new().claim("job", job).lifetime(60).into(),
//!             None => Deny::new("invalid_request").description("send one job").into(),
//!         })
//!     }
//! }
//!
//! grantry_plugin::export!(Job);
//!
//! fn main() -> Result<()> {
//!     use grantry_plugin::json;
//!     use grantry_plugin::testing::{Grant, Instance};
//!
//!     let plugin = Instance::new(grantry_plugin_v1());
//!     plugin.configure(json!({}), json!({}))?;
//!     let request = Grant::new("urn:example:job", "runner").parameter("job", "backup");
//!     assert_eq!(plugin.grant(&request)?["allow"]["claims"]["job"], "backup");
//!     Ok(())
//! }
//! ```
//!
//! [`Host`] has the server's services: tokens, users, JWT verification and a key-value store. [`testing`]
//! runs a plugin against an in-memory fake of these services.
//!
//! A panic fails one request. That needs unwinding: with `panic = "abort"` it ends the server.

#![deny(missing_docs)]

mod abi;
mod dispatch;
mod entry;
mod error;
mod host;
mod messages;
mod plugin;
pub mod testing;
mod wire;

pub use entry::Exports;
pub use error::{Error, Result};
pub use host::{Host, JwtIssuer, Level, TokenInfo, UserKey};
pub use messages::{
    Allow, Attribute, ClaimsDecision, ClaimsRequest, Client, Config, Decision, Deny, Description,
    GrantRequest, Identity, KeysRequest, MintRequest, RequestInfo, Secret, User,
};
pub use plugin::Plugin;
#[doc(no_inline)]
pub use serde_json::{Value, json};

/// A JSON object.
pub type Object = serde_json::Map<String, Value>;
