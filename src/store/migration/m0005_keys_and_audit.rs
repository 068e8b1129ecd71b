//! The schedule of the signing keys, and the audit trail.

use sea_orm_migration::{prelude::*, schema::*};

use super::m0001_initial::{index, table};

#[derive(DeriveMigrationName)]
pub struct Migration;

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        for column in ["signs_from", "signs_until", "kept_for", "revoked_at"] {
            manager
                .alter_table(Table::alter().table("signing_keys").add_column(big_integer_null(column)).take())
                .await?;
        }
        let audit = [
            big_pk_auto("id"),
            big_integer("at"),
            text("action"),
            text("target"),
            text_null("detail"),
            text("actor"),
            text("via"),
            text_null("through"),
            text_null("request_id"),
            text_null("ip"),
            boolean("logged"),
        ];
        manager.create_table(table("audit_events", audit)).await?;
        for column in ["at", "logged"] {
            manager.create_index(index("audit_events", &[column])).await?;
        }
        Ok(())
    }
}
