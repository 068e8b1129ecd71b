//! Issued tokens and revocations. A token's value is never stored, only its keyed digest.

use std::collections::HashSet;

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, ConnectionTrait, DatabaseTransaction, EntityTrait, ExprTrait, PaginatorTrait, QueryFilter,
    QuerySelect, QueryTrait,
    sea_query::{Expr, OnConflict, Query},
};

use super::{
    Result, Store,
    entity::{declaration, revocation, token},
};
use crate::model::{AccessClaims, Digest, Epoch, RecordId, Timestamp};

/// The owner that a token lives and dies with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Binding {
    pub id: RecordId,
    pub epoch: Epoch,
}

pub struct NewToken<'a> {
    pub digest: Digest,
    pub client: Binding,
    pub claims: &'a AccessClaims,
}

pub struct StoredToken {
    pub client: Binding,
    pub claims: AccessClaims,
    pub standing: Standing,
}

/// What the database says of a token at this moment. Expiry is the caller's to check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Good,
    Revoked,
    /// Its client is retired or disabled, or has drawn a new epoch.
    ClientEnded,
}

pub(super) struct TokenRow {
    digest: Digest,
    row: token::ActiveModel,
}

impl Store {
    pub async fn record_token(&self, new: NewToken<'_>) -> Result<()> {
        let row = token::ActiveModel {
            id: NotSet,
            digest: Set(new.digest.0.to_vec()),
            client: Set(new.client.id.0),
            client_epoch: Set(new.client.epoch.0),
            claims: Set(serde_json::to_string(new.claims)?),
            revoked: Set(false),
            expires_at: Set(new.claims.exp.0),
        };
        self.writer.insert_token(TokenRow { digest: new.digest, row }).await
    }

    pub async fn find_token(&self, digest: Digest) -> Result<Option<StoredToken>> {
        use token::Column;
        let client_stands = stands(Column::Client.into_expr(), Column::ClientEpoch.into_expr());
        let row: Option<(i64, i64, String, bool, bool)> = token::Entity::find()
            .select_only()
            .columns([Column::Client, Column::ClientEpoch, Column::Claims, Column::Revoked])
            .expr(client_stands)
            .filter(Column::Digest.eq(digest.0.to_vec()))
            .into_tuple()
            .one(&self.readers)
            .await?;
        let Some((client, epoch, claims, revoked, client_stands)) = row else { return Ok(None) };
        Ok(Some(StoredToken {
            client: Binding { id: RecordId(client), epoch: Epoch(epoch) },
            claims: serde_json::from_str(&claims)?,
            standing: standing(revoked, client_stands),
        }))
    }

    /// The standing of a token that has no row.
    pub async fn standing_of(&self, client: Binding, jti: &str) -> Result<Standing> {
        let query = Query::select()
            .expr(Expr::exists(revocation::Entity::find_by_id(jti).into_query()))
            .expr(stands(Expr::val(client.id.0), Expr::val(client.epoch.0)))
            .take();
        Ok(match self.readers.query_one(&query).await? {
            Some(row) => standing(row.try_get_by_index(0)?, row.try_get_by_index(1)?),
            None => Standing::ClientEnded,
        })
    }

    /// The row stays until it expires, so that no format can mint the same value into life again.
    pub async fn revoke_token(&self, digest: Digest) -> Result<()> {
        let update = token::Entity::update_many()
            .col_expr(token::Column::Revoked, Expr::val(true))
            .filter(token::Column::Digest.eq(digest.0.to_vec()));
        self.writer.execute(update.into_query()).await.map(drop)
    }

    pub async fn revoke_jti(&self, jti: String, expires: Timestamp) -> Result<()> {
        let row = revocation::ActiveModel { jti: Set(jti), expires_at: Set(expires.0) };
        let insert = revocation::Entity::insert(row)
            .on_conflict(OnConflict::column(revocation::Column::Jti).do_nothing().to_owned());
        self.writer.execute(insert.into_query()).await.map(drop)
    }

    /// Stored tokens of a client that are neither expired nor revoked.
    pub async fn count_tokens(&self, client: Binding, now: Timestamp) -> Result<u64> {
        let tokens = token::Entity::find()
            .filter(token::Column::Client.eq(client.id.0))
            .filter(token::Column::ClientEpoch.eq(client.epoch.0))
            .filter(token::Column::Revoked.eq(false))
            .filter(token::Column::ExpiresAt.gt(now.0));
        Ok(tokens.count(&self.readers).await?)
    }
}

fn standing(revoked: bool, client_stands: bool) -> Standing {
    match (revoked, client_stands) {
        (true, _) => Standing::Revoked,
        (false, false) => Standing::ClientEnded,
        (false, true) => Standing::Good,
    }
}

/// Whether the object with this id is in service and still in this epoch.
fn stands(id: Expr, epoch: Expr) -> Expr {
    use declaration::Column;
    let owner = declaration::Entity::find()
        .select_only()
        .column(Column::Id)
        .filter(Column::Id.into_expr().eq(id))
        .filter(Column::Epoch.into_expr().eq(epoch))
        .filter(Column::Disabled.eq(false))
        .filter(Column::UndoUntil.is_null());
    Expr::exists(owner.into_query())
}

/// One statement for all rows. Says of each whether it was new.
pub(super) async fn insert_new(transaction: &DatabaseTransaction, rows: Vec<TokenRow>) -> Result<Vec<bool>> {
    if rows.is_empty() {
        return Ok(Vec::new());
    }
    let mut seen = HashSet::new();
    let firsts: Vec<_> = rows.iter().map(|token| seen.insert(token.digest).then_some(token.digest)).collect();
    let mut insert = token::Entity::insert_many(rows.into_iter().map(|token| token.row))
        .on_conflict(OnConflict::column(token::Column::Digest).do_nothing().to_owned())
        .into_query();
    insert.returning_col(token::Column::Digest);
    let returned = transaction.query_all(&insert).await?;
    let inserted: HashSet<Vec<u8>> =
        returned.iter().map(|row| row.try_get_by_index(0)).collect::<Result<_, _>>()?;
    Ok(firsts.into_iter().map(|first| first.is_some_and(|digest| inserted.contains(&digest.0[..]))).collect())
}
