//! What the console and the account page show.

use sea_orm_migration::{prelude::*, schema::*};

use super::m0001_initial::{index, table};

#[derive(DeriveMigrationName)]
pub struct Migration;

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        for column in ["ip", "user_agent"] {
            manager
                .alter_table(Table::alter().table("sessions").add_column(text_null(column)).take())
                .await?;
        }
        let findable_by = text("findable_by").default("").take();
        manager.alter_table(Table::alter().table("accounts").add_column(findable_by).take()).await?;
        let refusals = [
            big_pk_auto("id"),
            big_integer("at"),
            text_null("client_id"),
            text("findable_by"),
            text("report"),
        ];
        manager.create_table(table("refusals", refusals)).await?;
        manager.create_index(index("refusals", &["at"])).await?;
        let activity =
            [big_integer("start").primary_key().take(), big_integer("tokens"), big_integer("refusals")];
        manager.create_table(table("activity", activity)).await
    }
}
