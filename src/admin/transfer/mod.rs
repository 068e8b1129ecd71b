//! Exporting the database as one JSON document, and importing such a document, without holding it in memory.

mod document;
mod export;
mod import;

pub use export::{ReadableSecrets, export};
pub use import::report::ImportReport;
pub use import::{ImportOptions, import};
