//! `grantry plugin inspect`: shows what a plugin offers, and which of that the config uses.

use std::process::ExitCode;

use serde_json::json;

use super::PluginArguments;
use crate::{
    cli::{
        CommandResult,
        output::{CliError, OutputFormat, print_json, print_line},
    },
    model::WordSet,
    plugin,
};

pub async fn run(arguments: &PluginArguments) -> CommandResult {
    let (tree, settings) = arguments.load_config_with_only_this_plugin()?;
    for located in &tree.plugins {
        let entry = &located.value;
        let description = plugin::describe(located, &settings).await.map_err(|diagnostic| *diagnostic)?;
        let hooks = entry.hooks.iter().map(ToString::to_string).collect();
        if arguments.report.format == OutputFormat::Json {
            let mut result = json!(description);
            result["in_use"] = json!({
                "grant_types": entry.grant_types,
                "token_formats": entry.token_formats,
                "hooks": hooks,
            });
            print_json(&result)?;
            continue;
        }
        let runs_in =
            if entry.runs_in_workers() { "worker processes" } else { "threads in the server's process" };
        print_line(format_args!(
            "{} {}",
            description.name.escape_debug(),
            description.version.escape_debug()
        ))?;
        print_line(format_args!(
            "Runs in {} {runs_in}, with a timeout of {}",
            entry.workers(),
            entry.timeout
        ))?;
        print_offered("Grant types", description.grant_types.unwrap_or_default(), &entry.grant_types)?;
        print_offered("Token formats", description.token_formats.unwrap_or_default(), &entry.token_formats)?;
        print_offered("Hooks", description.hooks.unwrap_or_default(), &hooks)?;
        if let Some(schema) = description.settings_schema {
            print_line(format_args!("Settings schema:\n{schema:#}"))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// Prints the names that the plugin offers or the config lists, and marks those that are only in one of the
/// two.
fn print_offered(heading: &str, offered: WordSet, listed: &WordSet) -> Result<(), CliError> {
    let lines = offered.union(listed).map(|name| {
        let note = match (offered.contains(name), listed.contains(name)) {
            (true, true) => "",
            (true, false) => " (not listed in the config, so not in use)",
            (false, _) => " (listed in the config, but not offered)",
        };
        format!("\n  {}{note}", name.escape_debug())
    });
    let lines: String = lines.collect();
    if lines.is_empty() { Ok(()) } else { print_line(format_args!("{heading}:{lines}")) }
}
