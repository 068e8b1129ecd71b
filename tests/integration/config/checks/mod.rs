//! Checks that reject an unsafe config, or warn about a risky one.

mod lints;
mod teams;
mod unsafe_values;
