//! Runs a plugin through its C entry points.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_void};
use std::ptr;

use serde_json::json;

use super::{FakeHost, Grant, ISSUER};
use crate::abi::{self, RawHost, Reply};
use crate::{Error, Exports, Level, Result, Value, entry, wire};

/// One instance of a plugin, with a [`FakeHost`] of its own. Threads may share it.
#[derive(Debug)]
pub struct Instance {
    exports: &'static Exports,
    instance: *mut c_void,
    host: FakeHost,
}

// SAFETY: an `Exports` is made only from a `Plugin`, which is `Send`.
unsafe impl Send for Instance {}
// SAFETY: an `Exports` is made only from a `Plugin`, which is `Sync`.
unsafe impl Sync for Instance {}

impl Instance {
    /// Creates an instance from the result of `grantry_plugin_v1()`.
    pub fn new(exports: &'static Exports) -> Self {
        Self { exports, instance: (exports.create)(), host: FakeHost::new() }
    }

    /// Sends `configure`, with the issuer `https://issuer.example`. As in a reload,
    /// [`settings_errors`](crate::Plugin::settings_errors) are a failure.
    pub fn configure(&self, settings: Value, secrets: Value) -> Result<()> {
        let params = json!({"issuer": ISSUER, "settings": settings, "secrets": secrets});
        let result = self.call("configure", params)?;
        match result["settings_errors"][0].as_str() {
            Some(error) => Err(Error::invalid_params(error)),
            None => Ok(()),
        }
    }

    /// Sends `grant` at the host's time, and returns `{"allow": …}` or `{"deny": …}`.
    pub fn grant(&self, request: &Grant) -> Result<Value> {
        self.call("grant", request.params(self.host.now()))
    }

    /// Sends a message, and returns the reply's `result` or its `error`.
    pub fn call(&self, method: &str, params: Value) -> Result<Value> {
        let call = CallContext { host: &self.host, loading: matches!(method, "describe" | "configure") };
        let name = CString::new(method)?;
        let params = params.to_string();
        let context = ptr::from_ref(&call).cast_mut().cast();
        let host =
            RawHost { size: size_of::<RawHost>(), context, call: Some(serve), free: Some(entry::free) };
        // SAFETY: every argument outlives the call, and the reply is read before it is freed.
        unsafe {
            let reply =
                (self.exports.call)(self.instance, &host, name.as_ptr(), params.as_ptr(), params.len());
            let outcome = wire::parse_reply(method, abi::bytes(reply.ptr, reply.len));
            (self.exports.free)(reply);
            outcome
        }
    }

    /// The host that answers the plugin.
    pub fn host(&self) -> &FakeHost {
        &self.host
    }

    /// Everything that the plugin has logged, oldest first.
    pub fn logs(&self) -> Vec<(Level, String)> {
        self.host.logs()
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: the instance came from these exports, and `&mut self` shows that no call is running.
        unsafe { (self.exports.destroy)(self.instance) };
    }
}

/// The host's context during one call.
struct CallContext<'a> {
    host: &'a FakeHost,
    loading: bool,
}

unsafe extern "C" fn serve(
    context: *mut c_void,
    method: *const c_char,
    params: *const u8,
    len: usize,
) -> Reply {
    // SAFETY: the caller is `Host`, which passes valid buffers and the context that `Instance::call` set.
    let (call, method, params) =
        unsafe { (&*context.cast::<CallContext>(), CStr::from_ptr(method), abi::bytes(params, len)) };
    let result = wire::parse(params)
        .and_then(|params| call.host.serve(&method.to_string_lossy(), params, call.loading));
    Reply::new(result.and_then(|result| wire::success(&result)))
}
