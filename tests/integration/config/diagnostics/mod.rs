//! How config errors are shown.

mod errors;
mod masking;
