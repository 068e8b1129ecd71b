//! Back-channel logout, what a login's provider confirmed, and the key of pairwise subjects.

use sea_orm_migration::{prelude::*, schema::*};

use super::m0001_initial::{index, table};

#[derive(DeriveMigrationName)]
pub struct Migration;

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        for (name, column) in
            [("sessions", "public_id"), ("sessions", "upstream_acr"), ("state", "pairwise_key")]
        {
            manager.alter_table(Table::alter().table(name).add_column(text_null(column)).take()).await?;
        }
        let logouts = [
            big_pk_auto("id"),
            text("session"),
            big_integer("client"),
            text("user_sub"),
            text("known_as"),
            big_integer_null("due_at"),
            big_integer("attempts"),
            big_integer("expires_at"),
        ];
        manager.create_table(table("logouts", logouts)).await?;
        manager.create_index(index("logouts", &["session", "client"]).unique().take()).await?;
        for column in ["user_sub", "due_at", "expires_at"] {
            manager.create_index(index("logouts", &[column])).await?;
        }
        Ok(())
    }
}
