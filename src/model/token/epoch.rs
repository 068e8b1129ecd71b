//! Epochs, by which all tokens of a client or user are revoked with one write.

/// Every token is bound to its owner's epoch, so drawing a new one ends them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Epoch(pub i64);

impl Epoch {
    pub fn random() -> Self {
        Self(rand::random())
    }
}
