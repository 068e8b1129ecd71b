//! Runs a plugin through its C entry points without a server. The [front page](crate) has an example.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_void};
use std::ptr;
use std::sync::{Mutex, PoisonError};

use serde::Deserialize;
use serde_json::json;

use crate::abi::{self, RawHost, Reply};
use crate::{Error, Exports, Level, Result, Value, entry};

type Log = Mutex<Vec<(Level, String)>>;

/// One instance of a plugin, with a host that records what it logs. Threads may share it.
#[derive(Debug)]
pub struct Instance {
    exports: &'static Exports,
    instance: *mut c_void,
    log: Log,
}

// SAFETY: an `Exports` is made only from a `Plugin`, which is `Send`.
unsafe impl Send for Instance {}
// SAFETY: an `Exports` is made only from a `Plugin`, which is `Sync`.
unsafe impl Sync for Instance {}

impl Instance {
    /// Creates an instance from the result of `grantry_plugin_v1()`.
    pub fn new(exports: &'static Exports) -> Self {
        Self { exports, instance: (exports.create)(), log: Log::default() }
    }

    /// Sends `configure`, with the issuer `https://issuer.example`.
    pub fn configure(&self, settings: Value, secrets: Value) -> Result<()> {
        let params = json!({"issuer": "https://issuer.example", "settings": settings, "secrets": secrets});
        self.call("configure", params).map(drop)
    }

    /// Sends a message, and gives the reply's `result` or its `error`.
    pub fn call(&self, method: &str, params: Value) -> Result<Value> {
        #[derive(Deserialize)]
        #[serde(rename_all = "lowercase")]
        enum Envelope {
            Result(Value),
            Error(Error),
        }

        let (method, params) = (CString::new(method)?, params.to_string());
        let context = ptr::from_ref(&self.log).cast_mut().cast();
        let host =
            RawHost { size: size_of::<RawHost>(), context, call: Some(serve), free: Some(entry::free) };
        // SAFETY: every argument outlives the call, and the reply is read before it goes back to its maker.
        let envelope = unsafe {
            let reply =
                (self.exports.call)(self.instance, &host, method.as_ptr(), params.as_ptr(), params.len());
            let envelope = serde_json::from_slice(abi::bytes(reply.ptr, reply.len));
            (self.exports.free)(reply);
            envelope
        };
        match envelope? {
            Envelope::Result(result) => Ok(result),
            Envelope::Error(error) => Err(error),
        }
    }

    /// Everything that the plugin has logged, oldest first.
    pub fn logs(&self) -> Vec<(Level, String)> {
        self.log.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: the instance came from these exports, and `&mut self` shows that no call is running.
        unsafe { (self.exports.destroy)(self.instance) };
    }
}

unsafe extern "C" fn serve(
    context: *mut c_void,
    method: *const c_char,
    params: *const u8,
    len: usize,
) -> Reply {
    // SAFETY: the caller is `Host`, which passes valid buffers and the context that `Instance::call` set.
    let (log, method, params) =
        unsafe { (&*context.cast::<Log>(), CStr::from_ptr(method), abi::bytes(params, len)) };
    Reply::new(match &*method.to_string_lossy() {
        "log" => record(log, params),
        other => Err(Error::method_not_found(other)),
    })
}

fn record(log: &Log, params: &[u8]) -> Result<Value> {
    #[derive(Deserialize)]
    struct Line {
        level: Level,
        message: String,
    }

    let Line { level, message } = serde_json::from_slice(params)?;
    log.lock().unwrap_or_else(PoisonError::into_inner).push((level, message));
    Ok(json!({}))
}
