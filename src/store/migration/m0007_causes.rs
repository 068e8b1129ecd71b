//! Records who disabled or revoked something, which user an audit event is about, and the repeats of a refusal.

use sea_orm_migration::{prelude::*, schema::*};

/// Adds columns to seven tables, and an index to `refusals`, whose size is bounded.
///
/// It rewrites no row, because the tables stay locked for running replicas until it ends. So an audit event that an
/// earlier version wrote, before or after this migration, has an empty `findable_by` and no `user_sub`.
#[derive(DeriveMigrationName)]
pub struct Migration;

const TEXT_COLUMNS: [(&str, &str); 12] = [
    ("declarations", "disabled_by"),
    ("declarations", "revoked_by"),
    ("accounts", "disabled_by"),
    ("accounts", "revoked_by"),
    ("tokens", "revoked_by"),
    ("grants", "revoked_by"),
    ("revocations", "revoked_by"),
    ("audit_events", "user_sub"),
    ("audit_events", "user_name"),
    ("audit_events", "actor_name"),
    ("refusals", "fingerprint"),
    ("refusals", "repeats"),
];

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        for (table, column) in TEXT_COLUMNS {
            manager.alter_table(Table::alter().table(table).add_column(text_null(column)).take()).await?;
        }
        let findable_by = text("findable_by").default("").take();
        manager.alter_table(Table::alter().table("audit_events").add_column(findable_by).take()).await?;
        let by_fingerprint =
            Index::create().name("refusals_by_fingerprint").table("refusals").col("fingerprint").take();
        manager.create_index(by_fingerprint).await
    }
}
