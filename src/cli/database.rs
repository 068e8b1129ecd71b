//! Opens the database that the `server` section names, and unwraps its data key with the master keys.

use std::path::{Path, PathBuf};

use secrecy::{ExposeSecret, SecretString};

use super::output::CliError;
use crate::{
    config::{InputFiles, Secret, SecretValue, ServerSettings},
    crypto::{MasterKey, Vault},
    keyring::establish_vault,
    oauth::Services,
    policy::Violation,
    store::{DatabaseLocation, Store, StoreError},
    telemetry::Actor,
};

/// The location and master keys of a database that has not been opened yet.
pub struct ConfiguredDatabase {
    pub location: DatabaseLocation,
    master_keys: MasterKeySource,
}

enum MasterKeySource {
    /// The keys in `server.master_key`.
    Given(Vec<MasterKey>),
    /// The file of the generated master key, which may not exist yet.
    Generated(PathBuf),
}

impl ConfiguredDatabase {
    /// Resolves `database` and `master_key` in the settings, without opening anything.
    pub fn resolve(settings: &ServerSettings) -> Result<Self, Violation> {
        let location = match &settings.database {
            None => DatabaseLocation::Sqlite(settings.data_dir.join("grantry.db")),
            Some(url) => DatabaseLocation::from_url(resolve_text("database", url)?.expose_secret())
                .map_err(|cause| Violation::error("database", cause, "correct the URL"))?,
        };
        let given = settings.master_key.iter().map(|secret| {
            MasterKey::parse(resolve_text("master_key", secret)?.expose_secret()).map_err(|cause| {
                Violation::error("master_key", "this is not a valid master key", cause.to_string())
            })
        });
        let given = given.collect::<Result<Vec<_>, _>>()?;
        let master_keys = match location {
            _ if !given.is_empty() => MasterKeySource::Given(given),
            DatabaseLocation::Sqlite(_) => MasterKeySource::Generated(settings.data_dir.join("master.key")),
            DatabaseLocation::Postgres(_) => {
                let remedy = "make one with `openssl rand -base64 32`, and give every replica the same";
                return Err(Violation::error("master_key", "PostgreSQL needs a master key", remedy));
            }
        };
        Ok(Self { location, master_keys })
    }

    /// Opens the database, creating and migrating it as needed. If the data key is wrapped with an older
    /// master key, this rewraps it with the first one.
    pub async fn open_and_migrate(self, actor: &Actor) -> Result<Services, CliError> {
        let store = Store::open_without_migrating(&self.location).await?;
        let wrapped = store.wrapped_data_key().await?;
        // Generate a master key only for a new database. For an existing one, a new key would hide that the
        // real key is missing.
        if let (None, MasterKeySource::Generated(path)) = (&wrapped, &self.master_keys) {
            MasterKey::create_if_absent(path)?;
        }
        let master_keys = self.master_keys.read()?;
        // Unwrap the data key before migrating, so that a wrong master key leaves the schema unchanged.
        let vault =
            wrapped.as_ref().map(|wrapped| Vault::from_wrapped_key(wrapped, &master_keys)).transpose()?;
        store.migrate().await?;
        let Some((vault, wrapped)) = vault.zip(wrapped) else {
            let vault = establish_vault(&store, &master_keys).await?;
            return Ok(Services::new(store, vault, master_keys));
        };
        let services = Services::new(store, vault, master_keys);
        if let Some(rewrapped) = Vault::rewrap(&wrapped, &services.master_keys)? {
            let event = actor.event("master_key.rotate", "the data key", services.clock.now());
            match services.store.with_audit_events([event]).rewrap_data_key(wrapped, rewrapped).await {
                // A conflict means that another process has rewrapped the data key first.
                Ok(()) | Err(StoreError::Conflict) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(services)
    }

    /// Like [`resolve`](Self::resolve), for a command that has no config tree to locate an error in.
    pub fn from_settings(settings: &ServerSettings) -> Result<Self, CliError> {
        Self::resolve(settings).map_err(|violation| {
            CliError::Other(format!(
                "server.{}: {}; {}",
                violation.field, violation.message, violation.remedy
            ))
        })
    }

    pub fn read_master_keys(self) -> Result<Vec<MasterKey>, CliError> {
        self.master_keys.read()
    }

    /// Opens an existing database without migrating it, and fails if there is none.
    pub async fn open_existing_or_fail(settings: &ServerSettings) -> Result<Services, CliError> {
        let database = Self::from_settings(settings)?;
        let empty = format!(
            "nothing is stored in {}; run `grantry serve` or `grantry apply` first",
            database.location
        );
        database.open_existing().await?.ok_or(CliError::Other(empty))
    }

    /// Opens an existing database without creating or migrating anything. Returns `None` if the database is
    /// not set up, and fails if it has the schema of another version.
    pub async fn open_existing(self) -> Result<Option<Services>, CliError> {
        let Some(store) = Store::open_existing(&self.location).await? else { return Ok(None) };
        if !store.is_schema_current().await? {
            return Ok(None);
        }
        let Some(wrapped) = store.wrapped_data_key().await? else { return Ok(None) };
        let master_keys = self.master_keys.read()?;
        Ok(Some(Services::new(store, Vault::from_wrapped_key(&wrapped, &master_keys)?, master_keys)))
    }

    /// Opens the database for a dry run, which must create nothing. If no config was ever applied, this opens
    /// a new database in `scratch` instead, with the same master key.
    pub async fn open_for_dry_run(self, scratch: &Path) -> Result<Services, CliError> {
        if self.has_revision().await? {
            let no_data_key = CliError::Other(format!("{} holds no data key", self.location));
            return self.open_existing().await?.ok_or(no_data_key);
        }
        let master_keys = match self.master_keys {
            MasterKeySource::Generated(path) if !path.exists() => {
                MasterKeySource::Generated(scratch.join("master.key"))
            }
            master_keys => master_keys,
        };
        let temporary = Self { location: DatabaseLocation::Sqlite(scratch.join("grantry.db")), master_keys };
        temporary.open_and_migrate(&Actor::of_command()).await
    }

    async fn has_revision(&self) -> Result<bool, CliError> {
        let Some(store) = Store::open_existing(&self.location).await? else { return Ok(false) };
        let has_revision =
            store.is_schema_current().await? && store.read_registry().await?.revision.is_some();
        store.close().await;
        Ok(has_revision)
    }
}

impl MasterKeySource {
    fn read(self) -> Result<Vec<MasterKey>, CliError> {
        match self {
            Self::Given(keys) => Ok(keys),
            Self::Generated(path) => Ok(vec![MasterKey::read(&path)?]),
        }
    }
}

/// Resolves a secret of `server` that must be plain text, and not a hash or a generated value.
fn resolve_text(field: &'static str, secret: &Secret) -> Result<SecretString, Violation> {
    match secret.resolve(&mut InputFiles::default()) {
        Ok(SecretValue::Text(text)) => Ok(text),
        Ok(_) => {
            Err(Violation::error(field, "the value itself is needed here", "use {env: NAME} or {file: path}"))
        }
        Err(unresolved) => Err(Violation::error(field, unresolved.message, unresolved.remedy)),
    }
}
