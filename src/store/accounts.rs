//! The users of upstream providers, as they were at their last login.

use sea_orm::{
    ActiveValue::Set,
    ColumnTrait, ConnectionTrait, EntityTrait, ExprTrait, QueryFilter,
    sea_query::{Expr, OnConflict, Query},
};

use super::{Binding, Result, Store, StoreError, entity::account, tokens::stands};
use crate::model::{Epoch, JsonObject, Timestamp};

pub struct Account {
    pub epoch: Epoch,
    /// Who vouched for it. The same `sub` from another authority is another person.
    pub authority: String,
    /// In the provider's own terms, so that a change to the mapping holds at once.
    pub assertion: JsonObject,
    pub disabled: bool,
    pub signed_in_at: Timestamp,
}

impl Store {
    pub async fn find_account(&self, sub: &str) -> Result<Option<Account>> {
        read(&self.readers, sub).await
    }

    pub async fn record_account(
        &self,
        sub: String,
        authority: String,
        assertion: &JsonObject,
        now: Timestamp,
    ) -> Result<Account> {
        use account::Column;
        let epoch = Epoch::draw().0;
        let new = Account {
            epoch: Epoch(epoch),
            authority: authority.clone(),
            assertion: assertion.clone(),
            disabled: false,
            signed_in_at: now,
        };
        let row = to_row(&sub, &new)?;
        let is_same_person = Column::Authority.into_expr().eq(authority);
        let upsert = account::Entity::insert(row).on_conflict(
            OnConflict::column(Column::Sub)
                .value(Column::Epoch, Expr::case(is_same_person, Column::Epoch.into_expr()).finally(epoch))
                .update_columns([Column::Authority, Column::Assertion, Column::SignedInAt])
                .to_owned(),
        );
        self.writer
            .write(|transaction| {
                Box::pin(async move {
                    upsert.exec_without_returning(transaction).await?;
                    read(transaction, &sub).await?.ok_or(StoreError::Conflict)
                })
            })
            .await
    }

    /// Whether a declared user is in service and still in this epoch, by the database's word.
    pub async fn is_in_service(&self, user: Binding) -> Result<bool> {
        let query = Query::select().expr(stands(Expr::val(user.id.0), Expr::val(user.epoch.0))).take();
        Ok(self.readers.query_one(&query).await?.map(|row| row.try_get_by_index(0)).transpose()?
            == Some(true))
    }
}

pub(super) async fn read(database: &impl ConnectionTrait, sub: &str) -> Result<Option<Account>> {
    account::Entity::find()
        .filter(account::Column::Sub.eq(sub))
        .one(database)
        .await?
        .map(to_account)
        .transpose()
}

pub(super) fn to_account(row: account::Model) -> Result<Account> {
    Ok(Account {
        epoch: Epoch(row.epoch),
        authority: row.authority,
        assertion: serde_json::from_str(&row.assertion)?,
        disabled: row.disabled,
        signed_in_at: Timestamp(row.signed_in_at),
    })
}

pub(super) fn to_row(sub: &str, account: &Account) -> Result<account::ActiveModel> {
    Ok(account::ActiveModel {
        sub: Set(sub.to_owned()),
        epoch: Set(account.epoch.0),
        authority: Set(account.authority.clone()),
        assertion: Set(serde_json::to_string(&account.assertion)?),
        disabled: Set(account.disabled),
        signed_in_at: Set(account.signed_in_at.0),
    })
}
