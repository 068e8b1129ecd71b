//! Accounts: the users of upstream providers and of plugins, as of their last login.

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, ConnectionTrait, DatabaseConnection, DatabaseTransaction, EntityTrait, PaginatorTrait,
    QueryFilter, QueryOrder, QuerySelect, QueryTrait,
    sea_query::{Expr, OnConflict},
};
use serde_json::Value;

use crate::{
    model::{Attribution, Epoch, JsonObject, RevocationNote, RevocationOccasion, Timestamp},
    store::{
        Result, Store, StoreError,
        db::{
            batch_reader::{RowsByKey, without_nul},
            entity::account,
            search::{like_containing, search_text},
        },
        parse_optional_json,
    },
};

/// The member of an account's `assertion` that lists the user's permanent ids at the provider.
const LINK_MEMBER: &str = "grantry.link";

/// What is stored about a user who is not declared in the config.
pub struct Account {
    pub epoch: Epoch,
    /// Who authenticated the user. For a provider, it is a JSON array of the issuer and the claim or header that
    /// identifies users. The same `sub` from another authority is another user.
    pub authority: String,
    /// The provider's claims before they are mapped, so that a change to the mapping takes effect at once.
    pub unmapped_claims: JsonObject,
    /// What last revoked all of the user's tokens.
    pub last_revocation: Option<RevocationNote>,
    pub disabled: bool,
    /// Who disabled the user, if that is known.
    pub disabled_by: Option<Attribution>,
    pub signed_in_at: Timestamp,
    /// The verified email address, in lower case. It is used only to find the account.
    pub email: Option<String>,
}

impl Account {
    pub fn new(authority: String, assertion: JsonObject, email: Option<String>, now: Timestamp) -> Self {
        Self {
            epoch: Epoch::random(),
            authority,
            unmapped_claims: assertion,
            last_revocation: None,
            disabled: false,
            disabled_by: None,
            signed_in_at: now,
            email,
        }
    }

    /// Whether the account is from this authority. A trailing slash on an issuer is ignored.
    pub fn is_from_authority(&self, authority: &str) -> bool {
        let without_slash = |authority: &str| {
            let (issuer, subject_claim): (String, String) = serde_json::from_str(authority).ok()?;
            Some((issuer.trim_end_matches('/').to_owned(), subject_claim))
        };
        if self.authority == authority {
            return true;
        }
        without_slash(&self.authority).is_some_and(|stored| Some(stored) == without_slash(authority))
    }

    /// Reserves the account for the user who has one of these ids at the provider. Without ids, it stays unlinked.
    pub fn link_to(&mut self, upstream_ids: Vec<String>) {
        if !upstream_ids.is_empty() {
            self.unmapped_claims.insert(LINK_MEMBER.into(), upstream_ids.into());
        }
    }

    pub fn is_linked_to_upstream_id(&self) -> bool {
        !self.upstream_ids().is_empty()
    }

    fn upstream_ids(&self) -> Vec<&str> {
        self.unmapped_claims.get(LINK_MEMBER).map(strings_in).unwrap_or_default()
    }

    /// Whether `login` may use this account: the account is unlinked, or shares an upstream id with `login`.
    fn accepts_login(&self, login: &Self) -> bool {
        let login_ids = login.upstream_ids();
        !self.is_linked_to_upstream_id() || self.upstream_ids().iter().any(|id| login_ids.contains(id))
    }
}

/// The result of `Store::upsert_account`.
pub enum AccountUpsert {
    Stored(Box<Account>),
    /// The account with this `sub` is linked to another user of the same provider. Nothing was changed.
    LinkedToAnother,
}

impl Store {
    pub async fn find_account(&self, sub: &str) -> Result<Option<Account>> {
        self.batch_readers.accounts.find(sub.to_owned()).await?.map(to_account).transpose()
    }

    /// Lists the accounts with a `sub` after `after`, in order, that have `text` in their `sub` or their claims.
    pub async fn search_accounts(
        &self,
        text: &str,
        after: &str,
        limit: u64,
    ) -> Result<Vec<(String, Account)>> {
        use account::Column;
        let matching = account::Entity::find()
            // NUL is removed because PostgreSQL rejects it.
            .filter(Column::Sub.gt(after.replace('\0', "")))
            .filter(Column::FindableBy.like(like_containing(text)));
        let rows = matching.order_by_asc(Column::Sub).limit(limit).all(&self.readers).await?;
        rows.into_iter().map(|row| Ok((row.sub.clone(), to_account(row)?))).collect()
    }

    /// The number of accounts that have `text` in their `sub` or their claims.
    pub async fn count_accounts(&self, text: &str) -> Result<u64> {
        let matching =
            account::Entity::find().filter(account::Column::FindableBy.like(like_containing(text)));
        Ok(matching.count(&self.readers).await?)
    }

    /// The `sub`s of at most two accounts with this address, which is enough to tell whether it is unique.
    pub async fn accounts_with_email(&self, email: &str) -> Result<Vec<String>> {
        let accounts = account::Entity::find().filter(account::Column::Email.eq(email)).limit(2);
        Ok(accounts.all(&self.readers).await?.into_iter().map(|row| row.sub).collect())
    }

