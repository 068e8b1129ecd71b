//! The C entry points. Each catches panics, because a panic that unwinds into C aborts the server.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::{mem, ptr};

use crate::abi::{self, RawHost, Reply};
use crate::dispatch::dispatch;
use crate::{Error, Host, Plugin, Result};

/// Exports a [`Plugin`] as `grantry_plugin_v1`, the symbol that the server looks for. Use it once per library.
///
/// It works in a crate with `#![forbid(unsafe_code)]`.
///
/// ```
/// # use grantry_plugin::{Config, Description, Host, Plugin, Result};
/// struct Idle;
///
/// impl Plugin for Idle {
///     fn describe() -> Description {
///         Description::new("idle", "1.0.0")
///     }
///
///     fn configure(_: Config, _: &Host) -> Result<Self> {
///         Ok(Idle)
///     }
/// }
///
/// grantry_plugin::export!(Idle);
/// # fn main() {}
/// ```
#[macro_export]
macro_rules! export {
    ($plugin:ty) => {
        /// The entry point that Grantry looks up in this library.
        #[unsafe(no_mangle)]
        pub extern "C" fn grantry_plugin_v1() -> &'static $crate::Exports {
            static EXPORTS: $crate::Exports = $crate::Exports::of::<$plugin>();
            &EXPORTS
        }
    };
}

/// A plugin's table of C functions: `grantry_plugin` in the header. [`export!`] makes one.
#[repr(C)]
#[derive(Debug)]
pub struct Exports {
    size: usize,
    pub(crate) create: extern "C" fn() -> *mut c_void,
    pub(crate) call:
        unsafe extern "C" fn(*mut c_void, *const RawHost, *const c_char, *const u8, usize) -> Reply,
    pub(crate) free: unsafe extern "C" fn(Reply),
    pub(crate) destroy: unsafe extern "C" fn(*mut c_void),
}

impl Exports {
    /// The table for `P`.
    pub const fn of<P: Plugin>() -> Self {
        Self { size: size_of::<Self>(), create: create::<P>, call: call::<P>, free, destroy: destroy::<P> }
    }
}

extern "C" fn create<P: Plugin>() -> *mut c_void {
    catch_panic(|| Box::into_raw(Box::new(OnceLock::<P>::new())).cast()).unwrap_or(ptr::null_mut())
}

unsafe extern "C" fn call<P: Plugin>(
    instance: *mut c_void,
    host: *const RawHost,
    method: *const c_char,
    params: *const u8,
    params_len: usize,
) -> Reply {
    let handle = || {
        if instance.is_null() || method.is_null() {
            return Err(Error::new(Error::INVALID_REQUEST, "the instance or the method is null"));
        }
        // SAFETY: `instance` came from `create::<P>`, and is not destroyed while a call runs.
        let slot = unsafe { &*instance.cast::<OnceLock<P>>() };
        // SAFETY: the caller lends the host, the NUL-terminated method and the params until we return.
        let (host, method, params) =
            unsafe { (Host::from_raw(host), CStr::from_ptr(method), abi::bytes(params, params_len)) };
        let method =
            method.to_str().map_err(|_| Error::new(Error::INVALID_REQUEST, "the method is not UTF-8"))?;
        dispatch(slot, &host, method, params)
    };
    // The inner guard turns a panic into an error reply; the outer one covers writing that reply.
    catch_panic(|| Reply::new(catch_panic(handle).flatten())).unwrap_or(Reply::NULL)
}

pub(crate) unsafe extern "C" fn free(reply: Reply) {
    // SAFETY: the server frees each reply from this library exactly once.
    let _ = catch_panic(|| unsafe { reply.free() });
}

unsafe extern "C" fn destroy<P: Plugin>(instance: *mut c_void) {
    if !instance.is_null() {
        // SAFETY: `instance` came from `create::<P>`, and its last call has returned.
        let _ = catch_panic(|| drop(unsafe { Box::from_raw(instance.cast::<OnceLock<P>>()) }));
    }
}

/// Runs `work`, and turns a panic into an internal error.
fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
        let error = Error::internal(format!("the plugin panicked: {text}"));
        // The payload's destructor can panic too.
        if let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
            mem::forget(second);
        }
        error
    })
}
