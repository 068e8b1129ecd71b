//! The APIs of other products that Grantry also serves, with one folder for each vendor.
//!
//! A folder has the vendor's routes, body formats, error format and dialect. All of them are views of the same data.
//! Outside this folder, only the route table refers to them.

pub mod coldfusion;
pub mod ibm;
pub mod mediationzone;
pub mod mitreid;
pub mod onegini;
