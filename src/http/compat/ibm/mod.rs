//! The grant management API of IBM Security Verify Access, under `/mga`.

pub(in crate::http) mod grants;
