//! The emergency stop: `grantry clients`, `grantry users` and `grantry tokens`.
//!
//! These commands write only to the database. So they work while the config files are broken, and no reload
//! undoes them.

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

/// The subcommands of `grantry clients`.
#[derive(Subcommand)]
pub enum ClientsCommand {
    /// List every client, with its state and origin
    List(EmergencyArguments),
    /// Disable a client and its tokens immediately, until it is enabled again
    Disable(ClientArguments),
    /// Enable a disabled client; its unexpired tokens work again
    Enable(ClientArguments),
}

/// The subcommands of `grantry users`.
#[derive(Subcommand)]
pub enum UsersCommand {
    /// List every user, with their state and origin
    List(EmergencyArguments),
    /// Disable a user and their tokens immediately, until they are enabled again
    Disable(UserArguments),
    /// Enable a disabled user; their unexpired tokens work again
    Enable(UserArguments),
    /// Unlink a user from their account at an identity provider and revoke their tokens; the next account to sign
    /// in with that name gets the user's `sub`
    Unlink {
        /// The user's `sub`
        sub: String,
        #[command(flatten)]
        common: EmergencyArguments,
    },
}

/// The subcommands of `grantry tokens`.
#[derive(Subcommand)]
pub enum TokensCommand {
    /// Revoke tokens permanently; revoking a user's tokens also ends their sessions and approvals
    Revoke {
        #[command(flatten)]
        whose: RevokeSelection,
        #[command(flatten)]
        common: EmergencyArguments,
    },
}

/// The flags that all emergency commands share.
#[derive(Args)]
pub struct EmergencyArguments {
    #[command(flatten)]
    storage: StorageArguments,
    #[command(flatten)]
    report: FormatArguments,
}

/// The arguments of a command about one client.
#[derive(Args)]
pub struct ClientArguments {
    /// The client's id
    name: String,
    #[command(flatten)]
    common: EmergencyArguments,
}

/// The arguments of a command about one user.
#[derive(Args)]
pub struct UserArguments {
    /// The user's `sub`, or a local user's username
    name: String,
    #[command(flatten)]
    common: EmergencyArguments,
}

/// Whose tokens `grantry tokens revoke` revokes.
#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct RevokeSelection {
    /// Revoke the tokens of this client
    #[arg(long, value_name = "ID")]
    client: Option<String>,
    /// Revoke the tokens of this user, given by `sub` or by a local user's username
    #[arg(long, value_name = "SUB")]
    user: Option<String>,
    /// Revoke the tokens of every client and user
    #[arg(long)]
    all: bool,
}

impl ClientsCommand {
    pub fn format(&self) -> OutputFormat {
        match self {
            Self::List(common) => common.report.format,
            Self::Disable(client) | Self::Enable(client) => client.common.report.format,
        }
    }

    pub async fn run(self) -> CommandResult {
        let kind = ObjectKind::Client;
        match self {
            Self::List(common) => list(kind, common).await,
            Self::Disable(ClientArguments { name, common }) => disable(kind, &name, common).await,
            Self::Enable(ClientArguments { name, common }) => enable(kind, &name, common).await,
        }
    }
}

impl UsersCommand {
    pub fn format(&self) -> OutputFormat {
        match self {
            Self::List(common) | Self::Unlink { common, .. } => common.report.format,
            Self::Disable(user) | Self::Enable(user) => user.common.report.format,
        }
    }

    pub async fn run(self) -> CommandResult {
        let kind = ObjectKind::User;
        match self {
            Self::List(common) => list(kind, common).await,
            Self::Disable(UserArguments { name, common }) => disable(kind, &name, common).await,
            Self::Enable(UserArguments { name, common }) => enable(kind, &name, common).await,
            Self::Unlink { sub, common } => unlink(&sub, common).await,
        }
    }
}

async fn disable(kind: ObjectKind, name: &str, common: EmergencyArguments) -> CommandResult {
    let id = apply_to_client_or_user(EmergencyAction::Disable, kind, name, common.storage).await?;
    let text = format!("The {kind} {id:?} and its tokens are disabled. {OFFLINE_JWT_NOTE}");
    print_success(common.report.format, &text)
}

async fn enable(kind: ObjectKind, name: &str, common: EmergencyArguments) -> CommandResult {
    let id = apply_to_client_or_user(EmergencyAction::Enable, kind, name, common.storage).await?;
    print_success(common.report.format, &format!("The {kind} {id:?} is enabled."))
}

