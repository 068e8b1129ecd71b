//! Records which objects are older than the audit events for showing a secret. An import must assume that someone has
//! seen their generated secrets.

use sea_orm_migration::{prelude::*, schema::*};

/// Adds the column `last_unaudited_object` to `state`.
#[derive(DeriveMigrationName)]
pub struct Migration;

const NOTE_THE_LAST: &str = "UPDATE state SET last_unaudited_object = (SELECT max(id) FROM declarations)";

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let column = big_integer_null("last_unaudited_object");
        manager.alter_table(Table::alter().table("state").add_column(column).take()).await?;
        manager.get_connection().execute_unprepared(NOTE_THE_LAST).await.map(drop)
    }
}
