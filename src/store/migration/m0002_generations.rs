//! Adds the marks by which a process notices that the database has lost commits. See `store::declared::generations`.

use sea_orm_migration::{prelude::*, schema::*};

/// Creates the table `generations`.
#[derive(DeriveMigrationName)]
pub struct Migration;

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let table = Table::create()
            .table("generations")
            .col(big_integer("number").primary_key())
            .col(big_integer("mark"))
            .take();
        manager.create_table(table).await?;
        let current =
            Query::select().column("generation").expr(Expr::val(rand::random::<i64>())).from("state").take();
        let mut mark_current = Query::insert();
        mark_current.into_table("generations").columns(["number", "mark"]);
        mark_current.select_from(current).map_err(|cause| DbErr::Migration(cause.to_string()))?;
        manager.execute(mark_current).await
    }
}
