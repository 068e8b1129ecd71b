//! The protocol endpoints, one file for each. The authorization and PAR endpoints are in `authorize`.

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
