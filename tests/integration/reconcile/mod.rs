//! Bringing the database in line with the config files.

mod apply_decision;
mod git;
mod held_back;
mod new_clients;
mod plan;
mod reload;
mod replicas;
mod review;
mod status;

use crate::harness::*;

/// Returns the plan's change to the object called `name`.
#[track_caller]
fn change(plan: &Value, name: &str) -> Value {
    let found = plan["changes"].as_array().unwrap().iter().find(|change| change["name"] == name);
    found.unwrap_or_else(|| panic!("{name} is not in {plan:#}")).clone()
}
