//! Grantry's own JSON APIs, and the rules that all JSON APIs share.

mod access;
mod account;
mod config_entries;
mod inspector;
mod lists;
mod refusals;
mod shared_data;
mod stops;
mod updates;

use crate::harness::*;

/// The array of this field's value in each item of `list`.
fn field_of_each(list: &Value, field: &str) -> Value {
    list.as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}
