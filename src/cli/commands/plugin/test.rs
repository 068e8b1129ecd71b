use std::process::ExitCode;

use clap::Args;
use serde_json::json;

use super::PluginArguments;
use crate::{
    cli::{
        CommandResult,
        output::{CliError, OutputFormat, count, print_json, print_line},
    },
    config::Isolation,
    model::random,
    scenario::{
        Sandbox,
        conformance::{ConformanceCheck, ConformanceRun},
    },
};

#[derive(Args)]
pub struct PluginTestArguments {
    #[command(flatten)]
    pub(super) target: PluginArguments,
    /// A form parameter of a request that the plugin should allow. Repeat it for more
    #[arg(long = "parameter", value_name = "NAME=VALUE", value_parser = parameter)]
    parameters: Vec<(String, String)>,
}

fn parameter(text: &str) -> Result<(String, String), &'static str> {
    let pair = text.split_once('=').filter(|(name, value)| !name.is_empty() && !value.is_empty());
    pair.map(|(name, value)| (name.to_owned(), value.to_owned())).ok_or("write it as name=value")
}

pub async fn run(PluginTestArguments { target, parameters }: &PluginTestArguments) -> CommandResult {
    let (is_text, mut checks) = (target.report.format == OutputFormat::Text, Vec::new());
    let mut record = |check: ConformanceCheck| {
        // As they come, so that a crash in this process shows where it was.
        if is_text {
            let verdict = if check.passed { "ok  " } else { "FAIL" };
            let _ = print_line(
                format!("{verdict} {}: {}", check.name, check.detail).replace(char::is_control, " "),
            );
        }
        checks.push(check);
    };
    // A library gets its odd input in a worker, where a crash is a failed check.
    let (isolated, is_as_configured) = sandbox(target, Some(Isolation::Process)).await?;
    let (mut passed, mut has_grants, mut allowed) = (true, false, false);
    for plugin in isolated.engine.setup.plugins.iter() {
        has_grants = !plugin.grant_types.is_empty();
        let trial = ConformanceRun { engine: &isolated.engine, plugin, parameters };
        trial
            .run_sequential(&mut |check| (passed &= check.passed, allowed |= check.allowed, record(check)).2)
            .await;
    }
    if has_grants && !allowed && !parameters.is_empty() {
        let (name, detail) =
            ("--parameter".into(), "the request that it should allow was not allowed".into());
        record(ConformanceCheck { name, passed: false, detail, allowed });
    }
    if passed {
        let Sandbox { engine, .. } =
            &if is_as_configured { isolated } else { sandbox(target, None).await?.0 };
        for plugin in engine.setup.plugins.iter() {
            ConformanceRun { engine, plugin, parameters }.run_concurrent(&mut record).await;
        }
    }
    let failures = checks.iter().filter(|check| !check.passed).count();
    if is_text {
        if has_grants && !allowed && parameters.is_empty() {
            print_line(
                "\nNo request was allowed. To check an `allow` too, give its form with --parameter name=value.",
            )?;
        }
        print_line(format_args!("\n{}, {failures} failed.", count(checks.len(), "check")))?;
    } else {
        print_json(&json!({"ok": failures == 0, "checks": checks}))?;
    }
    Ok(if failures == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Also says whether the plugin runs as it would have without `isolation`.
async fn sandbox(
    target: &PluginArguments,
    isolation: Option<Isolation>,
) -> Result<(Sandbox, bool), CliError> {
    let (mut tree, settings) = target.load()?;
    let mut is_as_configured = true;
    for plugin in tree.plugins.iter_mut().map(|plugin| &mut plugin.value) {
        if isolation.is_some() && !plugin.runs_in_workers() {
            // In the server's process it would see them all.
            plugin.pass_env = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()).collect();
            (plugin.isolation, plugin.workers, is_as_configured) =
                (isolation, Some(std::num::NonZero::<u8>::MIN), false);
        }
    }
    Ok((Sandbox::build(&mut tree, settings, &random::secret()).await?, is_as_configured))
}
