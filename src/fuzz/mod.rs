//! What must hold of each of our parsers, whatever it is given. `fuzz/run.sh` searches for an input that panics.
#![expect(clippy::unwrap_used, reason = "a finding is a panic")]

mod documents;
mod requests;

pub type FuzzTarget = fn(&[u8]);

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
