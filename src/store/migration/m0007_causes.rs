//! Records who disabled or revoked something, which user an audit event is about, and the repeats of a refusal.

use sea_orm::DbBackend;
use sea_orm_migration::{prelude::*, schema::*};

/// Adds nullable columns to seven tables, and fills those of `audit_events` for the events that exist.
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

const FILL_SEARCH_TEXT: &str = "
    UPDATE audit_events
    SET findable_by = lower(action || ' ' || target || ' ' || coalesce(detail, '') || ' ' || actor || ' '
        || coalesce(through, '') || ' ' || coalesce(request_id, '') || ' ' || coalesce(ip, ''))";

const FILL_USER_FROM_TARGET: &str = "
    UPDATE audit_events SET user_sub = target
    WHERE action LIKE 'user.%'
       OR (action IN ('tokens.revoke', 'secret.import') AND detail = 'user')
       OR (action = 'secret.show' AND detail = 'password')";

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
        manager.create_index(by_fingerprint).await?;

        // The detail of a revoked token of a user ends with " of " and the user's `sub`.
        let position = if manager.get_database_backend() == DbBackend::Postgres { "strpos" } else { "instr" };
        let fill_user_from_detail = format!(
            "UPDATE audit_events SET user_sub = substr(detail, {position}(detail, ' of ') + 4)
             WHERE action = 'token.revoke' AND detail LIKE '% token % of %'"
        );
        for statement in [FILL_SEARCH_TEXT, FILL_USER_FROM_TARGET, &fill_user_from_detail] {
            manager.get_connection().execute_unprepared(statement).await?;
        }
        Ok(())
    }
}
