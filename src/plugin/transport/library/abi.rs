//! The server's side of the C ABI in `grantry_plugin.h`.
//!
//! Plugins are trusted code. This file checks what it can, such as null pointers and table sizes. Beyond
//! that, its safety depends on the plugin following the header.

use std::{
    ffi::{CStr, c_char, c_void},
    panic::{AssertUnwindSafe, catch_unwind},
    path::Path,
    ptr, slice,
};

use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};
use serde_json::Value;

use crate::{
    model::ByteSize,
    plugin::{
        RpcError,
        protocol::reply::{reply_envelope, reply_too_large_message},
    },
};

/// The symbol that a plugin library must export.
pub const ENTRY_POINT: &str = "grantry_plugin_v1";

/// `grantry_reply` in the header.
#[repr(C)]
#[derive(Clone, Copy)]
struct AbiBuffer {
    ptr: *mut u8,
    len: usize,
}

/// `grantry_host` in the header.
#[repr(C)]
struct HostTable {
    size: usize,
    context: *mut c_void,
    call: unsafe extern "C" fn(*mut c_void, *const c_char, *const u8, usize) -> AbiBuffer,
    free: unsafe extern "C" fn(AbiBuffer),
}

type CreateFn = unsafe extern "C" fn() -> *mut c_void;
type CallFn =
    unsafe extern "C" fn(*mut c_void, *const HostTable, *const c_char, *const u8, usize) -> AbiBuffer;
type FreeFn = unsafe extern "C" fn(AbiBuffer);
type DestroyFn = unsafe extern "C" fn(*mut c_void);

/// `grantry_plugin` in the header. The functions are optional because C can leave them null.
#[repr(C)]
struct PluginTable {
    size: usize,
    create: Option<CreateFn>,
    call: Option<CallFn>,
    free: Option<FreeFn>,
    destroy: Option<DestroyFn>,
}

/// The functions of a loaded library. They stay valid forever, because a library is never unloaded.
#[derive(Clone, Copy)]
pub struct LibraryFunctions {
    create: CreateFn,
    call: CallFn,
    free: FreeFn,
    destroy: DestroyFn,
}

impl LibraryFunctions {
    /// Loads the library at `path`, and reads its table of functions.
    pub fn load(path: &Path) -> Result<Self, String> {
        // SAFETY: this runs the initialisers of a library that the operator named as a plugin.
        let library = unsafe { Library::open(Some(path), RTLD_NOW | RTLD_LOCAL) }
            .map_err(|error| loader_message(&error))?;
        // Never unload the library. The destructors of its thread-local values could run after its code was gone.
        let library = std::mem::ManuallyDrop::new(library);
        // SAFETY: the header gives the entry point this type.
        let entry = unsafe { library.get::<unsafe extern "C" fn() -> *const PluginTable>(ENTRY_POINT) };
        let entry = entry.map_err(|error| loader_message(&error))?;
        // SAFETY: the library is loaded, and the function takes nothing.
        let table = unsafe { entry() };
        // SAFETY: every version of the table starts with its size.
        if table.is_null() || unsafe { table.cast::<usize>().read() } < size_of::<PluginTable>() {
            return Err(format!("{ENTRY_POINT} returned no table, or one whose `size` is too small"));
        }
        // SAFETY: the table is at least this large, and a null function reads as `None`.
        match unsafe { table.read() } {
            PluginTable {
                create: Some(create),
                call: Some(call),
                free: Some(free),
                destroy: Some(destroy),
                ..
            } => Ok(Self { create, call, free, destroy }),
            _ => Err(format!("the table from {ENTRY_POINT} has a null function")),
        }
    }

    /// Creates an instance of the plugin, which is not yet configured.
    pub fn create(self) -> LibraryInstance {
        // SAFETY: `create` takes nothing. Its result is opaque, and null for a plugin without state.
        LibraryInstance { functions: self, state: InstancePointer(unsafe { (self.create)() }) }
    }
}

/// The dynamic loader's own message, which libloading keeps in the error's source.
fn loader_message(error: &libloading::Error) -> String {
    std::error::Error::source(error).map_or_else(|| error.to_string(), ToString::to_string)
}

#[derive(Clone, Copy)]
struct InstancePointer(*mut c_void);

// SAFETY: the header requires an instance to accept calls from any thread.
unsafe impl Send for InstancePointer {}
// SAFETY: the header requires an instance to accept calls from many threads at once.
unsafe impl Sync for InstancePointer {}

