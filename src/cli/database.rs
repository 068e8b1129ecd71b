//! From the `server` section to an open database and its keys.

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

pub struct ConfiguredDatabase {
    pub location: DatabaseLocation,
    master_keys: MasterKeySource,
}

enum MasterKeySource {
    Given(Vec<MasterKey>),
    /// The file that holds it, or will.
    Generated(PathBuf),
}

impl ConfiguredDatabase {
    /// Opens nothing yet.
    pub fn resolve(settings: &ServerSettings) -> Result<Self, Violation> {
        let location = match &settings.database {
            None => DatabaseLocation::Sqlite(settings.data_dir.join("grantry.db")),
            Some(url) => DatabaseLocation::from_url(resolve_text("database", url)?.expose_secret())
                .map_err(|cause| Violation::error("database", cause, "correct the URL"))?,
        };
        let given = settings.master_key.iter().map(|secret| {
            MasterKey::parse(resolve_text("master_key", secret)?.expose_secret())
                .map_err(|cause| Violation::error("master_key", "this is no master key", cause.to_string()))
        });
        let masters = match (given.collect::<Result<Vec<_>, _>>()?, &location) {
            (given, _) if !given.is_empty() => MasterKeySource::Given(given),
            (_, DatabaseLocation::Sqlite(_)) => {
                MasterKeySource::Generated(settings.data_dir.join("master.key"))
            }
            (_, DatabaseLocation::Postgres(_)) => {
                let remedy = "make one with `openssl rand -base64 32`, and give every replica the same";
                return Err(Violation::error("master_key", "PostgreSQL needs a master key", remedy));
            }
        };
        Ok(Self { location, master_keys: masters })
    }

    /// Sets the database up as needed, migrates it, and puts it under the first master key.
    pub async fn open(self, by: &Actor) -> Result<Services, CliError> {
        let store = Store::create(&self.location).await?;
        let wrapped = store.wrapped_data_key().await?;
        // Only for a new database: a new key beside an old one would hide that the real key is missing.
        if let (None, MasterKeySource::Generated(path)) = (&wrapped, &self.master_keys) {
            MasterKey::create_if_absent(path)?;
        }
        let masters = self.master_keys.read()?;
        let vault = wrapped.as_ref().map(|wrapped| Vault::unwrap(wrapped, &masters)).transpose()?;
        store.migrate().await?;
        let Some((vault, wrapped)) = vault.zip(wrapped) else {
            let vault = establish_vault(&store, &masters).await?;
            return Ok(Services::new(store, vault, masters));
        };
        let services = Services::new(store, vault, masters);
        if let Some(rewrapped) = Vault::rewrap(&wrapped, &services.master_keys)? {
            let event = by.event("master_key.rotate", "the data key", services.clock.now());
            match services.store.with_audit_events([event]).rewrap_data_key(wrapped, rewrapped).await {
                Ok(()) | Err(StoreError::Conflict) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(services)
    }

    /// For a command that has no place to report a fault at.
    pub fn from_settings(settings: &ServerSettings) -> Result<Self, CliError> {
        Self::resolve(settings).map_err(|finding| {
            CliError::Other(format!("server.{}: {}; {}", finding.field, finding.message, finding.remedy))
        })
    }

    pub fn read_master_keys(self) -> Result<Vec<MasterKey>, CliError> {
        self.master_keys.read()
    }

    /// For a command that only reads what is there.
    pub async fn open_required(settings: &ServerSettings) -> Result<Services, CliError> {
        let database = Self::from_settings(settings)?;
        let empty = format!(
            "nothing is stored in {}; run `grantry serve` or `grantry apply` first",
            database.location
        );
        database.open_existing().await?.ok_or(CliError::Other(empty))
    }

    /// Creates and changes nothing. `None` where no database has been set up.
    pub async fn open_existing(self) -> Result<Option<Services>, CliError> {
        let Some(store) = Store::open_existing(&self.location).await? else { return Ok(None) };
        if !store.is_schema_current().await? {
            return Ok(None);
        }
        let Some(wrapped) = store.wrapped_data_key().await? else { return Ok(None) };
        let masters = self.master_keys.read()?;
        Ok(Some(Services::new(store, Vault::unwrap(&wrapped, &masters)?, masters)))
    }

    /// For a dry run, which must create nothing. Where no config was ever applied, a new database in
    /// `scratch` stands in, under the same master key.
    pub async fn open_for_dry_run(self, scratch: &Path) -> Result<Services, CliError> {
        if self.has_revision().await? {
            let lost = CliError::Other(format!("{} holds no data key", self.location));
            return self.open_existing().await?.ok_or(lost);
        }
        let masters = match self.master_keys {
            MasterKeySource::Generated(path) if !path.exists() => {
                MasterKeySource::Generated(scratch.join("master.key"))
            }
            masters => masters,
        };
        let stand_in =
            Self { location: DatabaseLocation::Sqlite(scratch.join("grantry.db")), master_keys: masters };
        stand_in.open(&Actor::of_command()).await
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

fn resolve_text(field: &'static str, secret: &Secret) -> Result<SecretString, Violation> {
    match secret.resolve(&mut InputFiles::default()) {
        Ok(SecretValue::Text(text)) => Ok(text),
        Ok(_) => {
            Err(Violation::error(field, "the value itself is needed here", "use {env: NAME} or {file: path}"))
        }
        Err(unresolved) => Err(Violation::error(field, unresolved.message, unresolved.remedy)),
    }
}
