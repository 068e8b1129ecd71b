//! The services that the server offers during a call.

#![allow(unsafe_code)]

mod jwt;
mod kv;
mod tokens;
mod users;

use std::ffi::CStr;
use std::fmt;

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use serde_json::json;

pub use self::jwt::JwtIssuer;
pub use self::tokens::TokenInfo;
pub use self::users::UserKey;
use crate::abi::{self, RawHost};
use crate::{Error, Result, wire};

/// How much a log message matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Level {
    /// Something failed.
    Error,
    /// Something may need attention.
    Warn,
    /// Normal operation.
    Info,
    /// Detail for debugging.
    Debug,
    /// The finest detail.
    Trace,
}

/// The server's services. A `Host` is valid during one call, and only on the thread that was called.
///
/// An `Err` from a service means that the service failed. A negative answer, such as an unknown user, is an
/// `Ok`. Return the error with `?`, because the server uses its code to choose the response to the client.
/// During `configure`, only `log` works.
///
/// ```
/// use grantry_plugin::{Host, Level};
///
/// fn report(host: &Host, count: usize) {
///     host.log(Level::Info, format!("loaded {count} rules"));
/// }
/// ```
///
/// The compiler refuses to share it with another thread:
///
/// ```compile_fail,E0277
/// use grantry_plugin::{Host, Level};
///
/// fn report(host: &Host) {
///     std::thread::scope(|scope| drop(scope.spawn(|| host.log(Level::Info, "elsewhere"))));
/// }
/// ```
pub struct Host(Option<RawHost>);

impl Host {
    /// Wraps the server's table. If the table is null or too short, the host has no services, and a call that
    /// needs none can still succeed.
    ///
    /// # Safety
    /// `raw` is null, or points to as many bytes as its leading `size` says. The result is dropped before
    /// the call that brought `raw` returns.
    pub(crate) unsafe fn from_raw(raw: *const RawHost) -> Self {
        // SAFETY: only `size` is read until it shows that the other fields exist.
        if raw.is_null() || unsafe { raw.cast::<usize>().read() } < size_of::<RawHost>() {
            return Self(None);
        }
        // SAFETY: `size` covers every field.
        Self(Some(unsafe { raw.read() }))
    }

    /// Writes to the server's log. If logging fails, the message is dropped and the call continues.
    pub fn log(&self, level: Level, message: impl fmt::Display) {
        let _ = self.call::<IgnoredAny>(c"log", &json!({"level": level, "message": message.to_string()}));
    }

    fn call<T: DeserializeOwned>(&self, method: &CStr, params: &impl Serialize) -> Result<T> {
        let name = method.to_string_lossy();
        let Some(RawHost { context, call: Some(call), free: Some(free), .. }) = self.0 else {
            return Err(Error::internal(format!("{name}: the host offers no services")));
        };
        let params = serde_json::to_vec(params)?;
        // SAFETY: `Host` is only lent out and is not `Sync`, so this is the host's call and thread.
        let reply = unsafe { call(context, method.as_ptr(), params.as_ptr(), params.len()) };
        // SAFETY: the reply is valid until it is freed below, and the outcome borrows nothing from it.
        let outcome = wire::parse_reply(&name, unsafe { abi::bytes(reply.ptr, reply.len) });
        if !reply.ptr.is_null() {
            // SAFETY: the server allocated the reply, and it is freed once.
            unsafe { free(reply) };
        }
        outcome
    }
}

impl fmt::Debug for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Host").finish_non_exhaustive()
    }
}
