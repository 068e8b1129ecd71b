//! `grantry export` and `grantry import`.

use std::{
    fs::File,
    io::{self, BufWriter, Read, Write},
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;
use tempfile::TempDir;

use crate::{
    admin::{
        AdminError,
        config_export::{ConfigExport, export_config},
        transfer::{self, ImportOptions, ReadableSecrets},
    },
    cli::{
        CommandResult,
        arguments::{FormatArguments, StorageArguments},
        commands::config::apply::{load_candidate_config, load_candidate_config_with},
        database::ConfiguredDatabase,
        output::{CliError, OutputFormat, print_json, print_line, print_stderr},
    },
    reconcile::{LiveEngine, RemovalPolicy},
    registry::Registry,
    system::Priority,
    telemetry::Actor,
};

/// The flags of `grantry export`.
#[derive(Args)]
pub struct ExportArguments {
    /// Print only the objects that were created through the APIs, as a config file that adopts them; it has
    /// no secrets or tokens
    #[arg(long)]
    as_config: bool,
    #[command(flatten)]
    storage: StorageArguments,
}

/// The arguments of `grantry import`.
#[derive(Args)]
pub struct ImportArguments {
    /// The file to import: an export of Grantry or of MITREid Connect 1.0 to 1.3. Use - for standard input
    file: PathBuf,
    /// The identity provider that the users in a MITREid Connect export belong to
    #[arg(long, value_name = "ID")]
    provider: Option<String>,
    /// If the export's signing keys are sealed under another master key, import their public keys anyway
    #[arg(long)]
    trust_keys: bool,
    /// Print the report without storing anything
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    storage: StorageArguments,
    #[command(flatten)]
    pub report: FormatArguments,
}

pub async fn export(arguments: ExportArguments) -> CommandResult {
    let settings = arguments.storage.load_server_settings()?;
    let services = ConfiguredDatabase::open_existing_or_fail(&settings).await?;
    if arguments.as_config {
        let ConfigExport { yaml, omissions } =
            export_config(&Registry::from_changes(services.store.read_registry().await?))?;
        services.store.close().await;
        for omission in &omissions {
            print_stderr(format_args!("left out: {omission}"));
        }
        print_line(yaml.trim_end())?;
        return Ok(ExitCode::SUCCESS);
    }

    let issuer = settings.configured_issuer().ok_or(CliError::Other("server.issuer is not set".into()))?;
    let mut output = BufWriter::new(io::stdout());
    let readable =
        if settings.reveal_secrets { ReadableSecrets::AllSecrets } else { ReadableSecrets::NoSecrets };
    transfer::export(&services, &issuer, &Actor::of_command(), readable, &mut output).await?;
    output.flush().map_err(|cause| CliError::Other(format!("cannot print: {cause}")))?;
    services.store.close().await;
    Ok(ExitCode::SUCCESS)
}

/// Opens the file to import, with a progress bar for it. The bar is drawn only on a terminal.
fn open_input(path: &Path) -> io::Result<(Box<dyn Read + Send>, ProgressBar)> {
    if path.as_os_str() == "-" {
        return Ok((Box::new(io::stdin()), ProgressBar::new_spinner()));
    }
    let file = File::open(path)?;
    let bar = ProgressBar::new(file.metadata()?.len());
    Ok((Box::new(file), bar))
}

pub async fn import(arguments: ImportArguments) -> CommandResult {
    let (input, bar) = open_input(&arguments.file)
        .map_err(|cause| CliError::Other(format!("cannot read {}: {cause}", arguments.file.display())))?;
    let scratch = if arguments.dry_run { Some(TempDir::new().map_err(AdminError::from)?) } else { None };
    let (services, candidate, tree) = match &scratch {
        Some(scratch) => {
            let open = async |database: ConfiguredDatabase| database.open_for_dry_run(scratch.path()).await;
            load_candidate_config_with(arguments.storage, open).await?
        }
        None => load_candidate_config(arguments.storage).await?,
    };

    // Imported tokens refer to the config's clients and users, so a new database gets the config applied first.
    let stored = Registry::from_changes(services.store.read_registry().await?);
    let plan = candidate.plan(&tree, &stored, &services, RemovalPolicy::Allowed, Priority::Normal).await?;
    // The tokens of a client that a broken file keeps out of the database would be left out of the import.
    if !plan.held_back.is_empty() {
        return Err(CliError::Config(plan.held_back.errors().cloned().collect()));
    }
    if stored.revision.is_none() {
        candidate.apply(&tree, &services, RemovalPolicy::Limited).await?;
    } else if plan.changes_anything() {
        print_stderr(
            "warning: the config files differ from the applied config, which the import uses; `grantry apply` applies them",
        );
    }
    drop((stored, plan, tree));

    // The empty string is the replica's name. A command is not a replica, so it needs none.
    let live = LiveEngine::from_store(services.clone(), candidate.setup, String::new()).await?;
    if let Ok(style) = ProgressStyle::with_template("{spinner} importing {wide_bar} {bytes} read, {elapsed}")
    {
        bar.set_style(style);
    }
    bar.enable_steady_tick(Duration::from_millis(120));
    let outcome = transfer::import(
        &live,
        &Actor::of_command(),
        bar.wrap_read(input),
        ImportOptions {
            provider: arguments.provider,
            trust_keys: arguments.trust_keys,
            dry_run: arguments.dry_run,
        },
    )
    .await;
    bar.finish_and_clear();
    services.store.close().await;

    let report = outcome?;
    match arguments.report.format {
        OutputFormat::Text => print_line(report)?,
        OutputFormat::Json => {
            let mut fields = json!(report);
            fields["ok"] = true.into();
            print_json(&fields)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
