//! `grantry plan`: shows what applying the config would change, compared with the database, with another
//! config, or with a Git ref.

use std::{collections::HashSet, path::PathBuf, process::ExitCode};

use clap::Args;

use crate::{
    cli::{
        CommandResult,
        arguments::{StorageArguments, require_valid_platform},
        database::ConfiguredDatabase,
        output::{
            CliError,
            plan_report::{PlanFormat, PlanReport},
        },
    },
    config::{ConfigAtRef, ConfigTree, Diagnostic, LoadOptions, ServerSettings},
    crypto::Vault,
    git::Bookmark,
    oauth::Services,
    policy::Severity,
    reconcile::{
        CandidateConfig, DesiredState, FileObjects, Plan, Planner, RemovalPolicy, SettingsUpdate,
        WrittenSettings, ensure_server_not_removed, review,
    },
    registry::Registry,
    system::{Clock, Priority},
};

/// The exit code of `--exit-code` when the plan has changes.
const EXIT_HAS_CHANGES: u8 = 3;
/// The exit code of `plan` and `apply` when a team is held back, and all else is planned or applied.
pub const EXIT_HELD_BACK: u8 = 4;

/// The flags of `grantry plan`.
#[derive(Args)]
pub struct PlanArguments {
    #[command(flatten)]
    storage: StorageArguments,
    /// Compare with the config at this path instead of the database; needs no secrets. Repeat the flag to
    /// read several as one config
    #[arg(long, value_name = "PATH", conflicts_with_all = ["data_dir", "database"])]
    against: Vec<PathBuf>,
    /// Compare with the config as it is at this branch, tag or commit of its Git checkout; needs no secrets
    #[arg(long, value_name = "REF", conflicts_with_all = ["against", "data_dir", "database"])]
    against_ref: Option<String>,
    /// Exit with status 3 if there are changes
    #[arg(long)]
    exit_code: bool,
    /// How to print the result
    #[arg(long, value_enum, default_value_t = PlanFormat::Text)]
    pub format: PlanFormat,
}

pub async fn run(arguments: PlanArguments) -> CommandResult {
    // Like `check`, a comparison of two configs reads local folders, even with `--git`.
    let mut options = if arguments.against.is_empty() && arguments.against_ref.is_none() {
        arguments.storage.load_options_at(Bookmark::Loaded)?
    } else {
        arguments.storage.load_options_as_given()
    };
    let (mut tree, settings) = require_valid_platform(ConfigTree::load(&options))?;
    tree.warn_of_expiring_secrets(Clock::system().now());
    let (plan, mut report) = if let Some(git_ref) = &arguments.against_ref {
        plan_against_ref(&mut tree, &settings, &options, git_ref)?
    } else if arguments.against.is_empty() {
        plan_against_database(&mut tree, settings).await?
    } else {
        options.roots = arguments.against;
        let base = ConfigTree::load(&options);
        if !base.has_config_files() {
            return Err(CliError::Config(base.diagnostics));
        }
        plan_against_config(&mut tree, &settings, base)?
    };
    tree.diagnostics.extend(plan.diagnostics.iter().cloned());
    if tree.diagnostics.has_platform_errors() {
        return Err(CliError::Config(tree.diagnostics));
    }
    // Too many removals are only a warning here, because `apply --allow-removals` can apply this plan.
    tree.diagnostics.extend(plan.removal_limit_error.map(|error| error.with_severity(Severity::Warning)));
    report.warnings = tree.diagnostics.warnings().cloned().collect();
    report.held_back = plan.held_back;
    let code = if !report.held_back.is_empty() {
        EXIT_HELD_BACK.into()
    } else if arguments.exit_code && report.changed {
        EXIT_HAS_CHANGES.into()
    } else {
        ExitCode::SUCCESS
    };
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
        let vault = Vault::ephemeral()?;
        let files = FileObjects::resolve(tree, &vault, &FileObjects::default())?;
        let plan = plan_offline(tree, &settings, &files, &Registry::default(), &vault);
        let changes =
            review::changes(&plan, &settings).chain(review::plugin_capability_change(&plan)).collect();
        return Ok((plan, PlanReport { changes, changed: true, ..PlanReport::default() }));
    };
    let issuer = settings.configured_issuer();
    let issuer = issuer.ok_or_else(|| CliError::Config(tree.diagnostics.clone()))?;
    ensure_server_not_removed(tree, &services.store).await?;
    let candidate =
        CandidateConfig::without_plugins(tree, settings, issuer, &services.vault, &FileObjects::default())?;
    let planned = plan_with_impact(&candidate, tree, &services, RemovalPolicy::Allowed).await;
    services.store.close().await;
    planned
}

