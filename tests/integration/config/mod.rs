//! The config language: loading files, checking them, and reporting errors.

mod checks;
mod delegation;
mod diagnostics;
mod gitops_example;
mod load;
