//! Client authentication.

mod assertions;
mod secrets;
