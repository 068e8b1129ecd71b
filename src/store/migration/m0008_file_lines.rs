//! Adds the lines of the objects that have moved within their files. See `store::declared::lines`.

use sea_orm_migration::{prelude::*, schema::*};

/// Creates the table `file_lines`.
#[derive(DeriveMigrationName)]
pub struct Migration;

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let table = Table::create()
            .table("file_lines")
            .col(text("path_digest").primary_key())
            .col(text("path"))
            .col(text("lines"))
            .col(big_integer("generation"))
            .take();
        manager.create_table(table).await?;
        let index =
            Index::create().name("file_lines_generation").table("file_lines").col("generation").take();
        manager.create_index(index).await
    }
}
