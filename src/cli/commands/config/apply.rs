use std::process::ExitCode;

use clap::Args;

use super::plan::plan_with_impact;
use crate::{
    cli::{
        CommandResult,
        arguments::{StorageArguments, require_valid},
        database::ConfiguredDatabase,
        output::{
            CliError,
            plan_report::{PlanFormat, PlanReport},
        },
    },
    config::Diagnostics,
    oauth::Services,
    plugin::Plugins,
    reconcile::{
        CandidateConfig, MAX_COMMIT_ATTEMPTS, RemovalPolicy, SettingsUpdate, ensure_server_not_removed,
        load_when_settled,
    },
    store::StoreError,
    telemetry::Actor,
};

#[derive(Args)]
pub struct ApplyArguments {
    #[command(flatten)]
    storage: StorageArguments,
    /// Apply even if it removes more than server.reconcile.max_removals
    #[arg(long)]
    allow_removals: bool,
    /// How to print the result
    #[arg(long, value_enum, default_value_t = PlanFormat::Text)]
    pub format: PlanFormat,
}

/// Does all that can fail before a commit, and gives the warnings.
pub async fn prepare(
    storage: StorageArguments,
) -> Result<(Services, CandidateConfig, Diagnostics), CliError> {
    prepare_with(storage, async |database: ConfiguredDatabase| database.open(&Actor::of_command()).await)
        .await
}

/// Likewise, on the database that `open` gives for the configured one.
pub async fn prepare_with(
    storage: StorageArguments,
    open: impl AsyncFnOnce(ConfiguredDatabase) -> Result<Services, CliError>,
) -> Result<(Services, CandidateConfig, Diagnostics), CliError> {
    let tree = load_when_settled(&storage.into_load_request(), |_| false).await;
    let (mut tree, settings) = require_valid(tree)?;
    let Some(issuer) = settings.configured_issuer() else {
        return Err(CliError::Config(tree.diagnostics));
    };
    let database =
        ConfiguredDatabase::resolve(&settings).map_err(|finding| tree.server_diagnostic(finding))?;
    let services = open(database).await?;
    ensure_server_not_removed(&tree, &services.store).await?;
    tree.warn_of_expiring_secrets(services.clock.now());
    let candidate =
        CandidateConfig::prepare(&mut tree, settings, issuer, &services.vault, &Plugins::default()).await?;
    if tree.diagnostics.has_errors() {
        return Err(CliError::Config(tree.diagnostics));
    }
    Ok((services, candidate, tree.diagnostics))
}

pub async fn run(arguments: ApplyArguments) -> CommandResult {
    let (services, candidate, mut warnings) = prepare(arguments.storage).await?;
    let removals = if arguments.allow_removals { RemovalPolicy::Allowed } else { RemovalPolicy::Limited };
    candidate.ensure_signing_keys(&services).await?;
    for _ in 0..MAX_COMMIT_ATTEMPTS {
        let (plan, report) = plan_with_impact(&candidate, &services).await?;
        let of_plan = plan.diagnostics.clone();
        let update = SettingsUpdate::compute(&candidate.written_settings, &services.store).await?;
        if candidate.commit(plan, update, &services, removals, None).await? {
            services.store.close().await;
            warnings.extend(of_plan.iter().cloned());
            return PlanReport { warnings, ..report }
                .print(arguments.format, "Applied")
                .map(|()| ExitCode::SUCCESS);
        }
    }
    Err(StoreError::Conflict.into())
}
