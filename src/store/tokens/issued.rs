//! Finding and revoking issued tokens. A token is found by its keyed digest.

use sea_orm::{
    ColumnTrait, DatabaseConnection, EntityTrait, ExprTrait, FromQueryResult, QueryFilter, QuerySelect,
    QueryTrait, Select, SelectModel, Selector,
    sea_query::{Expr, OnConflict, Query},
};

use super::{
    grants::{REVOKED_BY, to_grant},
    insert::TokenRow,
};
use crate::{
    model::{AccessClaims, Digest, RevocationOccasion, Timestamp, TokenKind},
    store::{
        NewToken, RecordBinding, Result, Store, StoredGrant, TokenId,
        db::{
            batch_reader::{RowsByKey, without_nul},
            entity::{declaration, revocation, token},
        },
        parse_variant,
    },
};

/// The limit and the count of a token with a usage limit.
#[derive(Clone, Copy)]
pub struct TokenUsage {
    pub limit: i64,
    pub count: i64,
}

/// A token's row, with its grant and its revocation status.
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

/// Whether a token is still valid according to the database. The caller must check its expiry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RevocationStatus {
    Active,
    /// The token or its grant is revoked.
    Revoked,
    /// The token's client is retired or disabled, or has a new epoch.
    ClientInvalid,
}

/// A token's row, and whether its client has the same epoch and is neither retired nor disabled. One query reads
/// both.
#[derive(Clone, FromQueryResult)]
pub(in crate::store) struct TokenWithClientStatus {
    #[sea_orm(nested)]
    token: token::Model,
    is_client_valid: bool,
}

impl Store {
    /// Stores a token that belongs to no grant.
    pub async fn insert_token_without_grant(&self, new: &NewToken<'_>) -> Result<()> {
        self.writer.insert_token(TokenRow::new(new)?).await
    }

    pub async fn find_token(&self, digest: Digest) -> Result<Option<StoredToken>> {
        self.with_grant_and_status(self.batch_readers.tokens.find(digest).await?).await
    }

    pub async fn find_token_by_id(&self, id: TokenId) -> Result<Option<StoredToken>> {
        let found = tokens_where(token::Column::Id.eq(id.0)).all(&self.readers).await?;
        self.with_grant_and_status(found.into_iter().next()).await
    }

    /// Completes a token's row with its grant and its status.
    async fn with_grant_and_status(
        &self,
        found: Option<TokenWithClientStatus>,
    ) -> Result<Option<StoredToken>> {
        let Some(TokenWithClientStatus { token, is_client_valid }) = found else { return Ok(None) };
        let grant = match token.grant_id {
            None => None,
            Some(id) => match self.batch_readers.grants.find(id).await? {
                // The sweeper deleted the grant before its tokens.
                None => return Ok(None),
                grant => grant,
            },
        };
        let is_revoked = token.revoked || grant.as_ref().is_some_and(|grant| grant.revoked);
        Ok(Some(StoredToken {
            id: TokenId(token.id),
            kind: parse_variant(token.kind)?,
            spent_at: token.spent_at.map(Timestamp),
            usage: token.use_limit.map(|limit| TokenUsage { limit, count: token.uses }),
            client: RecordBinding::from_columns(token.client, token.client_epoch),
            claims: serde_json::from_str(&token.claims)?,
            status: status_from(is_revoked, is_client_valid),
            grant: grant.map(to_grant).transpose()?,
        }))
    }

    /// The status of a JWT that has no row.
    pub async fn status_of_unstored_jwt(&self, client: RecordBinding, jti: &str) -> Result<RevocationStatus> {
        let (revocation, is_client_valid) = tokio::try_join!(
            self.batch_readers.revocations.find(jti.to_owned()),
            self.is_in_service(client)
        )?;
        Ok(status_from(revocation.is_some(), is_client_valid))
    }

    /// Whether a client or local user is neither retired nor disabled, and still has this epoch, according to the
    /// database.
    pub async fn is_in_service(&self, owner: RecordBinding) -> Result<bool> {
        Ok(self.batch_readers.epochs.find(owner.id.0).await? == Some(owner.epoch.0))
    }

    /// Revokes a stored token. Its row stays until it expires, so that no token format can issue the same value
    /// again.
    pub async fn revoke_token(&self, id: TokenId) -> Result<()> {
        let update = token::Entity::update_many()
            .col_expr(token::Column::Revoked, Expr::val(true))
            .col_expr(REVOKED_BY, Expr::val(self.revocation_note(RevocationOccasion::Request)?))
            .filter(token::Column::Id.eq(id.0))
            .filter(token::Column::Revoked.eq(false));
        self.writer.execute(update.into_query()).await.map(drop)
    }

    /// Revokes a JWT that has no row.
    pub async fn revoke_jti(&self, jti: String, expires: Timestamp) -> Result<()> {
        let note = self.revocation_note(RevocationOccasion::Request)?;
        let insert = Query::insert()
            .into_table(revocation::Entity)
            .columns(["jti", "expires_at", REVOKED_BY])
            .values_panic([Expr::val(jti), Expr::val(expires.0), Expr::val(note)])
            .on_conflict(OnConflict::column(revocation::Column::Jti).do_nothing().to_owned())
            .to_owned();
        self.writer.execute(insert).await.map(drop)
    }
}

fn status_from(revoked: bool, is_client_valid: bool) -> RevocationStatus {
    match (revoked, is_client_valid) {
        (true, _) => RevocationStatus::Revoked,
        (false, false) => RevocationStatus::ClientInvalid,
        (false, true) => RevocationStatus::Active,
    }
}

/// Selects the ids of the declared objects that are in service: neither disabled nor retired.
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
        .expr_as(Expr::exists(owner.into_query()), "is_client_valid")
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
