//! The users of upstream providers and of plugins, as they were at their last login.

use sea_orm::{
    ActiveValue::Set,
    ColumnTrait, ConnectionTrait, DatabaseConnection, EntityTrait, ExprTrait, QueryFilter, QueryOrder,
    QuerySelect,
    sea_query::{Expr, OnConflict},
};
use serde_json::Value;

use super::{
    Result, Store, StoreError,
    entity::account,
    lookups::{Rows, storable},
    search::{findable, holding},
};
use crate::model::{Epoch, JsonObject, Timestamp};

pub struct Account {
    pub epoch: Epoch,
    /// Who vouched for it. The same `sub` from another authority is another person.
    pub authority: String,
    /// In the provider's own terms, so that a change to the mapping holds at once.
    pub assertion: JsonObject,
    pub disabled: bool,
    pub signed_in_at: Timestamp,
    /// Verified, and in lower case. It is only for finding the account.
    pub email: Option<String>,
}

impl Account {
    pub fn new(authority: String, assertion: JsonObject, email: Option<String>, now: Timestamp) -> Self {
        Self { epoch: Epoch::draw(), authority, assertion, disabled: false, signed_in_at: now, email }
    }
}

impl Store {
    pub async fn find_account(&self, sub: &str) -> Result<Option<Account>> {
        self.lookups.accounts.find(sub.to_owned()).await?.map(to_account).transpose()
    }

    /// By `sub`. `text` is looked for in that and in what the provider said.
    pub async fn accounts(&self, text: &str, after: &str, most: u64) -> Result<Vec<(String, Account)>> {
        use account::Column;
        let wanted = account::Entity::find()
            .filter(Column::Sub.gt(after.replace('\0', "")))
            .filter(Column::FindableBy.like(holding(text)));
        let rows = wanted.order_by_asc(Column::Sub).limit(most).all(&self.readers).await?;
        rows.into_iter().map(|row| Ok((row.sub.clone(), to_account(row)?))).collect()
    }

    /// The subs of at most two: enough to tell whether the address is one user's alone.
    pub async fn accounts_with_email(&self, email: &str) -> Result<Vec<String>> {
        let accounts = account::Entity::find().filter(account::Column::Email.eq(email)).limit(2);
        Ok(accounts.all(&self.readers).await?.into_iter().map(|row| row.sub).collect())
    }

    /// The same person keeps their epoch, and whoever is disabled stays so.
    pub async fn record_account(&self, sub: String, new: &Account) -> Result<Account> {
        use account::Column;
        let (row, epoch) = (to_row(&sub, new)?, new.epoch.0);
        let is_same_person = Column::Authority.into_expr().eq(new.authority.clone());
        let upsert = account::Entity::insert(row).on_conflict(
            OnConflict::column(Column::Sub)
                .value(Column::Epoch, Expr::case(is_same_person, Column::Epoch.into_expr()).finally(epoch))
                .update_columns([
                    Column::Authority,
                    Column::Assertion,
                    Column::SignedInAt,
                    Column::Email,
                    Column::FindableBy,
                ])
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
}

pub(super) async fn by_subs(pool: &DatabaseConnection, subs: Vec<String>) -> Rows<String, account::Model> {
    let rows = account::Entity::find().filter(account::Column::Sub.is_in(storable(subs))).all(pool).await?;
    Ok(rows.into_iter().map(|row| (row.sub.clone(), row)).collect())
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
        email: row.email,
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
        email: Set(account.email.clone()),
        findable_by: Set(findable([sub].into_iter().chain(account.assertion.values().flat_map(texts_in)))),
    })
}

fn texts_in(value: &Value) -> Vec<&str> {
    match value {
        Value::Array(items) => items.iter().flat_map(texts_in).collect(),
        Value::Object(members) => members.values().flat_map(texts_in).collect(),
        other => other.as_str().into_iter().collect(),
    }
}
