//! Runs a plugin through its C entry points, against an in-memory fake of the server.
//!
//! ```
//! use grantry_plugin::testing::{Grant, Instance};
//! use grantry_plugin::{Allow, Config, Decision, Deny, Description, GrantRequest, Host, Plugin, Result, json};
//!
//! /// One token a minute for each client.
//! struct Slow;
//!
//! impl Plugin for Slow {
//!     fn describe() -> Description {
//!         Description::new("slow", "1.0.0").grant_type("urn:example:slow")
//!     }
//!
//!     fn configure(_: Config, _: &Host) -> Result<Self> {
//!         Ok(Slow)
//!     }
//!
//!     fn grant(&self, request: GrantRequest, host: &Host) -> Result<Decision> {
//!         let first = host.kv_put_if_absent(&request.client.client_id, true, 60)?;
//!         Ok(if first { Allow::new().into() } else { Deny::new("slow_down").into() })
//!     }
//! }
//!
//! grantry_plugin::export!(Slow);
//!
//! fn main() -> Result<()> {
//!     let plugin = Instance::new(grantry_plugin_v1());
//!     plugin.configure(json!({}), json!({}))?;
//!     let request = Grant::new("urn:example:slow", "app");
//!
//!     assert_eq!(plugin.grant(&request)?, json!({"allow": {}}));
//!     assert_eq!(plugin.grant(&request)?["deny"]["error"], "slow_down");
//!     plugin.host().advance(60);
//!     assert_eq!(plugin.grant(&request)?, json!({"allow": {}}));
//!
//!     plugin.host().fail("kv_put");
//!     assert!(plugin.grant(&request).is_err());
//!     Ok(())
//! }
//! ```
//!
//! A test sees the plugin's raw result. Unlike the server, the fake does not validate the settings against
//! the schema, authenticate the client, or limit the token to what the client is allowed.

mod grant;
mod host;
mod instance;
mod kv;
mod tokens;
mod users;

pub use grant::Grant;
pub use host::FakeHost;
pub use instance::Instance;

use crate::{Error, Result, Value};

const ISSUER: &str = "https://issuer.example";

/// Reads a required string from the params of a service.
fn text<'a>(params: &'a Value, name: &str) -> Result<&'a str> {
    params[name].as_str().ok_or_else(|| Error::invalid_params(format!("`{name}` must be a string")))
}
