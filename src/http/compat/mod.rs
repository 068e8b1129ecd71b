//! The APIs of other products that Grantry also serves, with one folder for each vendor.

pub(super) mod ibm;
pub(super) mod mediationzone;
pub(super) mod mitreid;
