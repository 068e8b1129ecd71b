//! Self-registered clients: dynamic registration, and Client ID Metadata Documents.

mod defaults;
mod endpoint;
mod errors;
mod grants_and_scopes;
mod metadata_documents;
mod ssrf;
