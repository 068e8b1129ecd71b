//! Issued tokens and revocations. A token is found by its keyed digest, and its value is sealed.

use std::collections::HashSet;

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, ConnectionTrait, DatabaseConnection, DatabaseTransaction, EntityTrait, ExprTrait,
    FromQueryResult, QueryFilter, QuerySelect, QueryTrait, Select, SelectModel, Selector, SqlErr,
    sea_query::{Expr, OnConflict},
};

use super::grants::to_grant;
use crate::{
    model::{AccessClaims, Digest, Epoch, Record, RecordId, Timestamp, TokenKind},
    store::{
        GrantId, Result, Store, StoredGrant,
        db::{
            batch_reader::{RowsByKey, without_nul},
            entity::{declaration, revocation, token},
        },
        parse_variant,
    },
};

/// The owner that a token lives and dies with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecordBinding {
    pub id: RecordId,
    pub epoch: Epoch,
}

impl RecordBinding {
    pub fn of(record: &Record) -> Self {
        Self { id: record.id, epoch: record.epoch }
    }

    pub(in crate::store) fn from_columns(id: i64, epoch: i64) -> Self {
        Self { id: RecordId(id), epoch: Epoch(epoch) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TokenId(pub i64);

/// Of a token with a usage limit.
#[derive(Clone, Copy)]
pub struct TokenUsage {
    pub limit: i64,
    pub count: i64,
}

pub struct NewToken<'a> {
    pub kind: TokenKind,
    pub digest: Digest,
    pub client: RecordBinding,
    pub claims: &'a AccessClaims,
    pub sealed: Option<String>,
    pub use_limit: Option<i64>,
}

pub struct StoredToken {
    pub id: TokenId,
    pub kind: TokenKind,
    pub grant: Option<StoredGrant>,
    pub spent_at: Option<Timestamp>,
    pub usage: Option<TokenUsage>,
    pub client: RecordBinding,
    pub claims: AccessClaims,
    pub status: RevocationStatus,
}

/// What the database says of a token at this moment. Expiry is the caller's to check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RevocationStatus {
    Active,
    Revoked,
    /// Its client is retired or disabled, or has drawn a new epoch.
    ClientInvalid,
}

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
        (self.row.grant_id, self.row.batch) = (Set(grant.map(|id| id.0)), Set(batch));
        self
    }

    pub fn with_uses(mut self, times: i64) -> Self {
        self.row.uses = Set(times);
        self
    }

    /// A retry is given the same successor, and two ID tokens of one second can be equal.
    pub fn may_repeat(&self) -> bool {
        matches!(self.kind, TokenKind::Refresh | TokenKind::Id)
    }
}

#[derive(Clone, FromQueryResult)]
pub(in crate::store) struct TokenWithClientStatus {
    #[sea_orm(nested)]
    token: token::Model,
    client_stands: bool,
}

impl Store {
    /// For a token that belongs to no grant.
    pub async fn insert_token(&self, new: &NewToken<'_>) -> Result<()> {
        self.writer.insert_token(TokenRow::new(new)?).await
    }

    pub async fn find_token(&self, digest: Digest) -> Result<Option<StoredToken>> {
        self.load_grant_of(self.batch_readers.tokens.find(digest).await?).await
    }

    pub async fn find_token_by_id(&self, id: TokenId) -> Result<Option<StoredToken>> {
        let found = tokens_where(token::Column::Id.eq(id.0)).all(&self.readers).await?;
        self.load_grant_of(found.into_iter().next()).await
    }

    async fn load_grant_of(&self, found: Option<TokenWithClientStatus>) -> Result<Option<StoredToken>> {
        let Some(TokenWithClientStatus { token, client_stands }) = found else { return Ok(None) };
        let grant = match token.grant_id {
            None => None,
            Some(id) => match self.batch_readers.grants.find(id).await? {
                // Swept ahead of its tokens.
                None => return Ok(None),
                grant => grant,
            },
        };
        Ok(Some(StoredToken {
            id: TokenId(token.id),
            kind: parse_variant(token.kind)?,
            spent_at: token.spent_at.map(Timestamp),
            usage: token.use_limit.map(|limit| TokenUsage { limit, count: token.uses }),
            client: RecordBinding::from_columns(token.client, token.client_epoch),
            claims: serde_json::from_str(&token.claims)?,
            status: status_from(
                token.revoked || grant.as_ref().is_some_and(|grant| grant.revoked),
                client_stands,
            ),
            grant: grant.map(to_grant).transpose()?,
        }))
    }