/// One instance of a plugin in a loaded library. Dropping it destroys the instance.
pub struct LibraryInstance {
    functions: LibraryFunctions,
    state: InstancePointer,
}

/// Handles a plugin's call to a host service, given the method and params. It runs on the thread that called
/// the plugin.
type HostCallback<'a> = &'a dyn Fn(&str, &[u8]) -> Result<Value, RpcError>;

impl LibraryInstance {
    /// Calls the plugin and returns a copy of its reply. This blocks until the plugin returns, with no
    /// deadline.
    pub fn call(
        &self,
        host: HostCallback<'_>,
        method: &CStr,
        mut params: Vec<u8>,
        limit: ByteSize,
    ) -> Result<Vec<u8>, String> {
        let len = params.len();
        // The contract promises no trailing NUL, but one keeps a C plugin that ignores `params_len` inside
        // the buffer.
        params.push(0);
        let table = HostTable {
            size: size_of::<HostTable>(),
            context: ptr::from_ref(&host).cast_mut().cast(),
            call: host_call,
            free: host_free,
        };
        // SAFETY: the instance is alive, and the table, method and params outlive the call.
        let reply =
            unsafe { (self.functions.call)(self.state.0, &table, method.as_ptr(), params.as_ptr(), len) };
        if reply.ptr.is_null() {
            return Err("it returned a null reply".into());
        }
        let bytes = if reply.len > limit.0 {
            Err(reply_too_large_message(limit))
        } else {
            // SAFETY: a reply points at `len` bytes until it is freed.
            Ok(unsafe { slice::from_raw_parts(reply.ptr, reply.len) }.to_vec())
        };
        // SAFETY: the plugin allocated the reply, and it is freed once.
        unsafe { (self.functions.free)(reply) };
        bytes
    }

    /// Destroys the instance on this thread. A process that is about to exit uses this, because `drop` would
    /// not wait.
    pub fn destroy_now(self) {
        let instance = std::mem::ManuallyDrop::new(self);
        // SAFETY: the instance is owned here, so no call is running, and `drop` will not destroy it again.
        unsafe { (instance.functions.destroy)(instance.state.0) }
    }
}

impl Drop for LibraryInstance {
    /// Destroys the instance on a new thread. The last owner may be a task on the async runtime, which a slow
    /// `destroy` must not stall.
    fn drop(&mut self) {
        let destroy = self.functions.destroy;
        let state = self.state;
        // If no thread can be started, the instance is leaked.
        let _ = std::thread::Builder::new().spawn(move || {
            // Capture the whole wrapper, which is `Send`, and not only its raw pointer.
            let pointer = state;
            // SAFETY: every call holds the instance, so none is running and none can follow.
            unsafe { destroy(pointer.0) }
        });
    }
}

/// The `call` of [`HostTable`].
unsafe extern "C" fn host_call(
    context: *mut c_void,
    method: *const c_char,
    params: *const u8,
    len: usize,
) -> AbiBuffer {
    if context.is_null() || method.is_null() {
        return AbiBuffer { ptr: ptr::null_mut(), len: 0 };
    }
    // SAFETY: the plugin hands back the context of the call that it is in, and a C string.
    let (host, method) = unsafe { (*context.cast::<HostCallback<'_>>(), CStr::from_ptr(method)) };
    // SAFETY: params that are not null point at `len` bytes.
    let params = if params.is_null() { b"{}" } else { unsafe { slice::from_raw_parts(params, len) } };
    // Unwinding into the plugin's frames would abort the process.
    let outcome = catch_unwind(AssertUnwindSafe(|| host(&method.to_string_lossy(), params)));
    let failed = |_| Err(RpcError::new(RpcError::INTERNAL, "the host service failed"));
    let reply = reply_envelope(outcome.unwrap_or_else(failed));
    let bytes = Box::into_raw(reply.to_string().into_bytes().into_boxed_slice());
    AbiBuffer { ptr: bytes.cast(), len: bytes.len() }
}

/// The `free` of [`HostTable`].
unsafe extern "C" fn host_free(reply: AbiBuffer) {
    if !reply.ptr.is_null() {
        // SAFETY: this is the box that `host_call` made, handed back once.
        drop(unsafe { Box::from_raw(ptr::slice_from_raw_parts_mut(reply.ptr, reply.len)) });
    }
}
