//! Exports the database as one JSON document, and imports such a document. Neither keeps the document in
//! memory. `document` defines the format.

mod document;
mod export;
mod import;

pub use export::{ReadableSecrets, export};
pub use import::{ImportOptions, ImportReport, import};
