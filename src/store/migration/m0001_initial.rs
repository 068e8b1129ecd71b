//! Times are Unix seconds. Tokens have no foreign keys: removing an owner must not cost a write per
//! token, so a token is checked against its owner's row instead, and swept when it expires.

use sea_orm_migration::{prelude::*, schema::*};

#[derive(DeriveMigrationName)]
pub struct Migration;

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        for table in tables() {
            manager.create_table(table).await?;
        }
        for index in indexes() {
            manager.create_index(index).await?;
        }
        let columns = ["id", "generation", "swept_generation"];
        let state = Query::insert()
            .into_table("state")
            .columns(columns)
            .values_panic([1, 0, 0].map(Expr::val))
            .take();
        manager.execute(state).await
    }
}

fn table(name: &'static str, columns: impl IntoIterator<Item = ColumnDef>) -> TableCreateStatement {
    let mut table = Table::create().table(name).take();
    for column in columns {
        table.col(column);
    }
    table
}

fn tables() -> Vec<TableCreateStatement> {
    vec![
        table(
            "state",
            [
                big_integer("id").primary_key().take(),
                big_integer("generation"),
                big_integer("swept_generation"),
                text_null("wrapped_data_key"),
                text_null("pairwise_key"),
            ],
        ),
        table(
            "signing_keys",
            [
                text("kid").primary_key().take(),
                text("algorithm"),
                text_null("sealed"),
                text("public"),
                big_integer("created_at"),
                big_integer("signs_from"),
                big_integer_null("signs_until"),
                big_integer("kept_for"),
                big_integer_null("revoked_at"),
            ],
        ),
        table(
            "revisions",
            [
                big_pk_auto("id"),
                text("hash"),
                text("plugins"),
                big_integer("applied_at"),
                text_null("replica"),
                text_null("git_commit"),
                text("summary"),
            ],
        ),
        table(
            "declarations",
            [
                big_pk_auto("id"),
                text("kind"),
                text("name"),
                text("spec"),
                text("credentials"),
                text("origin"),
                big_integer("epoch"),
                boolean("disabled"),
                big_integer("created_at"),
                big_integer_null("undo_until"),
                big_integer_null("unused_until"),
                text("notes"),
                big_integer("generation"),
            ],
        ),
        table(
            "tokens",
            [
                big_pk_auto("id"),
                blob("digest"),
                text("kind"),
                big_integer_null("grant_id"),
                big_integer_null("spent_at"),
                text_null("sealed"),
                big_integer("batch"),
                big_integer_null("use_limit"),
                big_integer("uses"),
                big_integer_null("used_at"),
                big_integer("client"),
                big_integer("client_epoch"),
                text("claims"),
                boolean("revoked"),
                big_integer("expires_at"),
            ],
        ),
        table("revocations", [text("jti").primary_key().take(), big_integer("expires_at")]),
        table(
            "grants",
            [
                big_pk_auto("id"),
                big_integer("client"),
                big_integer("client_epoch"),
                text("user_sub"),
                big_integer("user_epoch"),
                text("public_id"),
                big_integer_null("approval"),
                big_integer_null("parent_token"),
                boolean("enabled"),
                text("attributes"),
                text("terms"),
                boolean("revoked"),
                big_integer("created_at"),
                big_integer("renewed_at"),
                big_integer("expires_at"),
            ],
        ),
        table(
            "accounts",
            [
                text("sub").primary_key().take(),
                big_integer("epoch"),
                text("authority"),
                text("assertion"),
                boolean("disabled"),
                big_integer("signed_in_at"),
                text_null("email"),
                text("findable_by"),
            ],
        ),
        table(
            "sessions",
            [
                big_pk_auto("id"),
                blob("digest"),
                text("user_sub"),
                big_integer("user_epoch"),
                text("public_id"),
                text_null("upstream_acr"),
                text_null("ip"),
                text_null("user_agent"),
                blob_null("password"),
                big_integer("auth_time"),
                big_integer("created_at"),
                big_integer("expires_at"),
            ],
        ),
        table(
            "approvals",
            [
                big_pk_auto("id"),
                text("user_sub"),
                big_integer("user_epoch"),
                big_integer("client"),
                big_integer("client_epoch"),
                big_integer("whitelist"),
                text("scopes"),
                big_integer("created_at"),
                big_integer("used_at"),
                big_integer("expires_at"),
            ],
        ),
        table(
            "tombstones",
            [text("name").primary_key().take(), big_integer("deleted_at"), big_integer("expires_at")],
        ),
        table(
            "former_epochs",
            [
                big_integer("epoch").primary_key().take(),
                big_integer("client"),
                big_integer("client_epoch"),
                big_integer("expires_at"),
            ],
        ),
        table("parcels", [blob("digest").primary_key().take(), text("contents"), big_integer("expires_at")]),
        table(
            "counters",
            [blob("digest").primary_key().take(), big_integer("count"), big_integer("expires_at")],
        ),
        table("replicas", [text("id").primary_key().take(), text("report"), big_integer("expires_at")]),
        table(
            "client_uses",
            [text("name").primary_key().take(), big_integer("client"), big_integer("used_at")],
        ),
        table(
            "logouts",
            [
                big_pk_auto("id"),
                text("session"),
                big_integer("client"),
                text("user_sub"),
                text("known_as"),
                big_integer_null("due_at"),
                big_integer("attempts"),
                big_integer("expires_at"),
            ],
        ),
        table(
            "audit_events",
            [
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
            ],
        ),
        table(
            "refusals",
            [
                big_pk_auto("id"),
                big_integer("at"),
                text_null("client_id"),
                text("findable_by"),
                text("report"),
            ],
        ),
        table(
            "activity",
            [big_integer("start").primary_key().take(), big_integer("tokens"), big_integer("refusals")],
        ),
    ]
}

