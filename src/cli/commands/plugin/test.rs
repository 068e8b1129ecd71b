//! `grantry plugin test`: checks a configured plugin against the plugin contract.

use std::process::ExitCode;

use clap::Args;
use serde_json::json;

use super::PluginArguments;
use crate::{
    cli::{
        CommandResult,
        output::{OutputFormat, count_with_noun, print_json, print_line},
    },
    config::{Isolation, PluginEntry},
    model::random,
    scenario::{
        Sandbox,
        conformance::{ConformanceCheck, ConformanceRun},
    },
};

/// The arguments of `grantry plugin test`.
#[derive(Args)]
pub struct PluginTestArguments {
    #[command(flatten)]
    pub(super) target: PluginArguments,
    /// A form parameter of a request that the plugin should allow. Repeat the flag for each parameter
    #[arg(long = "parameter", value_name = "NAME=VALUE", value_parser = parse_parameter)]
    parameters: Vec<(String, String)>,
}

fn parse_parameter(text: &str) -> Result<(String, String), &'static str> {
    match text.split_once('=') {
        Some((name, value)) if !name.is_empty() && !value.is_empty() => {
            Ok((name.to_owned(), value.to_owned()))
        }
        _ => Err("write it as name=value"),
    }
}

pub async fn run(PluginTestArguments { target, parameters }: &PluginTestArguments) -> CommandResult {
    let is_text = target.report.format == OutputFormat::Text;
    let mut checks = Vec::new();
    let mut record = |check: ConformanceCheck| {
        // Print each check as it ends, so that if a plugin crashes this process, the output shows where.
        if is_text {
            let verdict = if check.passed { "ok  " } else { "FAIL" };
            let _ = print_line(
                format!("{verdict} {}: {}", check.name, check.detail).replace(char::is_control, " "),
            );
        }
        checks.push(check);
    };

    // The sequential probes include malformed input. A library gets them in a worker, where a crash is only a
    // failed check.
    let (mut tree, settings) = target.load_config_with_only_this_plugin()?;
    let has_grants = tree.plugins.iter().any(|plugin| !plugin.value.grant_types.is_empty());
    let runs_in_process = tree.plugins.iter().any(|plugin| !plugin.value.runs_in_workers());
    if runs_in_process {
        tree.plugins.iter_mut().for_each(|plugin| move_to_worker(&mut plugin.value));
    }
    let mut sandbox = Sandbox::build(&mut tree, settings, &random::secret()).await?;

    let mut all_passed = true;
    let mut any_request_allowed = false;
    for plugin in sandbox.engine.setup.plugins.iter() {
        let mut tally_and_record = |check: ConformanceCheck| {
            all_passed &= check.passed;
            any_request_allowed |= check.allowed;
            record(check);
        };
        ConformanceRun { engine: &sandbox.engine, plugin, parameters }
            .run_sequential(&mut tally_and_record)
            .await;
    }
    if has_grants && !any_request_allowed && !parameters.is_empty() {
        let detail = "the request that it should allow was not allowed".into();
        record(ConformanceCheck { name: "--parameter".into(), passed: false, detail, allowed: false });
    }

    // Concurrency is checked with the plugin running as the config says.
    if all_passed {
        if runs_in_process {
            let (mut tree, settings) = target.load_config_with_only_this_plugin()?;
            sandbox = Sandbox::build(&mut tree, settings, &random::secret()).await?;
        }
        for plugin in sandbox.engine.setup.plugins.iter() {
            ConformanceRun { engine: &sandbox.engine, plugin, parameters }.run_concurrent(&mut record).await;
        }
    }

    let failures = checks.iter().filter(|check| !check.passed).count();
    if is_text {
        if has_grants && !any_request_allowed && parameters.is_empty() {
            print_line(
                "\nNo request was allowed. To check an `allow` too, give its form with --parameter name=value.",
            )?;
        }
        print_line(format_args!("\n{}, {failures} failed.", count_with_noun(checks.len(), "check")))?;
    } else {
        print_json(&json!({"ok": failures == 0, "checks": checks}))?;
    }
    Ok(if failures == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Changes the entry of a library that would run in the server's process, so that it runs in one worker.
fn move_to_worker(plugin: &mut PluginEntry) {
    plugin.isolation = Some(Isolation::Process);
    plugin.workers = Some(std::num::NonZero::<u8>::MIN);
    // In the server's process the library would see every environment variable.
    plugin.pass_env = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()).collect();
}
