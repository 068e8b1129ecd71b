//! The protocol endpoints other than `/authorize`, one file for each.

pub mod backchannel;
pub mod device;
pub mod discovery;
pub mod gateway;
pub mod inspect;
pub mod introspection;
pub mod logout;
pub mod revocation;
pub mod token;
pub mod userinfo;
