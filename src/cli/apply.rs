use std::process::ExitCode;

use clap::Args;

use super::{
    Outcome,
    arguments::{Report, Storage, load_good},
    database::Database,
    output::Failure,
    plan,
};
use crate::{
    config::Diagnostics,
    oauth::Services,
    plugin::Plugins,
    reconcile::{Candidate, Removals},
};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    storage: Storage,
    /// Apply even if it removes more than server.reconcile.max_removals
    #[arg(long)]
    allow_removals: bool,
    #[command(flatten)]
    pub report: Report,
}

/// Does all that can fail before a commit, and gives the warnings.
pub async fn prepare(storage: Storage) -> Result<(Services, Candidate, Diagnostics), Failure> {
    let (mut tree, settings) = load_good(&storage.request())?;
    let Some(issuer) = settings.issuer_on(settings.listen.address.port()) else {
        return Err(Failure::Config(tree.diagnostics));
    };
    let services =
        Database::resolve(&settings).map_err(|finding| tree.report_on_server(finding))?.open().await?;
    let candidate =
        Candidate::prepare(&mut tree, settings, issuer, &services.vault, &Plugins::default()).await?;
    if tree.diagnostics.has_errors() {
        return Err(Failure::Config(tree.diagnostics));
    }
    Ok((services, candidate, tree.diagnostics))
}

pub async fn run(arguments: Arguments) -> Outcome {
    let (services, candidate, warnings) = prepare(arguments.storage).await?;
    let removals = if arguments.allow_removals { Removals::Allowed } else { Removals::Limited };
    let done = candidate.apply(&services, removals).await?;
    services.store.close().await;
    plan::print(&done, Some(&candidate.desired.revision.hash), warnings, arguments.report.format, "Applied")?;
    Ok(ExitCode::SUCCESS)
}
