//! Binds each grant to the password and the session with which the user signed in.

use sea_orm_migration::{prelude::*, schema::*};

/// Adds the columns `password` and `session` to `grants`.
#[derive(DeriveMigrationName)]
pub struct Migration;

/// Deletes the sessions of disabled and removed users, which would otherwise become valid again with their user.
const DELETE_ENDED_SESSIONS: &str = "
    DELETE FROM sessions
    WHERE user_sub IN (SELECT sub FROM accounts WHERE disabled)
       OR user_sub IN (SELECT name FROM declarations WHERE kind = 'user' AND (disabled OR undo_until IS NOT NULL))";

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        for column in ["password", "session"] {
            manager.alter_table(Table::alter().table("grants").add_column(blob_null(column)).take()).await?;
        }
        let by_session = Index::create()
            .name("grants_by_session")
            .table("grants")
            .col("session")
            .and_where(Expr::col("session").is_not_null())
            .take();
        manager.create_index(by_session).await?;
        manager.get_connection().execute_unprepared(DELETE_ENDED_SESSIONS).await?;
        Ok(())
    }
}
