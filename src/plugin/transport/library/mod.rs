//! Plugins that are shared libraries, called through the C ABI.

#[expect(unsafe_code, reason = "the C ABI")]
pub(super) mod abi;
pub(in crate::plugin) mod file;
pub(in crate::plugin) mod in_process;
mod threads;
