use std::{collections::HashSet, path::PathBuf, process::ExitCode};

use clap::Args;

use crate::{
    cli::{
        CommandResult,
        arguments::{StorageArguments, load_valid},
        database::ConfiguredDatabase,
        output::{
            CliError,
            plan_report::{PlanFormat, PlanReport},
        },
    },
    config::{ConfigTree, Diagnostic, ServerSettings},
    crypto::Vault,
    oauth::Services,
    policy::Severity,
    reconcile::{
        CandidateConfig, DesiredState, Plan, SettingsUpdate, WrittenSettings, ensure_server_not_removed,
        review,
    },
    store::RegistryChanges,
    system::Clock,
};

const HAS_CHANGES: u8 = 3;

#[derive(Args)]
pub struct PlanArguments {
    #[command(flatten)]
    storage: StorageArguments,
    /// Compare with another config, not the database; this needs no secret. Repeat it as with --config
    #[arg(long, value_name = "PATH", conflicts_with_all = ["data_dir", "database"])]
    against: Vec<PathBuf>,
    /// Exit with 3 if there are changes
    #[arg(long)]
    exit_code: bool,
    /// How to print the result
    #[arg(long, value_enum, default_value_t = PlanFormat::Text)]
    pub format: PlanFormat,
}

pub async fn run(arguments: PlanArguments) -> CommandResult {
    let mut request = arguments.storage.into_load_request();
    let (mut tree, settings) = load_valid(&request)?;
    tree.warn_of_expiring_secrets(Clock::system().now());
    let (plan, mut report) = if arguments.against.is_empty() {
        against_database(&mut tree, settings).await?
    } else {
        request.roots = arguments.against;
        against_tree(&mut tree, &settings, ConfigTree::load(&request))?
    };
    tree.diagnostics.extend(plan.diagnostics.iter().cloned());
    if tree.diagnostics.has_errors() {
        return Err(CliError::Config(tree.diagnostics));
    }
    tree.diagnostics.extend(plan.removal_limit_error.map(|refusal| refusal.with_severity(Severity::Warning)));
    report.warnings = tree.diagnostics;
    let code = if arguments.exit_code && report.changed { HAS_CHANGES.into() } else { ExitCode::SUCCESS };
    report.print(arguments.format, "Plan").map(|()| code)
}

async fn against_database(
    tree: &mut ConfigTree,
    settings: ServerSettings,
) -> Result<(Plan, PlanReport), CliError> {
    let database =
        ConfiguredDatabase::resolve(&settings).map_err(|finding| tree.server_diagnostic(finding))?;
    let Some(services) = database.open_existing().await? else {
        let desired = DesiredState::resolve(tree, &Vault::ephemeral()?)?;
        let plan =
            Plan::new(&desired, &RegistryChanges::default(), &settings.reconcile, Clock::system().now());
        let changes =
            review::changes(&plan, &settings).chain(review::plugin_capability_change(&plan)).collect();
        return Ok((plan, PlanReport { changes, changed: true, ..PlanReport::default() }));
    };
    let issuer = settings.configured_issuer();
    let issuer = issuer.ok_or_else(|| CliError::Config(tree.diagnostics.clone()))?;
    ensure_server_not_removed(tree, &services.store).await?;
    let candidate = CandidateConfig::without_plugins(tree, settings, issuer, &services.vault)?;
    let planned = plan_with_impact(&candidate, &services).await;
    services.store.close().await;
    planned
}

pub async fn plan_with_impact(
    candidate: &CandidateConfig,
    services: &Services,
) -> Result<(Plan, PlanReport), CliError> {
    let stored = services.store.read_registry().await?;
    let plan = candidate.plan(&stored, services);
    let mut changes: Vec<_> = review::changes(&plan, &candidate.setup.settings)
        .chain(review::plugin_capability_change(&plan))
        .collect();
    review::assess_impact(&plan, &mut changes, stored, services, &candidate.setup).await?;
    let of_settings = SettingsUpdate::compute(&candidate.written_settings, &services.store).await?.changes;
    let changed = plan.changes_anything() || !of_settings.is_empty();
    changes.extend(of_settings);
    let revision = Some(candidate.desired.revision.hash.clone());
    Ok((plan, PlanReport { changes, changed, revision, ..PlanReport::default() }))
}

fn against_tree(
    tree: &mut ConfigTree,
    settings: &ServerSettings,
    mut base: ConfigTree,
) -> Result<(Plan, PlanReport), CliError> {
    if !base.has_config_files() {
        return Err(CliError::Config(base.diagnostics));
    }
    // The change that mends a broken tree needs a review too.
    let faults = std::mem::take(&mut base.diagnostics).sorted();
    if let Some(fault) = faults.iter().find(|one| one.severity == Severity::Error) {
        let message = format!(
            "the config to compare with is broken, so this plan may be incomplete: {}",
            fault.headline()
        );
        let warning =
            Diagnostic::without_location(message, "what could not be read there shows as new, or not at all");
        tree.diagnostics.push(warning.with_severity(Severity::Warning));
    }
    let releases = possible_releases(&base, tree);
    tree.diagnostics.extend(releases);
    let (vault, now) = (Vault::ephemeral()?, Clock::system().now());
    let stored = DesiredState::without_secret_lookup(&mut base, &vault)?.into_stored(now);
    let plan =
        Plan::new(&DesiredState::without_secret_lookup(tree, &vault)?, &stored, &settings.reconcile, now);
    let [old_settings, new_settings] = [&base, &*tree].map(|tree| WrittenSettings::from_tree(tree, &vault));
    let lost_server = old_settings.check_server_not_removed(tree);
    tree.diagnostics.extend(lost_server);
    let mut changes: Vec<_> = review::changes(&plan, settings).collect();
    changes.extend(review::settings_changes(&old_settings, &new_settings));
    changes.extend(review::test_changes(&base, tree));
    Ok((
        plan,
        PlanReport { changed: !changes.is_empty() || faults.has_errors(), changes, ..PlanReport::default() },
    ))
}

/// Warns of each adopted client that leaves the files. Only the database knows whether it goes back to the API.
fn possible_releases(base: &ConfigTree, tree: &ConfigTree) -> Vec<Diagnostic> {
    let staying: HashSet<_> = tree.clients.iter().map(|entry| &entry.value.client.client_id).collect();
    let adopted = base.clients.iter().filter(|entry| entry.location.adopts());
    let leaving = adopted.map(|entry| &entry.value.client.client_id).filter(|id| !staying.contains(id));
    let warning = |id| {
        let message = format!(
            "if client {id:?} was adopted within the undo window, it goes back to the API and keeps working"
        );
        Diagnostic::without_location(message, "plan against the database to see which")
            .with_severity(Severity::Warning)
    };
    leaving.map(warning).collect()
}
