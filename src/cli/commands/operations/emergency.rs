//! `clients`, `users` and `tokens`. They write to the database alone, so they work while the files are broken,
//! and no reload undoes them.

use std::process::ExitCode;

use clap::{Args, Subcommand};
use serde_json::json;

use crate::{
    admin::{
        emergency_stop::{self, EmergencyAction},
        inventory, users,
    },
    cli::{
        CommandResult,
        arguments::{FormatArguments, StorageArguments},
        database::ConfiguredDatabase,
        output::{CliError, OutputFormat, print_json, print_line, print_stderr, print_success, tables},
    },
    model::ObjectKind,
    oauth::Services,
    policy::closest_match,
    registry::Registry,
    store::StopTarget,
    telemetry::Actor,
};

#[derive(Subcommand)]
pub enum StopCommand {
    /// Show each one, of any origin, and its state
    List(EmergencyArguments),
    /// Stop one and its tokens at once, until it is enabled again
    Disable(StopArguments),
    /// Undo `disable`; the tokens that have not expired work again
    Enable(StopArguments),
}

#[derive(Subcommand)]
pub enum UsersCommand {
    #[command(flatten)]
    Switch(StopCommand),
    /// Give a provider's user to whoever next signs in there with that name, and end all that the user holds
    Unlink {
        /// The user's `sub`
        sub: String,
        #[command(flatten)]
        common: EmergencyArguments,
    },
}

#[derive(Subcommand)]
pub enum TokensCommand {
    /// End tokens for good, and with a user's their logins and approvals
    Revoke {
        #[command(flatten)]
        whose: RevokeSelection,
        #[command(flatten)]
        common: EmergencyArguments,
    },
}

#[derive(Args)]
pub struct EmergencyArguments {
    #[command(flatten)]
    storage: StorageArguments,
    #[command(flatten)]
    report: FormatArguments,
}

#[derive(Args)]
pub struct StopArguments {
    /// A client's id; or a user's `sub`, or a local user's name
    name: String,
    #[command(flatten)]
    common: EmergencyArguments,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct RevokeSelection {
    /// Those of this client
    #[arg(long, value_name = "ID")]
    client: Option<String>,
    /// Those of this user, by `sub` or a local user's name
    #[arg(long, value_name = "SUB")]
    user: Option<String>,
    /// Everybody's
    #[arg(long)]
    all: bool,
}

impl StopCommand {
    pub fn format(&self) -> OutputFormat {
        match self {
            Self::List(common)
            | Self::Disable(StopArguments { common, .. })
            | Self::Enable(StopArguments { common, .. }) => common.report.format,
        }
    }

    pub async fn run(self, kind: ObjectKind) -> CommandResult {
        let (format, disabled) = (self.format(), matches!(self, Self::Disable(_)));
        let StopArguments { name, common } = match self {
            Self::List(common) => return list(kind, common).await,
            Self::Disable(target) | Self::Enable(target) => target,
        };
        let services = ConfiguredDatabase::open_required(&common.storage.emergency_settings()?).await?;
        let (holders, name) = find(&services, kind, &name).await?;
        emergency_stop::apply(
            &services,
            if disabled { EmergencyAction::Disable } else { EmergencyAction::Enable },
            &holders,
            &Actor::of_command(),
        )
        .await?;
        services.store.close().await;
        let text = if disabled {
            format!("The {kind} {name:?} and its tokens are disabled. {OFFLINE_JWT_NOTE}")
        } else {
            format!("The {kind} {name:?} is enabled.")
        };
        print_success(format, &text)
    }
}

impl UsersCommand {
    pub fn format(&self) -> OutputFormat {
        match self {
            Self::Switch(switch) => switch.format(),
            Self::Unlink { common, .. } => common.report.format,
        }
    }

