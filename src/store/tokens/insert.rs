//! Inserting the rows of new tokens.

use std::collections::HashSet;

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ConnectionTrait, DatabaseConnection, DatabaseTransaction, EntityTrait, QueryTrait, SqlErr,
    sea_query::OnConflict,
};

use crate::{
    model::{AccessClaims, Digest, TokenKind},
    store::{GrantId, RecordBinding, Result, db::entity::token},
};

/// A token that is about to be stored.
pub struct NewToken<'a> {
    pub kind: TokenKind,
    pub digest: Digest,
    pub client: RecordBinding,
    pub claims: &'a AccessClaims,
    /// The token's sealed value.
    pub sealed: Option<String>,
    pub use_limit: Option<i64>,
}

/// The row of a new token.
pub(in crate::store) struct TokenRow {
    digest: Digest,
    kind: TokenKind,
    row: token::ActiveModel,
}

impl TokenRow {
    pub fn new(new: &NewToken<'_>) -> Result<Self> {
        let row = token::ActiveModel {
            id: NotSet,
            digest: Set(new.digest.0.to_vec()),
            kind: Set(new.kind.to_string()),
            grant_id: Set(None),
            spent_at: Set(None),
            sealed: Set(new.sealed.clone()),
            batch: Set(0),
            use_limit: Set(new.use_limit),
            uses: Set(0),
            used_at: Set(None),
            client: Set(new.client.id.0),
            client_epoch: Set(new.client.epoch.0),
            claims: Set(serde_json::to_string(new.claims)?),
            revoked: Set(false),
            expires_at: Set(new.claims.exp.0),
        };
        Ok(Self { digest: new.digest, kind: new.kind, row })
    }

    pub fn in_grant(mut self, grant: Option<GrantId>, batch: i64) -> Self {
        self.row.grant_id = Set(grant.map(|id| id.0));
        self.row.batch = Set(batch);
        self
    }

    pub fn with_uses(mut self, uses: i64) -> Self {
        self.row.uses = Set(uses);
        self
    }

    /// Whether an equal token may already be stored. A retried refresh gets the same new refresh token, and two ID
    /// tokens from the same second can be equal.
    pub fn may_already_be_stored(&self) -> bool {
        matches!(self.kind, TokenKind::Refresh | TokenKind::Id)
    }
}

/// Inserts all rows with one statement that commits by itself. If any row already exists, it inserts none and returns
/// false.
pub(in crate::store) async fn insert_all_or_none(
    pool: &DatabaseConnection,
    rows: &[TokenRow],
) -> Result<bool> {
    let insert = token::Entity::insert_many(rows.iter().map(|token| token.row.clone()));
    match insert.exec_without_returning(pool).await {
        Err(error) if matches!(error.sql_err(), Some(SqlErr::UniqueConstraintViolation(_))) => Ok(false),
        outcome => Ok(outcome.map(|_| true)?),
    }
}

/// Inserts the rows that do not exist yet, with one statement. Returns, for each row, whether it was inserted.
pub(in crate::store) async fn insert_new(
    transaction: &DatabaseTransaction,
    rows: Vec<TokenRow>,
) -> Result<Vec<bool>> {
    if rows.is_empty() {
        return Ok(Vec::new());
    }
    // Of several rows with the same digest, only the first counts as inserted.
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
