//! The ways to carry a call to a plugin: into a shared library, or to a worker process.

pub(super) mod library;
pub(super) mod process;
