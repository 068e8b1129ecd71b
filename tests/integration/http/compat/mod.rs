//! The APIs that are compatible with other vendors' products.

mod coldfusion;
mod ibm;
mod mediationzone;
mod mitreid;
mod onegini;
