//! Epochs, by which all tokens of a client or user are revoked with one write.

/// A random number in the row of a client or user. Each token records its owners' epochs and is valid only while they
/// are unchanged, so a new epoch revokes all of an owner's tokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Epoch(pub i64);

impl Epoch {
    pub fn random() -> Self {
        Self(rand::random())
    }
}
