//! Discovery, introspection, revocation, logout and the gateway check.

mod backchannel_logout;
mod discovery;
mod gateway;
mod introspection;
mod logout;
