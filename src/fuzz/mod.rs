//! Fuzz targets: the properties that each parser must have for any input. `fuzz/run.sh` searches for an input that
//! makes a target panic.
#![expect(clippy::unwrap_used, reason = "a target reports a bug by panicking")]

mod documents;
mod requests;

/// Runs one input, and panics if a property does not hold.
pub type FuzzTarget = fn(&[u8]);

/// Every target, with its name.
pub const TARGETS: [(&str, FuzzTarget); 8] = [
    ("form", requests::form),
    ("basic", requests::basic),
    ("redirect", requests::redirect),
    ("blacklist", requests::blacklist),
    ("yaml", |bytes| documents::config("main.yaml", bytes)),
    ("toml", |bytes| documents::config("main.toml", bytes)),
    ("import", documents::import),
    ("plugin", documents::plugin),
];
