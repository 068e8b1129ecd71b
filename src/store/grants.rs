//! Grants: the families of tokens that users gave to clients.

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, Condition, DatabaseTransaction, EntityTrait, ExprTrait, QueryFilter, QueryTrait,
    sea_query::{Expr, Func},
};

use super::{
    Binding, NewToken, Result, Store, StoreError,
    entity::{grant, token},
    tokens::{self, TokenId, TokenRow},
};
use crate::model::{Epoch, Terms, Timestamp, UserBinding};

#[derive(Clone, Copy, Debug)]
pub struct GrantId(pub(super) i64);

pub struct StoredGrant {
    pub id: GrantId,
    pub user: UserBinding,
    pub terms: Terms,
    pub created_at: Timestamp,
    /// When it last gave tokens.
    pub renewed_at: Timestamp,
}

pub enum Family<'a> {
    New { client: Binding, user: &'a UserBinding, terms: &'a Terms },
    Existing(GrantId, Option<Spend>),
}

/// A code or refresh token that is used up by what is issued.
#[derive(Clone, Copy)]
pub struct Spend {
    pub token: TokenId,
    /// A first use at this time or later is forgiven, as a retry.
    pub grace_from: Option<Timestamp>,
}

#[must_use]
#[derive(PartialEq, Eq)]
pub enum Issued {
    Done,
    /// It was spent before. Nothing was issued, and the grant is ended.
    Replay,
}

enum FamilyWrite {
    Insert(Box<grant::ActiveModel>),
    Extend(GrantId, Option<Spend>),
}

impl Store {
    /// Spends and stores in one transaction.
    pub async fn issue(&self, family: Family<'_>, new: &[NewToken<'_>], now: Timestamp) -> Result<Issued> {
        let last_expiry = new.iter().map(|token| token.claims.exp.0).max().unwrap_or(now.0);
        let rows = new.iter().map(TokenRow::new).collect::<Result<Vec<_>>>()?;
        let write = match family {
            Family::Existing(id, spend) => FamilyWrite::Extend(id, spend),
            Family::New { client, user, terms } => FamilyWrite::Insert(Box::new(grant::ActiveModel {
                id: NotSet,
                client: Set(client.id.0),
                client_epoch: Set(client.epoch.0),
                user_sub: Set(user.sub.clone()),
                user_epoch: Set(user.epoch.0),
                terms: Set(serde_json::to_string(terms)?),
                revoked: Set(false),
                created_at: Set(now.0),
                renewed_at: Set(now.0),
                expires_at: Set(last_expiry),
            })),
        };
        self.writer
            .write(move |transaction| Box::pin(issue(transaction, write, rows, last_expiry, now)))
            .await
    }

    pub async fn revoke_grant(&self, id: GrantId) -> Result<()> {
        self.writer.execute(revocation_of(id).into_query()).await.map(drop)
    }
}

fn revocation_of(id: GrantId) -> sea_orm::UpdateMany<grant::Entity> {
    grant::Entity::update_many()
        .col_expr(grant::Column::Revoked, Expr::val(true))
        .filter(grant::Column::Id.eq(id.0))
}

async fn issue(
    transaction: &DatabaseTransaction,
    write: FamilyWrite,
    mut rows: Vec<TokenRow>,
    last_expiry: i64,
    now: Timestamp,
) -> Result<Issued> {
    let id = match write {
        FamilyWrite::Insert(row) => {
            GrantId(grant::Entity::insert(*row).exec(transaction).await?.last_insert_id)
        }
        FamilyWrite::Extend(id, spent) => {
            if let Some(spent) = spent
                && !spend(transaction, spent, last_expiry, now).await?
            {
                revocation_of(id).exec(transaction).await?;
                return Ok(Issued::Replay);
            }
            grant::Entity::update_many()
                .col_expr(grant::Column::RenewedAt, Expr::val(now.0))
                .col_expr(grant::Column::ExpiresAt, at_least(grant::Column::ExpiresAt, last_expiry))
                .filter(grant::Column::Id.eq(id.0))
                .exec(transaction)
                .await?;
            id
        }
    };
    rows.iter_mut().for_each(|row| row.join(id));
    let may_exist: Vec<_> = rows.iter().map(TokenRow::is_refresh_token).collect();
    // A retry is given the same successor, which then has its row already.
    let inserted = tokens::insert_new(transaction, rows).await?;
    let is_sound = inserted.into_iter().zip(may_exist).all(|(inserted, may_exist)| inserted || may_exist);
    if is_sound { Ok(Issued::Done) } else { Err(StoreError::DuplicateToken) }
}

/// One conditional write decides every race. The row is then kept for as long as a replay could end anything.
async fn spend(
    transaction: &DatabaseTransaction,
    spent: Spend,
    keep_until: i64,
    now: Timestamp,
) -> Result<bool> {
    use token::Column;
    let usable = Condition::any()
        .add(Column::SpentAt.is_null())
        .add_option(spent.grace_from.map(|from| Column::SpentAt.gte(from.0)));
    let update = token::Entity::update_many()
        .col_expr(Column::SpentAt, Func::coalesce([Expr::col(Column::SpentAt), Expr::val(now.0)]).into())
        .col_expr(Column::ExpiresAt, at_least(Column::ExpiresAt, keep_until))
        .filter(Column::Id.eq(spent.token.0))
        .filter(usable);
    Ok(update.exec(transaction).await?.rows_affected == 1)
}

fn at_least(column: impl ColumnTrait, value: i64) -> Expr {
    Expr::case(Expr::col(column).lt(value), value).finally(Expr::col(column)).into()
}

pub(super) fn to_grant(row: grant::Model) -> Result<StoredGrant> {
    Ok(StoredGrant {
        id: GrantId(row.id),
        user: UserBinding { sub: row.user_sub, epoch: Epoch(row.user_epoch) },
        terms: serde_json::from_str(&row.terms)?,
        created_at: Timestamp(row.created_at),
        renewed_at: Timestamp(row.renewed_at),
    })
}
