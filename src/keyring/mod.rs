//! The keys that live in the database: the data key, the signing keys and their rotation, and the pairwise key.

mod key_set;
mod pairwise;
pub mod rotation;

pub use key_set::KeySet;
pub use pairwise::PairwiseKey;