    pub async fn run(self) -> CommandResult {
        match self {
            Self::Switch(switch) => switch.run(ObjectKind::User).await,
            Self::Unlink { sub, common } => unlink(&sub, common).await,
        }
    }
}

async fn unlink(sub: &str, common: EmergencyArguments) -> CommandResult {
    let services = ConfiguredDatabase::open_required(&common.storage.emergency_settings()?).await?;
    let account = services.store.find_account(sub).await?;
    if !account.is_some_and(|account| account.is_linked()) {
        return Err(CliError::Other(format!(
            "there is no linked user {sub:?}; only a provider with a `subject_claim` links its users, see \
             `grantry users list`"
        )));
    }
    emergency_stop::unlink(&services, sub, &Actor::of_command()).await?;
    services.store.close().await;
    let text = format!(
        "Whoever next signs in as the user {sub:?} gets that name. Every token of the user is revoked. {OFFLINE_JWT_NOTE}"
    );
    print_success(common.report.format, &text)
}

const OFFLINE_JWT_NOTE: &str = "An API that verifies JWTs by itself accepts them until they expire.";

impl TokensCommand {
    pub fn format(&self) -> OutputFormat {
        let Self::Revoke { common, .. } = self;
        common.report.format
    }

    pub async fn run(self) -> CommandResult {
        let Self::Revoke { whose, common } = self;
        let services = ConfiguredDatabase::open_required(&common.storage.emergency_settings()?).await?;
        let named =
            whose.client.map(|id| (ObjectKind::Client, id)).or(whose.user.map(|sub| (ObjectKind::User, sub)));
        let (holders, text) = match named {
            Some((kind, name)) => {
                let (holders, name) = find(&services, kind, &name).await?;
                (holders, format!("Every token of the {kind} {name:?} is revoked."))
            }
            None => (StopTarget::All, "Every token is revoked, and every login is ended.".into()),
        };
        emergency_stop::apply(&services, EmergencyAction::RevokeTokens, &holders, &Actor::of_command())
            .await?;
        services.store.close().await;
        print_success(common.report.format, &format!("{text} {OFFLINE_JWT_NOTE}"))
    }
}

/// A slip of the finger must not pass for a stop, so an unknown name is an error.
async fn find(
    Services { store, .. }: &Services,
    kind: ObjectKind,
    name: &str,
) -> Result<(StopTarget, String), CliError> {
    let holders = |name: &str| {
        (
            if kind == ObjectKind::Client {
                StopTarget::Client(name.into())
            } else {
                StopTarget::User(name.into())
            },
            name.to_owned(),
        )
    };
    let stored = store.read_registry().await?;
    let record = stored.records.iter().find(|record| record.declared.declaration.key() == (kind, name));
    let (is_stored, is_served) = (record.is_some(), record.is_some_and(|record| record.retirement.is_none()));
    let registry = Registry::from_changes(stored);
    let has_account = kind == ObjectKind::User && store.find_account(name).await?.is_some();
    // The `sub` of a user in service goes first, then a username, and then the `sub` of a removed user.
    match registry.user_by_username(name).filter(|_| kind == ObjectKind::User).map(|user| user.sub()) {
        Some(other) if other != name && (is_served || has_account) => {
            print_stderr(format_args!(
                "warning: {name:?} is taken as a `sub`; the user of that name has the `sub` {other:?}"
            ));
            return Ok(holders(name));
        }
        Some(sub) => return Ok(holders(sub)),
        None if is_stored || has_account => return Ok(holders(name)),
        None => {}
    }
    let known = registry.records.all(kind).map(|record| record.declared.declaration.key().1);
    let hint = closest_match(name, known)
        .map_or(format!("see `grantry {kind}s list`"), |near| format!("did you mean {near:?}?"));
    Err(CliError::Other(format!("there is no {kind} {name:?}; {hint}")))
}

async fn list(kind: ObjectKind, EmergencyArguments { storage, report }: EmergencyArguments) -> CommandResult {
    let settings = storage.emergency_settings()?;
    let services = ConfiguredDatabase::open_required(&settings).await?;
    let (rows, text) = if kind == ObjectKind::Client {
        let rows = inventory::list_clients(&services, settings.reconcile.secret_overlap).await?;
        (json!({"ok": true, "clients": rows}), tables::clients(&rows))
    } else {
        let rows = users::list_all(&services).await?;
        (json!({"ok": true, "users": rows}), tables::users(&rows))
    };
    services.store.close().await;
    if report.format == OutputFormat::Json { print_json(&rows) } else { print_line(text) }
        .map(|()| ExitCode::SUCCESS)
}