    /// Stores the account at a login. The same user keeps their epoch, and a disabled account stays disabled.
    pub async fn upsert_account(&self, sub: String, new: Account) -> Result<AccountUpsert> {
        self.writer.write(|transaction| Box::pin(upsert(transaction, sub, new))).await
    }
}

async fn upsert(transaction: &DatabaseTransaction, sub: String, mut new: Account) -> Result<AccountUpsert> {
    let if_absent = OnConflict::column(account::Column::Sub).do_nothing().to_owned();
    let insert = account::Entity::insert(to_row(&sub, &new)?).on_conflict(if_absent).into_query();
    if transaction.execute(&insert).await?.rows_affected() == 1 {
        return Ok(AccountUpsert::Stored(Box::new(new)));
    }

    let old = read_for_update(transaction, &sub).await?;
    // Under another authority this is another user, who gets the new epoch and so inherits no tokens.
    if old.is_from_authority(&new.authority) {
        if !old.accepts_login(&new) {
            return Ok(AccountUpsert::LinkedToAnother);
        }
        new.epoch = old.epoch;
        new.last_revocation = old.last_revocation;
    } else {
        let attribution = Attribution::without_actor(new.signed_in_at);
        new.last_revocation =
            Some(RevocationNote { occasion: RevocationOccasion::OtherAuthority, attribution });
    }
    new.disabled = old.disabled;
    new.disabled_by = old.disabled_by;
    update(transaction, &sub, &new).await?;
    Ok(AccountUpsert::Stored(Box::new(new)))
}

pub(in crate::store) async fn remove_link(transaction: &DatabaseTransaction, sub: &str) -> Result<()> {
    let mut account = read_for_update(transaction, sub).await?;
    account.unmapped_claims.remove(LINK_MEMBER);
    update(transaction, sub, &account).await
}

/// Selects the accounts that are not linked to an upstream id.
pub(in crate::store) fn is_unlinked() -> Expr {
    account::Column::Assertion.not_like(format!("%\"{LINK_MEMBER}\":%"))
}

/// Reads and locks an account, so that if two users sign in at once with the same `sub`, only one is linked to it.
async fn read_for_update(transaction: &DatabaseTransaction, sub: &str) -> Result<Account> {
    let query = account::Entity::find().filter(account::Column::Sub.eq(sub)).lock_exclusive();
    to_account(query.one(transaction).await?.ok_or(StoreError::Conflict)?)
}

async fn update(transaction: &DatabaseTransaction, sub: &str, account: &Account) -> Result<()> {
    let row = account::ActiveModel { sub: NotSet, ..to_row(sub, account)? };
    account::Entity::update_many().set(row).filter(account::Column::Sub.eq(sub)).exec(transaction).await?;
    Ok(())
}

pub(in crate::store) async fn find_by_subs(
    pool: &DatabaseConnection,
    subs: Vec<String>,
) -> RowsByKey<String, account::Model> {
    let rows =
        account::Entity::find().filter(account::Column::Sub.is_in(without_nul(subs))).all(pool).await?;
    Ok(rows.into_iter().map(|row| (row.sub.clone(), row)).collect())
}

pub(in crate::store) async fn read(database: &impl ConnectionTrait, sub: &str) -> Result<Option<Account>> {
    account::Entity::find()
        .filter(account::Column::Sub.eq(sub))
        .one(database)
        .await?
        .map(to_account)
        .transpose()
}

pub(in crate::store) fn to_account(row: account::Model) -> Result<Account> {
    Ok(Account {
        epoch: Epoch(row.epoch),
        authority: row.authority,
        unmapped_claims: serde_json::from_str(&row.assertion)?,
        last_revocation: parse_optional_json(row.revoked_by)?,
        disabled: row.disabled,
        // A replica of an earlier version leaves this column as it is when it ends a stop.
        disabled_by: if row.disabled { parse_optional_json(row.disabled_by)? } else { None },
        signed_in_at: Timestamp(row.signed_in_at),
        email: row.email,
    })
}

pub(in crate::store) fn to_row(sub: &str, account: &Account) -> Result<account::ActiveModel> {
    Ok(account::ActiveModel {
        sub: Set(sub.to_owned()),
        epoch: Set(account.epoch.0),
        authority: Set(account.authority.clone()),
        assertion: Set(serde_json::to_string(&account.unmapped_claims)?),
        revoked_by: Set(account.last_revocation.as_ref().map(serde_json::to_string).transpose()?),
        disabled: Set(account.disabled),
        disabled_by: Set(account.disabled_by.as_ref().map(serde_json::to_string).transpose()?),
        signed_in_at: Set(account.signed_in_at.0),
        email: Set(account.email.clone()),
        findable_by: Set(search_text(
            [sub].into_iter().chain(account.unmapped_claims.values().flat_map(strings_in)),
        )),
    })
}

fn strings_in(value: &Value) -> Vec<&str> {
    match value {
        Value::Array(items) => items.iter().flat_map(strings_in).collect(),
        Value::Object(members) => members.values().flat_map(strings_in).collect(),
        other => other.as_str().into_iter().collect(),
    }
}
