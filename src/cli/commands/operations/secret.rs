//! `grantry secret`: shows a generated secret, or hashes a password.

use std::{
    io::{self, BufRead, IsTerminal, Read},
    process::ExitCode,
};

use clap::{Subcommand, ValueEnum};
use secrecy::zeroize::Zeroizing;

use crate::{
    admin::clients::disclosure::SECRET_SHOWN,
    cli::{
        CommandResult,
        arguments::StorageArguments,
        database::ConfiguredDatabase,
        output::{CliError, print_line, print_stderr},
    },
    crypto::{Purpose, hashing::slow_hash},
    model::CredentialKind,
    oauth::Services,
    policy::closest_match,
    registry::Registry,
    telemetry::Actor,
};

/// The subcommands of `grantry secret`.
#[derive(Subcommand)]
pub enum SecretCommand {
    /// Print a secret that was declared with {generate: true}
    Show {
        /// Which secret to print: a client's secret, a user's password, or a client's API key
        owner: SecretKind,
        /// The client's id, or the user's username
        name: String,
        #[command(flatten)]
        storage: StorageArguments,
    },
    /// Read a password or secret from standard input, and print its argon2id hash
    Hash,
}

/// The kinds of secret that the server can generate.
#[derive(Clone, Copy, ValueEnum)]
pub enum SecretKind {
    Client,
    User,
    ApiKey,
}

pub async fn run(command: SecretCommand) -> CommandResult {
    match command {
        SecretCommand::Show { owner, name, storage } => print_line(&*show(owner, &name, storage).await?)?,
        SecretCommand::Hash => print_line(slow_hash::hash(read_password()?.as_bytes())?)?,
    }
    Ok(ExitCode::SUCCESS)
}

async fn show(
    owner: SecretKind,
    name: &str,
    storage: StorageArguments,
) -> Result<Zeroizing<String>, CliError> {
    let services = ConfiguredDatabase::open_existing_or_fail(&storage.load_server_settings()?).await?;
    let secret = reveal(&services, owner, name).await;
    services.store.close().await;
    secret
}

/// Decrypts a generated secret. The audit event is stored first, so that no secret is shown without a record.
async fn reveal(services: &Services, owner: SecretKind, name: &str) -> Result<Zeroizing<String>, CliError> {
    let registry = Registry::from_changes(services.store.read_registry().await?);
    let (noun, field) = match owner {
        SecretKind::Client => ("client", "secret"),
        SecretKind::ApiKey => ("client", "api_key"),
        SecretKind::User => ("user", "password"),
    };
    let found = match owner {
        SecretKind::Client => {
            registry.client(name).map(|client| (client.credentials.latest_generated(), &client.origin))
        }
        SecretKind::ApiKey => registry.client(name).map(|client| (client.api_key(), &client.origin)),
        SecretKind::User => {
            registry.user_by_username(name).map(|user| (user.password.as_ref(), &user.origin))
        }
    };
    let Some((credential, origin)) = found else {
        let hint = hint_for_unknown_name(&registry, owner, name);
        return Err(CliError::Other(format!("there is no {noun} {name:?}; {hint}")));
    };

    let generated = credential.filter(|credential| credential.kind == CredentialKind::Generated);

    let sealed = generated.and_then(|credential| credential.sealed.as_deref()).ok_or_else(|| {
        CliError::Other(format!(
            "{noun} {name:?} ({origin}) has no generated secret; only `{field}: {{generate: true}}` can be shown"
        ))
    })?;
    let secret = services.vault.open_unless_digest_only(Purpose::Credential, sealed)?.ok_or_else(|| {
        CliError::Other(format!(
            "the {field} of {noun} {name:?} ({origin}) was imported as a digest; it works, but cannot be shown. \
             Raise its `version` to get a new one"
        ))
    })?;

    // The audit trail identifies a user by `sub`, and `name` is a username.
    let event_for =
        |target| Actor::of_command().event(SECRET_SHOWN, target, services.clock.now()).detail(field);
    let event = match (owner, registry.user_by_username(name)) {
        (SecretKind::User, Some(user)) => event_for(user.sub()).about_user(user.sub(), &user.username),
        _ => event_for(name),
    };
    services.store.record_audit_event(event).await?;
    Ok(secret.into())
}

fn hint_for_unknown_name(registry: &Registry, kind: SecretKind, name: &str) -> String {
    let names: Vec<_> = match kind {
        SecretKind::Client | SecretKind::ApiKey => {
            registry.clients().map(|client| client.client_id.as_str()).collect()
        }
        SecretKind::User => registry.users().map(|user| user.username.as_str()).collect(),
    };
    match closest_match(name, names) {
        Some(closest) => format!("did you mean {closest:?}?"),
        None => "has its file been applied?".into(),
    }
}

/// Reads one line from standard input, without its byte order mark and line ending.
fn read_password() -> Result<Zeroizing<String>, CliError> {
    const MAX_BYTES: u64 = 64 << 10;
    let mut input = Zeroizing::new(String::new());
    // One extra byte is allowed, so that reaching the limit shows that the input is too long.
    let mut source = io::stdin().lock().take(MAX_BYTES + 1);
    let read = if io::stdin().is_terminal() {
        print_stderr("Type the password and press Enter. It is shown as you type.");
        source.read_line(&mut input)
    } else {
        source.read_to_string(&mut input)
    };
    read.map_err(|cause| CliError::Other(format!("cannot read standard input: {cause}")))?;
    let password = input.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']);
    if password.is_empty() || password.contains('\n') || source.limit() == 0 {
        return Err(CliError::Other(
            "standard input must hold the password: one line, of at most 64 KiB".into(),
        ));
    }
    Ok(password.to_owned().into())
}
