//! The data that crosses the C boundary, laid out as in `grantry_plugin.h`.

#![allow(unsafe_code)]

use std::ffi::{c_char, c_void};
use std::{ptr, slice};

use crate::{Result, wire};

/// A buffer of JSON: `grantry_reply` in the header.
#[repr(C)]
pub(crate) struct Reply {
    pub ptr: *mut u8,
    pub len: usize,
}

impl Reply {
    /// The null reply, which the receiver treats as an error.
    pub const NULL: Self = Self { ptr: ptr::null_mut(), len: 0 };

    /// Allocates a reply. `outcome` holds the bytes from [`wire::success`], or the error to send instead.
    pub fn new(outcome: Result<Vec<u8>>) -> Self {
        let bytes = Box::into_raw(outcome.unwrap_or_else(|error| wire::failure(&error)).into_boxed_slice());
        Self { ptr: bytes.cast(), len: bytes.len() }
    }

    /// # Safety
    /// The reply is null, or came from [`Reply::new`] in this library and has not been freed.
    pub unsafe fn free(self) {
        if !self.ptr.is_null() {
            // SAFETY: these are the address and length of the box that `new` gave up.
            drop(unsafe { Box::from_raw(ptr::slice_from_raw_parts_mut(self.ptr, self.len)) });
        }
    }
}

/// The server's table of functions: `grantry_host` in the header. They are optional because C can leave them
/// null.
#[repr(C)]
#[derive(Clone, Copy)]
pub(crate) struct RawHost {
    pub size: usize,
    pub context: *mut c_void,
    pub call: Option<unsafe extern "C" fn(*mut c_void, *const c_char, *const u8, usize) -> Reply>,
    pub free: Option<unsafe extern "C" fn(Reply)>,
}

/// Borrows a C buffer, taking null as empty.
///
/// # Safety
/// `ptr` is null, or points to `len` bytes that stay unchanged for `'a`.
pub(crate) unsafe fn bytes<'a>(ptr: *const u8, len: usize) -> &'a [u8] {
    if ptr.is_null() {
        return &[];
    }
    // SAFETY: promised by the caller.
    unsafe { slice::from_raw_parts(ptr, len) }
}
