//! Sealing: encrypting values with the data key, which the master key wraps.

pub(super) mod master_key;
mod sealer;
pub(super) mod vault;
