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

#[derive(Subcommand)]
pub enum SecretCommand {
    /// Print a secret that was declared with {generate: true}
    Show {
        /// Whose secret
        owner: SecretKind,
        /// The client's id, or the username
        name: String,
        #[command(flatten)]
        storage: StorageArguments,
    },
    /// Read a password or secret from standard input, and print its argon2id hash
    Hash,
}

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
    let services = ConfiguredDatabase::open_required(&storage.settings()?).await?;
    let secret = reveal(&services, owner, name).await;
    services.store.close().await;
    secret
}

/// Stores the audit event before it gives the secret.
async fn reveal(services: &Services, owner: SecretKind, name: &str) -> Result<Zeroizing<String>, CliError> {
    let registry = Registry::from_changes(services.store.read_registry().await?);
    let (noun, found, known): (_, _, Vec<_>) = match owner {
        SecretKind::Client | SecretKind::ApiKey => (
            "client",
            registry.client(name).map(|client| {
                (
                    if matches!(owner, SecretKind::ApiKey) {
                        client.api_key()
                    } else {
                        client.credentials.latest_generated()
                    },
                    &client.origin,
                )
            }),
            registry.clients().map(|client| client.client_id.as_str()).collect(),
        ),
        SecretKind::User => (
            "user",
            registry.user_by_username(name).map(|user| (user.password.as_ref(), &user.origin)),
            registry.users().map(|user| user.username.as_str()).collect(),
        ),
    };
    let (credential, origin) = found.ok_or_else(|| {
        let hint = closest_match(name, known)
            .map_or("has its file been applied?".into(), |near| format!("did you mean {near:?}?"));
        CliError::Other(format!("there is no {noun} {name:?}; {hint}"))
    })?;
    let generated = credential.filter(|credential| credential.kind == CredentialKind::Generated);
    let field = match owner {
        SecretKind::Client => "secret",
        SecretKind::ApiKey => "api_key",
        SecretKind::User => "password",
    };
    let sealed = generated.and_then(|credential| credential.sealed.as_deref()).ok_or_else(|| {
        CliError::Other(format!("{noun} {name:?} ({origin}) has no generated secret; only `{field}: {{generate: true}}` can be shown"))
    })?;
    let secret = services.vault.open_value(Purpose::Credential, sealed)?.ok_or_else(|| {
        CliError::Other(format!(
            "the {field} of {noun} {name:?} ({origin}) was imported as a digest; it works, but cannot be shown. \
             Raise its `version` to get a new one"
        ))
    })?;
    let target = match (owner, registry.user_by_username(name)) {
        (SecretKind::User, Some(user)) => user.sub(),
        _ => name,
    };
    let event = Actor::of_command().event(SECRET_SHOWN, target, services.clock.now()).detail(field);
    services.store.record_audit_event(event).await?;
    Ok(secret.into())
}

fn read_password() -> Result<Zeroizing<String>, CliError> {
    const LONGEST: u64 = 64 << 10;
    let mut input = Zeroizing::new(String::new());
    let mut source = io::stdin().lock().take(LONGEST + 1);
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