/// Plans against objects that come from no database, so that none of them is retired.
fn plan_offline(
    tree: &ConfigTree,
    settings: &ServerSettings,
    files: &FileObjects,
    registry: &Registry,
    vault: &Vault,
) -> Plan {
    let now = Clock::system().now();
    Planner { tree, settings, files, registry, vault, removals: RemovalPolicy::Allowed, now }.plan(&[])
}

/// Plans against the database, and works out which tokens each change affects.
pub async fn plan_with_impact(
    candidate: &CandidateConfig,
    tree: &ConfigTree,
    services: &Services,
    removals: RemovalPolicy,
) -> Result<(Plan, PlanReport), CliError> {
    let stored = Registry::from_changes(services.store.read_registry().await?);
    let plan = candidate.plan(tree, &stored, services, removals, Priority::Normal).await?;
    let mut changes: Vec<_> = review::changes(&plan, &candidate.setup.settings)
        .chain(review::plugin_capability_change(&plan))
        .collect();
    review::assess_impact(&plan, &mut changes, stored, services, &candidate.setup).await?;
    let settings_changes =
        SettingsUpdate::compute(&candidate.written_settings, &services.store).await?.changes;
    let changed = plan.changes_anything() || !settings_changes.is_empty();
    changes.extend(settings_changes);
    let revision = Some(plan.desired.revision.hash.clone());
    let held_back = plan.held_back.clone();
    Ok((plan, PlanReport { changes, changed, revision, held_back, ..PlanReport::default() }))
}

/// Plans against the same `--config` paths as they are at `git_ref`.
fn plan_against_ref(
    tree: &mut ConfigTree,
    settings: &ServerSettings,
    options: &LoadOptions,
    git_ref: &str,
) -> Result<(Plan, PlanReport), CliError> {
    let base = ConfigAtRef::read(&options.roots, git_ref).map_err(CliError::Other)?;
    let (plan, mut report) = plan_against_config(tree, settings, base.load(options))?;

    // Removed tests and plugins, and the errors of `base`, are located in its temporary files.
    for change in &mut report.changes {
        base.restore_paths(&mut change.origin);
    }
    let mut diagnostics: Vec<_> = tree.diagnostics.iter().chain(&base.warnings).cloned().collect();
    for diagnostic in &mut diagnostics {
        base.restore_paths(&mut diagnostic.message);
    }
    tree.diagnostics = diagnostics.into_iter().collect();
    Ok((plan, report))
}

/// Plans against the config `base`, without a database and without looking up secrets.
fn plan_against_config(
    tree: &mut ConfigTree,
    settings: &ServerSettings,
    mut base: ConfigTree,
) -> Result<(Plan, PlanReport), CliError> {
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
    let FileObjects { objects, plugins } = FileObjects::without_secret_lookup(&mut base, &vault)?;
    let stored = DesiredState::new(objects, plugins, &vault).to_registry(Clock::system().now());
    let files = FileObjects::without_secret_lookup(tree, &vault)?;
    let plan = plan_offline(tree, settings, &files, &stored, &vault);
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
        Diagnostic::without_location(message, "run `grantry plan` against the database to find out")
            .with_severity(Severity::Warning)
    };
    leaving.map(warning).collect()
}
