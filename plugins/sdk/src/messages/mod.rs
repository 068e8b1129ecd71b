//! The typed messages. Each can gain fields without breaking a plugin.

mod client;
mod configure;
mod decision;
mod describe;
mod format;
mod grant;

pub use client::Client;
pub use configure::{Config, Secret};
pub use decision::{Allow, Decision, Deny};
pub use describe::Description;
pub use format::{KeysRequest, MintRequest};
pub use grant::{GrantRequest, RequestInfo};