fn index(table: &'static str, columns: &[&'static str]) -> IndexCreateStatement {
    let mut index = Index::create().name(format!("{table}_by_{}", columns[0])).table(table).take();
    for column in columns {
        index.col(*column);
    }
    index
}

fn indexes() -> Vec<IndexCreateStatement> {
    vec![
        index("revisions", &["applied_at"]),
        index("revisions", &["hash"]),
        index("declarations", &["kind", "name"]).unique().take(),
        index("declarations", &["generation"]),
        index("declarations", &["undo_until"]),
        index("tokens", &["digest"]).unique().take(),
        index("tokens", &["client", "client_epoch"]),
        index("tokens", &["expires_at"]),
        index("tokens", &["grant_id"]).and_where(Expr::col("grant_id").is_not_null()).take(),
        index("revocations", &["expires_at"]),
        index("grants", &["user_sub"]),
        index("grants", &["expires_at"]),
        index("accounts", &["signed_in_at"]),
        index("accounts", &["email"]),
        index("sessions", &["digest"]).unique().take(),
        index("sessions", &["user_sub"]),
        index("sessions", &["expires_at"]),
        index("approvals", &["user_sub", "user_epoch", "client", "client_epoch", "whitelist"])
            .unique()
            .take(),
        index("approvals", &["client"]),
        index("approvals", &["expires_at"]),
        index("declarations", &["unused_until"]),
        index("grants", &["public_id"]).unique().take(),
        index("grants", &["approval"]),
        index("tombstones", &["expires_at"]),
        index("former_epochs", &["expires_at"]),
        index("parcels", &["expires_at"]),
        index("counters", &["expires_at"]),
        index("client_uses", &["client"]),
        index("client_uses", &["used_at"]),
        index("logouts", &["session", "client"]).unique().take(),
        index("logouts", &["user_sub"]),
        index("logouts", &["due_at"]),
        index("logouts", &["expires_at"]),
        index("audit_events", &["at"]),
        index("audit_events", &["logged"]),
        index("refusals", &["at"]),
    ]
}
