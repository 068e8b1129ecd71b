//! The tests that a config declares, which `grantry test` runs.

mod suite;
