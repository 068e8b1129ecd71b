use std::process::ExitCode;

use serde_json::json;

use super::PluginArguments;
use crate::{
    cli::{
        CommandResult,
        output::{OutputFormat, print_json, print_line},
    },
    model::WordSet,
    plugin,
};

pub async fn run(target: &PluginArguments) -> CommandResult {
    let (tree, settings) = target.load()?;
    for located in &tree.plugins {
        let entry = &located.value;
        let offer = plugin::describe(located, &settings).await.map_err(|diagnostic| *diagnostic)?;
        let hooks = entry.hooks.iter().map(ToString::to_string).collect();
        if target.report.format == OutputFormat::Json {
            let mut result = json!(offer);
            result["in_use"] = json!({"grant_types": entry.grant_types, "token_formats": entry.token_formats, "hooks": hooks});
            print_json(&result)?;
            continue;
        }
        let place =
            if entry.runs_in_workers() { "worker processes" } else { "threads in the server's process" };
        print_line(format_args!("{} {}", offer.name.escape_debug(), offer.version.escape_debug()))?;
        print_line(format_args!("Runs in {} {place}, with a timeout of {}", entry.workers(), entry.timeout))?;
        list("Grant types", offer.grant_types.unwrap_or_default(), &entry.grant_types)?;
        list("Token formats", offer.token_formats.unwrap_or_default(), &entry.token_formats)?;
        list("Hooks", offer.hooks.unwrap_or_default(), &hooks)?;
        offer
            .settings_schema
            .map_or(Ok(()), |schema| print_line(format_args!("Settings schema:\n{schema:#}")))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn list(heading: &str, offered: WordSet, listed: &WordSet) -> Result<(), crate::cli::output::CliError> {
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
