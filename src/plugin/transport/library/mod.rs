//! Plugins that are shared libraries, called through the C ABI.
//!
//! `file` finds, checks and loads a library, and `abi` makes the unsafe calls. `in_process` is the transport for a
//! library in the server's own process; it runs each call on one of the library's `threads`.

#[expect(unsafe_code, reason = "the C ABI")]
mod abi;
mod file;
mod in_process;
mod threads;

pub use abi::{LibraryFunctions, LibraryInstance};
pub use file::{LibraryCopy, LibraryFile, check_pinned_digest, locate, read_and_digest};
pub use in_process::InProcessLibrary;
