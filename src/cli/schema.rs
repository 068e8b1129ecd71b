use std::process::ExitCode;

use super::{Outcome, output::say_json};
use crate::config::json_schema;

pub fn run() -> Outcome {
    say_json(json_schema().as_value())?;
    Ok(ExitCode::SUCCESS)
}
