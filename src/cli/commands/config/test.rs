//! `grantry test`: runs the tests that a config declares.

use std::process::ExitCode;

use clap::{Args, ValueEnum};
use serde_json::json;

use crate::{
    cli::{
        CommandResult,
        arguments::{ConfigArguments, load_valid},
        output::{CliError, OutputFormat, count_with_noun, junit, print_json, print_line, test_report},
    },
    config::{LoadOptions, ServerFlags},
    scenario::suite::{self, TestResult},
};

/// The flags of `grantry test`.
#[derive(Args)]
pub struct TestArguments {
    #[command(flatten)]
    config: ConfigArguments,
    /// How to print the result
    #[arg(long, value_enum, default_value_t = TestFormat::Text)]
    format: TestFormat,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum TestFormat {
    Text,
    Json,
    /// JUnit XML, which most CI systems can display
    Junit,
}

impl TestArguments {
    /// The format in which an error of the command itself is printed.
    pub fn error_format(&self) -> OutputFormat {
        if self.format == TestFormat::Json { OutputFormat::Json } else { OutputFormat::Text }
    }
}

pub async fn run(TestArguments { config, format }: TestArguments) -> CommandResult {
    let mut results = Vec::new();
    let mut record = |result: TestResult| {
        if format == TestFormat::Text {
            let _ = print_line(test_report::describe(&result));
        }
        results.push(result);
    };
    let outcome = async {
        let (mut tree, settings) =
            load_valid(&LoadOptions { roots: config.roots, flags: ServerFlags::default() })?;
        Ok::<_, CliError>(suite::run(&mut tree, settings, &mut record).await?)
    };
    if let Err(error) = outcome.await {
        // Print a report with the error, because a CI system could take a missing report for a pass.
        if format == TestFormat::Junit {
            print_line(junit::error_document(&error)?)?;
        }
        return Err(error);
    }

    let failed = results.iter().filter(|result| !result.passed).count();
    match format {
        TestFormat::Text => {
            print_line(format_args!("\n{}, {failed} failed.", count_with_noun(results.len(), "test")))?
        }
        TestFormat::Json => print_json(&json!({"ok": failed == 0, "diagnostics": [], "tests": results}))?,
        TestFormat::Junit => print_line(junit::results_document(&results)?)?,
    }
    Ok(if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
