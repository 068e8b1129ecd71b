//! The authorization endpoint: its parameters, consent and responses.

mod acr;
mod claims_request;
mod consent;
mod errors;
mod hybrid;
mod pushed;
mod request_objects;
