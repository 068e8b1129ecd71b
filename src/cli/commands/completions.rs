//! `grantry completions`: prints a tab completion script.

use std::process::ExitCode;

use clap::CommandFactory;
use clap_complete::Shell;

use crate::cli::{Cli, CommandResult, output::print_line};

pub fn run(shell: Shell) -> CommandResult {
    // The script goes through a buffer, because clap_complete panics if it writes to a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "grantry", &mut script);
    print_line(String::from_utf8_lossy(script.trim_ascii_end()))?;
    Ok(ExitCode::SUCCESS)
}