/// Applies `action` to the client or user called `name`, and returns its client id or `sub`.
async fn apply_to_client_or_user(
    action: EmergencyAction,
    kind: ObjectKind,
    name: &str,
    storage: StorageArguments,
) -> Result<String, CliError> {
    let services = ConfiguredDatabase::open_existing_or_fail(&storage.load_settings_leniently()?).await?;
    let registry = Registry::from_changes(services.store.read_registry().await?);
    let id = resolve_name(&services, &registry, kind, name).await?;
    let target = if kind == ObjectKind::Client {
        StopTarget::Client(id.clone())
    } else {
        StopTarget::User(id.clone())
    };
    emergency_stop::apply(&services, &registry, action, &target, &Actor::of_command()).await?;
    services.store.close().await;
    Ok(id)
}

async fn unlink(sub: &str, common: EmergencyArguments) -> CommandResult {
    let services =
        ConfiguredDatabase::open_existing_or_fail(&common.storage.load_settings_leniently()?).await?;
    let account = services.store.find_account(sub).await?;
    if !account.is_some_and(|account| account.is_linked_to_upstream_id()) {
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
        let named = match (whose.client, whose.user) {
            (Some(client_id), _) => Some((ObjectKind::Client, client_id)),
            (None, Some(name)) => Some((ObjectKind::User, name)),
            // This is `--all`, since clap requires exactly one of the three flags.
            (None, None) => None,
        };
        let action = EmergencyAction::RevokeTokens;
        let text = if let Some((kind, name)) = named {
            let id = apply_to_client_or_user(action, kind, &name, common.storage).await?;
            format!("Every token of the {kind} {id:?} is revoked.")
        } else {
            let services =
                ConfiguredDatabase::open_existing_or_fail(&common.storage.load_settings_leniently()?).await?;
            // The event names no user, so the registry need not be read.
            emergency_stop::apply(
                &services,
                &Registry::default(),
                action,
                &StopTarget::All,
                &Actor::of_command(),
            )
            .await?;
            services.store.close().await;
            "Every token is revoked, and every session is ended.".to_owned()
        };
        print_success(common.report.format, &format!("{text} {OFFLINE_JWT_NOTE}"))
    }
}

/// Returns the client id or `sub` that `name` refers to. An unknown name is an error, so that a typo cannot look
/// like a successful stop.
async fn resolve_name(
    Services { store, .. }: &Services,
    registry: &Registry,
    kind: ObjectKind,
    name: &str,
) -> Result<String, CliError> {
    let is_served = registry.records.named(kind, name).is_some();
    let is_stored = is_served || store.find_retired(kind, name).await?.is_some();
    let has_account = kind == ObjectKind::User && store.find_account(name).await?.is_some();

    // `name` may be one user's `sub` and another's username. The `sub` takes precedence, unless its user is retired.
    let user_with_username = if kind == ObjectKind::User { registry.user_by_username(name) } else { None };
    match user_with_username.map(|user| user.sub()) {
        Some(other) if other != name && (is_served || has_account) => {
            print_stderr(format_args!(
                "warning: {name:?} is treated as a `sub`; the user with that username has the `sub` {other:?}"
            ));
            return Ok(name.to_owned());
        }
        Some(sub) => return Ok(sub.to_owned()),
        None if is_stored || has_account => return Ok(name.to_owned()),
        None => {}
    }

    let known = registry.records.all(kind).map(|record| record.declared.declaration.key().1);
    let hint = closest_match(name, known)
        .map_or(format!("see `grantry {kind}s list`"), |near| format!("did you mean {near:?}?"));
    Err(CliError::Other(format!("there is no {kind} {name:?}; {hint}")))
}

async fn list(kind: ObjectKind, EmergencyArguments { storage, report }: EmergencyArguments) -> CommandResult {
    let settings = storage.load_settings_leniently()?;
    let services = ConfiguredDatabase::open_existing_or_fail(&settings).await?;
    let (document, text) = if kind == ObjectKind::Client {
        let rows = inventory::list_clients(&services, settings.reconcile.secret_overlap).await?;
        (json!({"ok": true, "clients": rows}), tables::clients(&rows))
    } else {
        let rows = users::list_all(&services).await?;
        (json!({"ok": true, "users": rows}), tables::users(&rows))
    };
    services.store.close().await;
    match report.format {
        OutputFormat::Json => print_json(&document)?,
        OutputFormat::Text => print_line(text)?,
    }
    Ok(ExitCode::SUCCESS)
}
