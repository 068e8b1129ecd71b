//! Exporting the database as one JSON document, and importing such a document, without holding it in memory.

mod declarations;
mod document;
mod export;
mod generated;
mod holdings;
mod import;
mod mitreid;
mod report;
mod spool;
mod stops;

pub use export::{ReadableSecrets, export};
pub use import::{ImportOptions, import};
pub use report::ImportReport;
