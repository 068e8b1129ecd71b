use std::process::ExitCode;

use super::{CommandResult, output::print_json};
use crate::config::json_schema;

pub fn run() -> CommandResult {
    print_json(json_schema().as_value())?;
    Ok(ExitCode::SUCCESS)
}
