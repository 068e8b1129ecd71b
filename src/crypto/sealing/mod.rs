//! Sealing: encrypting values with the data key.
//!
//! Each database has one random data key. It is stored wrapped (encrypted) with the master key, which is kept outside
//! the database, so a copy of the database alone reveals no credential.

pub(super) mod master_key;
mod sealer;
pub(super) mod vault;
