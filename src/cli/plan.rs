use std::{process::ExitCode, sync::Arc};

use clap::Args;
use serde_json::json;

use super::{
    Outcome,
    arguments::{Report, Storage, load_good},
    database::Database,
    output::{Failure, Format, say, say_json, warn},
};
use crate::{
    config::Diagnostics,
    keys::Vault,
    model::Clock,
    policy::Severity,
    reconcile::{Action, Desired, Plan, preview},
};

const HAS_CHANGES: u8 = 3;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    storage: Storage,
    /// Exit with 3 if there are changes
    #[arg(long)]
    exit_code: bool,
    #[command(flatten)]
    pub report: Report,
}

pub async fn run(arguments: Arguments) -> Outcome {
    let (mut tree, settings) = load_good(&arguments.storage.request())?;
    let database = Database::resolve(&settings).map_err(|finding| tree.report_on_server(finding))?;
    let services = database.open_existing().await?;
    let vault = match &services {
        Some(services) => services.vault.clone(),
        None => Arc::new(Vault::throwaway()?),
    };
    let desired = Desired::resolve(&mut tree, &vault)?;
    let store = services.as_ref().map(|services| &services.store);
    let plan = preview(&desired, store, &settings.reconcile, Clock::system().now()).await?;
    if let Some(store) = store {
        store.close().await;
    }
    tree.diagnostics.extend(plan.conflicts.iter().cloned());
    if tree.diagnostics.has_errors() {
        return Err(Failure::Config(tree.diagnostics));
    }
    tree.diagnostics.extend(plan.held_back.clone().map(|refusal| refusal.with_severity(Severity::Warning)));
    // The revision is keyed, and the key comes with the database.
    let revision = store.map(|_| desired.revision.hash.as_str());
    print(&plan, revision, tree.diagnostics, arguments.report.format, "Plan")?;
    Ok(if arguments.exit_code && plan.changes_anything() { HAS_CHANGES.into() } else { ExitCode::SUCCESS })
}

pub fn print(
    plan: &Plan,
    revision: Option<&str>,
    warnings: Diagnostics,
    format: Format,
    heading: &str,
) -> Result<(), Failure> {
    let (changed, warnings) = (plan.changes_anything(), warnings.sorted());
    if format == Format::Json {
        return say_json(&json!({
            "ok": true, "changed": changed, "revision": revision, "changes": plan.changes, "diagnostics": warnings,
        }));
    }
    warnings.iter().for_each(|warning| warn(format_args!("{warning}\n")));
    plan.changes.iter().try_for_each(say)?;
    let revision = revision.map(|hash| format!(" Revision {hash}.")).unwrap_or_default();
    let of = |action| plan.changes.iter().filter(|change| change.action == action).count();
    let [created, updated, removed, revived] =
        [Action::Create, Action::Update, Action::Remove, Action::Revive].map(of);
    match (changed, plan.changes.is_empty()) {
        (false, _) => say(format_args!("No changes.{revision}")),
        (true, true) => say(format_args!("{heading}: a new revision, in which no object changes.{revision}")),
        (true, false) => say(format_args!(
            "\n{heading}: {created} new, {updated} changed, {removed} removed, {revived} revived.{revision}"
        )),
    }
}
