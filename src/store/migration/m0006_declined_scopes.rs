//! Lets an approval remember the scopes that its user unticked.

use sea_orm_migration::{prelude::*, schema::*};

/// Adds the column `declined_scopes` to `approvals`.
#[derive(DeriveMigrationName)]
pub struct Migration;

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let column = text("declined_scopes").default("[]").take();
        manager.alter_table(Table::alter().table("approvals").add_column(column).take()).await
    }
}
