//! Remembered consent: one row for a user and a client.

use std::collections::BTreeSet;

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, Condition, EntityTrait, QueryFilter, QueryTrait,
    sea_query::{Expr, OnConflict},
};

use super::{
    Binding, Result, Store,
    entity::approval::{ActiveModel, Column, Entity},
};
use crate::model::{Period, Timestamp, UserBinding};

/// An approval lapses when it has gone unused for this long.
const LIFETIME: Period = Period::from_secs(365 * 86_400);

fn between(user: &UserBinding, client: Binding) -> Condition {
    Condition::all()
        .add(Column::UserSub.eq(&user.sub))
        .add(Column::UserEpoch.eq(user.epoch.0))
        .add(Column::Client.eq(client.id.0))
        .add(Column::ClientEpoch.eq(client.epoch.0))
}

impl Store {
    pub async fn approved_scopes(
        &self,
        user: &UserBinding,
        client: Binding,
        now: Timestamp,
    ) -> Result<Option<BTreeSet<String>>> {
        let row = Entity::find()
            .filter(between(user, client))
            .filter(Column::ExpiresAt.gt(now.0))
            .one(&self.readers)
            .await?;
        Ok(row.map(|row| serde_json::from_str(&row.scopes)).transpose()?)
    }

    /// Replaces what was approved before.
    pub async fn approve(
        &self,
        user: &UserBinding,
        client: Binding,
        scopes: &BTreeSet<String>,
        now: Timestamp,
    ) -> Result<()> {
        let row = ActiveModel {
            id: NotSet,
            user_sub: Set(user.sub.clone()),
            user_epoch: Set(user.epoch.0),
            client: Set(client.id.0),
            client_epoch: Set(client.epoch.0),
            scopes: Set(serde_json::to_string(scopes)?),
            created_at: Set(now.0),
            used_at: Set(now.0),
            expires_at: Set((now + LIFETIME).0),
        };
        let replace =
            OnConflict::columns([Column::UserSub, Column::UserEpoch, Column::Client, Column::ClientEpoch])
                .update_columns([Column::Scopes, Column::UsedAt, Column::ExpiresAt])
                .to_owned();
        self.writer.execute(Entity::insert(row).on_conflict(replace).into_query()).await.map(drop)
    }

    pub async fn note_approval_used(
        &self,
        user: &UserBinding,
        client: Binding,
        now: Timestamp,
    ) -> Result<()> {
        let update = Entity::update_many()
            .col_expr(Column::UsedAt, Expr::val(now.0))
            .col_expr(Column::ExpiresAt, Expr::val((now + LIFETIME).0))
            .filter(between(user, client));
        self.writer.execute(update.into_query()).await.map(drop)
    }

    pub async fn withdraw_approval(&self, user: &UserBinding, client: Binding) -> Result<()> {
        self.writer.execute(Entity::delete_many().filter(between(user, client)).into_query()).await.map(drop)
    }
}
