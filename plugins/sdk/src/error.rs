//! The error that a call can return.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The result of a call to a plugin.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The error of a failed call, with a JSON-RPC code. The operator sees the message; the client does not.
///
/// Any [`std::error::Error`] converts into one, so `?` works. Rust's coherence rules therefore keep this
/// type from implementing that trait itself.
///
/// ```
/// use grantry_plugin::{Error, Result};
///
/// fn port(text: &str) -> Result<u16> {
///     Ok(text.parse()?)
/// }
/// assert_eq!(port("http").unwrap_err().code(), Error::INTERNAL);
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Error {
    code: i32,
    message: String,
}

impl Error {
    /// The params are not UTF-8 JSON.
    pub const PARSE: i32 = -32700;
    /// The call is malformed or out of order.
    pub const INVALID_REQUEST: i32 = -32600;
    /// The plugin does not handle this message.
    pub const METHOD_NOT_FOUND: i32 = -32601;
    /// The params, settings or secrets are not what the plugin needs.
    pub const INVALID_PARAMS: i32 = -32602;
    /// The plugin failed or panicked.
    pub const INTERNAL: i32 = -32603;

    pub(crate) fn new(code: i32, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    pub(crate) fn method_not_found(method: &str) -> Self {
        Self::new(Self::METHOD_NOT_FOUND, format!("method not found: {method}"))
    }

    /// The plugin could not do its work.
    pub fn internal(message: impl Into<String>) -> Self {
        Self::new(Self::INTERNAL, message)
    }

    /// The plugin received input that it cannot use, such as a bad setting.
    pub fn invalid_params(message: impl Into<String>) -> Self {
        Self::new(Self::INVALID_PARAMS, message)
    }

    /// The JSON-RPC code.
    pub fn code(&self) -> i32 {
        self.code
    }

    /// What went wrong.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl<E: std::error::Error> From<E> for Error {
    fn from(error: E) -> Self {
        Self::internal(error.to_string())
    }
}
