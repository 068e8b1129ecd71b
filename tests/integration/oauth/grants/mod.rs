//! The built-in grant types.

mod authorization_code;
mod device_code;
mod implicit_and_password;
mod redelegate;
mod refresh_token;
