//! `grantry apply`: applies the config to the database once.

use std::process::ExitCode;

use clap::Args;

use super::plan::{EXIT_HELD_BACK, plan_with_impact};
use crate::{
    cli::{
        CommandResult,
        arguments::{StorageArguments, require_valid_platform},
        database::ConfiguredDatabase,
        git_source::{check_out_bookmark, keep_until_exit, nothing_fetched},
        output::{
            CliError,
            plan_report::{PlanFormat, PlanReport},
        },
    },
    config::{ConfigLoader, ConfigTree},
    git::Bookmark,
    oauth::Services,
    plugin::Plugins,
    reconcile::{
        CandidateConfig, FileObjects, MAX_COMMIT_ATTEMPTS, RemovalPolicy, SettingsUpdate, SourceCommit,
        check_storage, ensure_server_not_removed, load_when_settled,
    },
    store::StoreError,
    telemetry::Actor,
};

/// The flags of `grantry apply`.
#[derive(Args)]
pub struct ApplyArguments {
    #[command(flatten)]
    storage: StorageArguments,
    /// Apply the config even if it removes more objects than server.reconcile.max_removals allows
    #[arg(long)]
    allow_removals: bool,
    /// How to print the result
    #[arg(long, value_enum, default_value_t = PlanFormat::Text)]
    pub format: PlanFormat,
}

/// Does everything that can fail before a commit: loads the config, opens the database, resolves secrets and
/// starts plugins. The tree that it returns may have errors of teams. With `--git`, it loads the served commit.
pub async fn load_candidate_config(
    storage: StorageArguments,
) -> Result<(Services, CandidateConfig, ConfigTree), CliError> {
    load_candidate_config_with(storage, open_and_migrate).await
}

async fn open_and_migrate(database: ConfiguredDatabase) -> Result<Services, CliError> {
    database.open_and_migrate(&Actor::of_command()).await
}

/// Like [`load_candidate_config`], but opens the database with `open`.
pub async fn load_candidate_config_with(
    storage: StorageArguments,
    open: impl AsyncFnOnce(ConfiguredDatabase) -> Result<Services, CliError>,
) -> Result<(Services, CandidateConfig, ConfigTree), CliError> {
    let loaded = load_files(&storage, CommitChoice::Served).await?;
    prepare(loaded, open).await
}

/// Which commit to load with `--git`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum CommitChoice {
    /// The one that a server with this data folder serves.
    Served,
    /// The tip of the ref, which is fetched first.
    Tip,
}

/// Loaded files, and their commit if they come from `--git`.
type LoadedFiles = (ConfigTree, Option<SourceCommit>);

async fn load_files(storage: &StorageArguments, choice: CommitChoice) -> Result<LoadedFiles, CliError> {
    let mut options = storage.load_options_as_given();
    let Some(mut checkout) = storage.git.open(&mut options)? else {
        // This waits for files that are open for writing, but not for a quiet period after the last change.
        return Ok((load_when_settled(&mut ConfigLoader::new(options), |_| false).await, None));
    };
    if choice == CommitChoice::Tip {
        storage.git.check_out_tip(&mut checkout)?;
    } else if !check_out_bookmark(&mut checkout, Bookmark::Served)? {
        return Err(CliError::Other(nothing_fetched(&checkout)));
    }

    let mut tree = ConfigTree::load(&options);
    let repository = checkout.repository();
    check_storage(&mut tree, repository);
    let commit = checkout.commit().map(|id| SourceCommit { id: id.into(), tip_as_of: None });
    // If no server has run here yet, this commit tells later commands where the database is.
    if let Some(commit) = commit.as_ref().filter(|_| !tree.diagnostics.has_platform_errors())
        && repository.bookmark(Bookmark::Served).is_none()
    {
        repository.set_bookmark(Bookmark::Served, &commit.id)?;
        repository.set_bookmark(Bookmark::Loaded, &commit.id)?;
    }
    keep_until_exit(checkout);
    Ok((tree, commit))
}

async fn prepare(
    (tree, commit): LoadedFiles,
    open: impl AsyncFnOnce(ConfiguredDatabase) -> Result<Services, CliError>,
) -> Result<(Services, CandidateConfig, ConfigTree), CliError> {
    let (mut tree, settings) = require_valid_platform(tree)?;
    // A config without an issuer has an error that says so.
    let Some(issuer) = settings.configured_issuer() else {
        return Err(CliError::Config(tree.diagnostics));
    };
    let database =
        ConfiguredDatabase::resolve(&settings).map_err(|violation| tree.server_diagnostic(violation))?;
    let services = open(database).await?;
    ensure_server_not_removed(&tree, &services.store).await?;
    tree.warn_of_expiring_secrets(services.clock.now());
    let candidate = CandidateConfig::build_at_commit(
        &mut tree,
        settings,
        issuer,
        &services.vault,
        &Plugins::default(),
        &FileObjects::default(),
        commit,
    )
    .await?;
    if tree.diagnostics.has_platform_errors() {
        return Err(CliError::Config(tree.diagnostics));
    }
    Ok((services, candidate, tree))
}

pub async fn run(arguments: ApplyArguments) -> CommandResult {
    let loaded = load_files(&arguments.storage, CommitChoice::Tip).await?;
    let (services, candidate, tree) = prepare(loaded, open_and_migrate).await?;
    let removals = if arguments.allow_removals { RemovalPolicy::Allowed } else { RemovalPolicy::Limited };
    candidate.ensure_signing_keys(&services).await?;

    // A commit is refused if another process has written since the plan was made. Then plan again.
    for _ in 0..MAX_COMMIT_ATTEMPTS {
        let (plan, report) = plan_with_impact(&candidate, &tree, &services, removals).await?;
        let plan_warnings = plan.diagnostics.clone();
        let update = SettingsUpdate::compute(&candidate.written_settings, &services.store).await?;
        if candidate.commit(plan, update, &services, removals, None).await? {
            services.store.close().await;
            let warnings = tree.diagnostics.warnings().chain(plan_warnings.iter()).cloned().collect();
            let code = if report.held_back.is_empty() { ExitCode::SUCCESS } else { EXIT_HELD_BACK.into() };
            PlanReport { warnings, ..report }.print(arguments.format, "Applied")?;
            return Ok(code);
        }
    }
    Err(StoreError::Conflict.into())
}
