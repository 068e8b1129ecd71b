//! The migrations that create and change the schema. Never edit a released migration: add a new one.

mod m0001_initial;
mod m0002_generations;
mod m0003_grant_logins;
mod m0004_settings_history;
mod m0005_unaudited_secrets;
mod m0006_declined_scopes;
mod m0007_causes;
mod m0008_file_lines;
mod m0009_applied_commit;

use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend, EntityTrait};
use sea_orm_migration::{MigrationTrait, MigratorTrait, SchemaManager, seaql_migrations};

use super::{Result, StoreError, db::writer};

struct Migrator;

impl MigratorTrait for Migrator {
    fn migrations() -> Vec<Box<dyn MigrationTrait>> {
        vec![
            Box::new(m0001_initial::Migration),
            Box::new(m0002_generations::Migration),
            Box::new(m0003_grant_logins::Migration),
            Box::new(m0004_settings_history::Migration),
            Box::new(m0005_unaudited_secrets::Migration),
            Box::new(m0006_declined_scopes::Migration),
            Box::new(m0007_causes::Migration),
            Box::new(m0008_file_lines::Migration),
            Box::new(m0009_applied_commit::Migration),
        ]
    }
}

/// Applies the pending migrations in one transaction. A lock ensures that processes that start together migrate once.
pub async fn run(database: &DatabaseConnection) -> Result<()> {
    if pending(database).await? == 0 {
        return Ok(());
    }
    let transaction = writer::begin(database).await?;
    if database.get_database_backend() == DbBackend::Postgres {
        transaction.execute_unprepared("SELECT pg_advisory_xact_lock(hashtext('grantry migration'))").await?;
    }
    Migrator::up(&transaction, None).await?;
    Ok(transaction.commit().await?)
}

/// Whether the schema is up to date. `false` for an empty database, and an error for the schema of another version.
pub async fn is_current(database: &DatabaseConnection) -> Result<bool> {
    match pending(database).await? {
        0 => Ok(true),
        all if all == Migrator::migrations().len() => Ok(false),
        _ => Err(StoreError::Unreadable("an older schema; `grantry serve` or `apply` migrates it".into())),
    }
}

/// Whether any migration has been applied. Fails for the database of a newer version.
pub async fn is_set_up(database: &DatabaseConnection) -> Result<bool> {
    Ok(pending(database).await? < Migrator::migrations().len())
}

/// The number of migrations that are not yet applied. Fails if the database has one that this version does not know.
async fn pending(database: &DatabaseConnection) -> Result<usize> {
    let known = Migrator::migrations();
    if !SchemaManager::new(database).has_table(Migrator::migration_table_name().to_string()).await? {
        return Ok(known.len());
    }
    let applied = seaql_migrations::Entity::find().all(database).await?;
    match applied.iter().find(|applied| known.iter().all(|known| known.name() != applied.version)) {
        Some(unknown) => Err(StoreError::Newer(unknown.version.clone())),
        None => Ok(known.len() - applied.len()),
    }
}
