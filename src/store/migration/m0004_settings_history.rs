//! Adds the history of `server` and `plugins`.

use sea_orm_migration::{prelude::*, schema::*};

/// Creates the table `settings_changes`.
#[derive(DeriveMigrationName)]
pub struct Migration;

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let table = Table::create()
            .table("settings_changes")
            .col(big_pk_auto("id"))
            .col(big_integer("revision"))
            .col(text("hash"))
            .col(text("written"))
            .col(text_null("summary"))
            .col(big_integer("applied_at"))
            .col(text_null("replica"))
            .col(text_null("git_commit"))
            .take();
        manager.create_table(table).await
    }
}
