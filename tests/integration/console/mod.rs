//! What the console and the account page stand on. `tests/interop/node` drives the pages themselves.

mod account;
mod frames;
mod holders;
mod inspector;
mod refusals;

use crate::harness::*;

/// One field of each item.
fn each(list: &Value, field: &str) -> Value {
    list.as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}