    /// The standing of a token that has no row.
    pub async fn revocation_status(&self, client: RecordBinding, jti: &str) -> Result<RevocationStatus> {
        let (revocation, client_stands) = tokio::try_join!(
            self.batch_readers.revocations.find(jti.to_owned()),
            self.is_in_service(client)
        )?;
        Ok(status_from(revocation.is_some(), client_stands))
    }

    /// Whether a declared object is in service and still in this epoch, by the database's word.
    pub async fn is_in_service(&self, owner: RecordBinding) -> Result<bool> {
        Ok(self.batch_readers.epochs.find(owner.id.0).await? == Some(owner.epoch.0))
    }

    /// The row stays until it expires, so that no format can mint the same value into life again.
    pub async fn revoke_token(&self, id: TokenId) -> Result<()> {
        let update = token::Entity::update_many()
            .col_expr(token::Column::Revoked, Expr::val(true))
            .filter(token::Column::Id.eq(id.0));
        self.writer.execute(update.into_query()).await.map(drop)
    }

    pub async fn revoke_jti(&self, jti: String, expires: Timestamp) -> Result<()> {
        let row = revocation::ActiveModel { jti: Set(jti), expires_at: Set(expires.0) };
        let insert = revocation::Entity::insert(row)
            .on_conflict(OnConflict::column(revocation::Column::Jti).do_nothing().to_owned());
        self.writer.execute(insert.into_query()).await.map(drop)
    }
}

fn status_from(revoked: bool, client_stands: bool) -> RevocationStatus {
    match (revoked, client_stands) {
        (true, _) => RevocationStatus::Revoked,
        (false, false) => RevocationStatus::ClientInvalid,
        (false, true) => RevocationStatus::Active,
    }
}

fn in_service() -> Select<declaration::Entity> {
    use declaration::Column;
    let all = declaration::Entity::find().select_only().column(Column::Id);
    all.filter(Column::Disabled.eq(false)).filter(Column::UndoUntil.is_null())
}

fn tokens_where(condition: Expr) -> Selector<SelectModel<TokenWithClientStatus>> {
    let owner = in_service()
        .filter(declaration::Column::Id.into_expr().eq(token::Column::Client.into_expr()))
        .filter(declaration::Column::Epoch.into_expr().eq(token::Column::ClientEpoch.into_expr()));
    token::Entity::find()
        .expr_as(Expr::exists(owner.into_query()), "client_stands")
        .filter(condition)
        .into_model()
}

pub(in crate::store) async fn find_by_digests(
    pool: &DatabaseConnection,
    digests: Vec<Digest>,
) -> RowsByKey<Digest, TokenWithClientStatus> {
    let wanted = token::Column::Digest.is_in(digests.iter().map(|digest| digest.0.to_vec()));
    let rows = tokens_where(wanted).all(pool).await?.into_iter();
    Ok(rows.filter_map(|row| Some((Digest(row.token.digest[..].try_into().ok()?), row))).collect())
}

pub(in crate::store) async fn find_revoked_jtis(
    pool: &DatabaseConnection,
    jtis: Vec<String>,
) -> RowsByKey<String, ()> {
    let rows =
        revocation::Entity::find().filter(revocation::Column::Jti.is_in(without_nul(jtis))).all(pool).await?;
    Ok(rows.into_iter().map(|row| (row.jti, ())).collect())
}

pub(in crate::store) async fn epochs_in_service(
    pool: &DatabaseConnection,
    ids: Vec<i64>,
) -> RowsByKey<i64, i64> {
    let wanted = in_service().column(declaration::Column::Epoch).filter(declaration::Column::Id.is_in(ids));
    Ok(wanted.into_tuple().all(pool).await?.into_iter().collect())
}

/// One statement that commits by itself. `false` if a row is not new, and then none is inserted.
pub(in crate::store) async fn insert_all(pool: &DatabaseConnection, rows: &[TokenRow]) -> Result<bool> {
    let insert = token::Entity::insert_many(rows.iter().map(|token| token.row.clone()));
    match insert.exec_without_returning(pool).await {
        Err(error) if matches!(error.sql_err(), Some(SqlErr::UniqueConstraintViolation(_))) => Ok(false),
        outcome => Ok(outcome.map(|_| true)?),
    }
}

/// One statement for all rows. Says of each whether it was new.
pub(in crate::store) async fn insert_new(
    transaction: &DatabaseTransaction,
    rows: Vec<TokenRow>,
) -> Result<Vec<bool>> {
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
