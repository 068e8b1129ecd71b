//! Adds the Git commit that was last applied. See `store::declared::applied_commit`.

use sea_orm_migration::{prelude::*, schema::*};

/// Creates the table `applied_commit`.
#[derive(DeriveMigrationName)]
pub struct Migration;

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let table = Table::create()
            .table("applied_commit")
            .col(big_integer("id").primary_key())
            .col(text("git_commit"))
            .col(text_null("overridden"))
            .col(boolean("has_other_files"))
            .col(big_integer("overrides"))
            .take();
        manager.create_table(table).await
    }
}
