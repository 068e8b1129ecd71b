//! `grantry schema`: prints the JSON Schema of the config files.

use std::process::ExitCode;

use crate::{
    cli::{CommandResult, output::print_json},
    config::json_schema,
};

pub fn run() -> CommandResult {
    print_json(json_schema().as_value())?;
    Ok(ExitCode::SUCCESS)
}
