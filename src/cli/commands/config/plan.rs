//! `grantry plan`: shows what applying the config would change, compared with the database or with another
//! config.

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

/// The exit code of `--exit-code` when the plan has changes.
const EXIT_HAS_CHANGES: u8 = 3;

/// The flags of `grantry plan`.
#[derive(Args)]
pub struct PlanArguments {
    #[command(flatten)]
    storage: StorageArguments,
    /// Compare with the config at this path instead of the database; needs no secrets. Repeat the flag to
    /// read several as one config
    #[arg(long, value_name = "PATH", conflicts_with_all = ["data_dir", "database"])]
    against: Vec<PathBuf>,
    /// Exit with status 3 if there are changes
    #[arg(long)]
    exit_code: bool,
    /// How to print the result
    #[arg(long, value_enum, default_value_t = PlanFormat::Text)]
    pub format: PlanFormat,
}

pub async fn run(arguments: PlanArguments) -> CommandResult {
    let mut options = arguments.storage.into_load_options();
    let (mut tree, settings) = load_valid(&options)?;
    tree.warn_of_expiring_secrets(Clock::system().now());
    let (plan, mut report) = if arguments.against.is_empty() {
        plan_against_database(&mut tree, settings).await?
    } else {
        options.roots = arguments.against;
        plan_against_config(&mut tree, &settings, ConfigTree::load(&options))?
    };
    tree.diagnostics.extend(plan.diagnostics.iter().cloned());
    if tree.diagnostics.has_errors() {
        return Err(CliError::Config(tree.diagnostics));
    }
    // Too many removals are only a warning here, because `apply --allow-removals` can apply this plan.
    tree.diagnostics.extend(plan.removal_limit_error.map(|error| error.with_severity(Severity::Warning)));
    report.warnings = tree.diagnostics;
    let code =
        if arguments.exit_code && report.changed { EXIT_HAS_CHANGES.into() } else { ExitCode::SUCCESS };
    report.print(arguments.format, "Plan")?;
    Ok(code)
}

/// Plans against the stored state. If nothing is stored yet, every object is new.
async fn plan_against_database(
    tree: &mut ConfigTree,
    settings: ServerSettings,
) -> Result<(Plan, PlanReport), CliError> {
    let database =
        ConfiguredDatabase::resolve(&settings).map_err(|violation| tree.server_diagnostic(violation))?;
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

/// Plans against the database, and works out which tokens each change affects.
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
    let settings_changes =
        SettingsUpdate::compute(&candidate.written_settings, &services.store).await?.changes;
    let changed = plan.changes_anything() || !settings_changes.is_empty();
    changes.extend(settings_changes);
    let revision = Some(candidate.desired.revision.hash.clone());
    Ok((plan, PlanReport { changes, changed, revision, ..PlanReport::default() }))
}

/// Plans against the config `base`, without a database and without looking up secrets.
fn plan_against_config(
    tree: &mut ConfigTree,
    settings: &ServerSettings,
    mut base: ConfigTree,
) -> Result<(Plan, PlanReport), CliError> {
    if !base.has_config_files() {
        return Err(CliError::Config(base.diagnostics));
    }
    // Errors in `base` are only a warning, because the change that fixes a broken config needs a review too.
    let base_diagnostics = std::mem::take(&mut base.diagnostics).sorted();
    if let Some(error) = base_diagnostics.iter().find(|diagnostic| diagnostic.severity == Severity::Error) {
        let message = format!(
            "the config to compare with is broken, so this plan may be incomplete: {}",
            error.headline()
        );
        let warning = Diagnostic::without_location(
            message,
            "objects that could not be read from it are shown as new, or not at all",
        );
        tree.diagnostics.push(warning.with_severity(Severity::Warning));
    }
    let warnings = removed_adopted_client_warnings(&base, tree);
    tree.diagnostics.extend(warnings);

    let vault = Vault::ephemeral()?;
    let now = Clock::system().now();
    let stored = DesiredState::without_secret_lookup(&mut base, &vault)?.into_stored(now);
    let plan =
        Plan::new(&DesiredState::without_secret_lookup(tree, &vault)?, &stored, &settings.reconcile, now);
    let [old_settings, new_settings] = [&base, &*tree].map(|tree| WrittenSettings::from_tree(tree, &vault));
    let lost_server = old_settings.check_server_not_removed(tree);
    tree.diagnostics.extend(lost_server);

    let mut changes: Vec<_> = review::changes(&plan, settings).collect();
    changes.extend(review::settings_changes(&old_settings, &new_settings));
    changes.extend(review::test_changes(&base, tree));
    // A broken `base` counts as a change, because the list of changes may be incomplete.
    let changed = !changes.is_empty() || base_diagnostics.has_errors();
    Ok((plan, PlanReport { changes, changed, ..PlanReport::default() }))
}

/// Warns about each adopted client that is removed from the files. Only the database can tell whether such a
/// client goes back to the API or is retired.
fn removed_adopted_client_warnings(base: &ConfigTree, tree: &ConfigTree) -> Vec<Diagnostic> {
    let staying: HashSet<_> = tree.clients.iter().map(|entry| &entry.value.client.client_id).collect();
    let adopted = base.clients.iter().filter(|entry| entry.location.has_adopt_flag());
    let leaving = adopted.map(|entry| &entry.value.client.client_id).filter(|id| !staying.contains(id));
    let warning = |id| {
        let message = format!(
            "if client {id:?} was adopted within the undo window, it goes back to the API and keeps working"
        );
        Diagnostic::without_location(message, "run `grantry plan` without --against to find out")
            .with_severity(Severity::Warning)
    };
    leaving.map(warning).collect()
}
