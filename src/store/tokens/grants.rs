//! Grants. A grant is the family of tokens that comes from one authorization, through all its refreshes.

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, Condition, DatabaseConnection, DatabaseTransaction, EntityTrait, ExprTrait, QueryFilter,
    QueryOrder, QuerySelect, QueryTrait,
    sea_query::{Expr, Func},
};

use super::insert::{self, TokenRow};
use crate::{
    model::{
        Attribution, Credential, Digest, Epoch, GrantAttribute, GrantTerms, RecordId, RevocationNote,
        RevocationOccasion, Timestamp, UserBinding, random,
    },
    store::{
        ApprovalId, GrantId, NewToken, RecordBinding, Result, Store, StoreError, TokenId,
        db::{
            batch_reader::RowsByKey,
            entity::{declaration, grant, token},
        },
    },
};

/// The column of `grants`, `tokens` and `revocations` that has a revoked row's `RevocationNote`, as JSON.
pub(in crate::store) const REVOKED_BY: &str = "revoked_by";

/// A grant as it is stored.
#[derive(Clone)]
pub struct StoredGrant {
    pub id: GrantId,
    /// The id that the APIs show. It stays the same through refreshes, exports and imports.
    pub public_id: String,
    pub client: RecordBinding,
    /// `None` for a grant that a plugin made for a workload or a client.
    pub user: Option<UserBinding>,
    /// The fingerprint of the local user's password. A grant that was stored without it, such as an imported one,
    /// gets it just before that password changes.
    pub password_fingerprint: Option<Digest>,
    /// The digest of the session whose logout revokes the grant.
    pub session: Option<Digest>,
    pub terms: GrantTerms,
    pub approval: Option<ApprovalId>,
    /// The token from which this grant was derived. The grant is valid only while that token is.
    pub parent_token: Option<TokenId>,
    /// The user can disable the grant, and enable it again.
    pub enabled: bool,
    pub attributes: Vec<GrantAttribute>,
    pub created_at: Timestamp,
    /// When tokens were last issued for the grant.
    pub renewed_at: Timestamp,
    pub expires_at: Timestamp,
}

impl StoredGrant {
    /// A grant that is not stored yet. `Store::issue_in_grant` sets its id and its expiry.
    pub fn new(client: RecordBinding, user: Option<UserBinding>, terms: GrantTerms, now: Timestamp) -> Self {
        Self {
            id: GrantId(0),
            public_id: random::uuid(),
            client,
            user,
            password_fingerprint: None,
            session: None,
            terms,
            approval: None,
            parent_token: None,
            enabled: true,
            attributes: Vec::new(),
            created_at: now,
            renewed_at: now,
            expires_at: now,
        }
    }
}

/// The grant to which new tokens are added.
pub enum TargetGrant {
    New(Box<StoredGrant>),
    Existing(GrantId, Option<TokenToConsume>),
}

/// An authorization code or refresh token that is consumed when the new tokens are issued.
#[derive(Clone, Copy)]
pub struct TokenToConsume {
    pub token: TokenId,
    /// If the token was first used at this time or later, this use counts as a retry and not as a replay.
    pub grace_from: Option<Timestamp>,
}

/// The result of `Store::issue_in_grant`.
#[must_use]
#[derive(PartialEq, Eq)]
pub enum IssueOutcome {
    Done,
    /// The code or refresh token was already consumed. Nothing was issued, and the grant is revoked.
    Replay,
}

/// A `TargetGrant` with its row already built, so that serializing happens outside the transaction.
enum GrantWrite {
    Insert(Box<grant::ActiveModel>),
    Extend(GrantId, Option<TokenToConsume>),
}

impl Store {
    /// Stores new tokens in a grant. The code or refresh token is consumed in the same transaction.
    pub async fn issue_in_grant(
        &self,
        target: TargetGrant,
        new: &[NewToken<'_>],
        now: Timestamp,
    ) -> Result<IssueOutcome> {
        let last_expiry = new.iter().map(|token| token.claims.exp.0).max().unwrap_or(now.0);
        let rows = new.iter().map(TokenRow::new).collect::<Result<Vec<_>>>()?;
        let write = match target {
            TargetGrant::Existing(id, to_consume) => GrantWrite::Extend(id, to_consume),
            TargetGrant::New(grant) => GrantWrite::Insert(Box::new(to_row(&StoredGrant {
                expires_at: Timestamp(last_expiry),
                ..*grant
            })?)),
        };
        self.writer
            .write(move |transaction| Box::pin(issue(transaction, write, rows, last_expiry, now)))
            .await
    }

    pub async fn revoke_grant(&self, id: GrantId) -> Result<()> {
        let revoke = revoking_grants(self.revocation_note(RevocationOccasion::Request)?);
        self.writer.execute(revoke.filter(grant::Column::Id.eq(id.0)).into_query()).await.map(drop)
    }

    /// The newest of the grants that a logout from this session would revoke.
    pub async fn grants_of_session(&self, session: Digest, now: Timestamp) -> Result<Vec<StoredGrant>> {
        const LIMIT: u64 = 500;
        let live = grant::Entity::find()
            .filter(grant::Column::Session.eq(session.0.to_vec()))
            .filter(grant::Column::Revoked.eq(false))
            .filter(grant::Column::ExpiresAt.gt(now.0));
        let rows = live.order_by_desc(grant::Column::Id).limit(LIMIT).all(&self.readers).await?;
        rows.into_iter().map(to_grant).collect()
    }

    /// Finds the row id of the grant with this public id.
    pub async fn find_grant_id(&self, public_id: &str) -> Result<Option<i64>> {
        // PostgreSQL rejects a query with a NUL in it.
        if public_id.contains('\0') {
            return Ok(None);
        }
        let named = grant::Entity::find().filter(grant::Column::PublicId.eq(public_id));
        Ok(named.select_only().column(grant::Column::Id).into_tuple::<i64>().one(&self.readers).await?)
    }

    /// Replaces a grant's attributes, and sets `enabled` if it is given. Fails with `Conflict` if the stored
    /// attributes differ from those in `grant`.
    pub async fn edit_grant(
        &self,
        grant: &StoredGrant,
        enabled: Option<bool>,
        attributes: &[GrantAttribute],
    ) -> Result<()> {
        let mut update = grant::Entity::update_many()
            .col_expr(grant::Column::Attributes, Expr::val(serde_json::to_string(attributes)?))
            .filter(grant::Column::Id.eq(grant.id.0))
            .filter(grant::Column::Attributes.eq(serde_json::to_string(&grant.attributes)?));
        if let Some(enabled) = enabled {
            update = update.col_expr(grant::Column::Enabled, Expr::val(enabled));
        }
        self.writer.update_one(update).await
    }
}

pub(in crate::store) async fn find_by_ids(
    pool: &DatabaseConnection,
    ids: Vec<i64>,
) -> RowsByKey<i64, grant::Model> {
    let rows = grant::Entity::find().filter(grant::Column::Id.is_in(ids)).all(pool).await?;
    Ok(rows.into_iter().map(|row| (row.id, row)).collect())
}

/// Binds the user's grants that have no password fingerprint to the stored password. Call this before a write that
/// may replace the password.
pub(in crate::store) async fn bind_to_stored_password(
    transaction: &DatabaseTransaction,
    user: RecordId,
) -> Result<()> {
    let Some(user) = declaration::Entity::find_by_id(user.0).one(transaction).await? else { return Ok(()) };
    let credentials: Vec<Credential> = serde_json::from_str(&user.credentials)?;
    let Some(password) = credentials.first() else { return Ok(()) };
    grant::Entity::update_many()
        .col_expr(grant::Column::Password, Expr::val(password.fingerprint.0.to_vec()))
        .filter(grant::Column::UserSub.eq(user.name))
        .filter(grant::Column::Password.is_null())
        .exec(transaction)
        .await?;
    Ok(())
}

/// Moves the grants of the `old` session to the `new` session, which replaces it in the browser.
pub(in crate::store) async fn move_to_session(
    transaction: &DatabaseTransaction,
    old: Digest,
    new: Digest,
) -> Result<()> {
    grant::Entity::update_many()
        .col_expr(grant::Column::Session, Expr::val(new.0.to_vec()))
        .filter(grant::Column::Session.eq(old.0.to_vec()))
        .exec(transaction)
        .await?;
    Ok(())
}

/// Revokes the grants that end with this session. The session's row need not exist, because grants can outlive its
/// expiry.
pub(in crate::store) async fn revoke_for_session(
    transaction: &DatabaseTransaction,
    session: Digest,
    note: String,
) -> Result<()> {
    revoking_grants(note).filter(grant::Column::Session.eq(session.0.to_vec())).exec(transaction).await?;
    Ok(())
}

/// The statement that revokes grants. The caller adds the condition. A revoked grant keeps its first note.
pub(in crate::store) fn revoking_grants(note: String) -> sea_orm::UpdateMany<grant::Entity> {
    grant::Entity::update_many()
        .col_expr(grant::Column::Revoked, Expr::val(true))
        .col_expr(REVOKED_BY, Expr::val(note))
        .filter(grant::Column::Revoked.eq(false))
}

async fn issue(
    transaction: &DatabaseTransaction,
    write: GrantWrite,
    rows: Vec<TokenRow>,
    last_expiry: i64,
    now: Timestamp,
) -> Result<IssueOutcome> {
    let id = match write {
        GrantWrite::Insert(row) => {
            GrantId(grant::Entity::insert(*row).exec(transaction).await?.last_insert_id)
        }
        GrantWrite::Extend(id, to_consume) => {
            if let Some(to_consume) = to_consume
                && !consume_token(transaction, to_consume, last_expiry, now).await?
            {
                let attribution = Attribution::without_actor(now);
                let note = RevocationNote { occasion: RevocationOccasion::Replay, attribution };
                let revoke = revoking_grants(serde_json::to_string(&note)?);
                revoke.filter(grant::Column::Id.eq(id.0)).exec(transaction).await?;
                return Ok(IssueOutcome::Replay);
            }
            grant::Entity::update_many()
                .col_expr(grant::Column::RenewedAt, Expr::val(now.0))
                .col_expr(grant::Column::ExpiresAt, sql_greatest(grant::Column::ExpiresAt, last_expiry))
                .filter(grant::Column::Id.eq(id.0))
                .exec(transaction)
                .await?;
            id
        }
    };

    // The tokens of one response share this number, by which the APIs find the ID token of an access token.
    let batch = rand::random::<u32>().into();
    let rows: Vec<_> = rows.into_iter().map(|row| row.in_grant(Some(id), batch)).collect();
    let may_exist: Vec<_> = rows.iter().map(TokenRow::may_already_be_stored).collect();
    let inserted = insert::insert_new(transaction, rows).await?;
    let all_stored = inserted.into_iter().zip(may_exist).all(|(inserted, may_exist)| inserted || may_exist);
    if all_stored { Ok(IssueOutcome::Done) } else { Err(StoreError::DuplicateToken) }
}

/// Marks a code or refresh token as used, and returns false if this use is a replay.
///
/// One conditional write decides every race. The row is then kept until `keep_until`, when the new tokens expire, so
/// that a replay can revoke them for as long as they are valid.
async fn consume_token(
    transaction: &DatabaseTransaction,
    to_consume: TokenToConsume,
    keep_until: i64,
    now: Timestamp,
) -> Result<bool> {
    use token::Column;
    let usable = Condition::any()
        .add(Column::SpentAt.is_null())
        .add_option(to_consume.grace_from.map(|from| Column::SpentAt.gte(from.0)));
    let update = token::Entity::update_many()
        .col_expr(Column::SpentAt, Func::coalesce([Expr::col(Column::SpentAt), Expr::val(now.0)]).into())
        .col_expr(Column::ExpiresAt, sql_greatest(Column::ExpiresAt, keep_until))
        .filter(Column::Id.eq(to_consume.token.0))
        .filter(usable);
    Ok(update.exec(transaction).await?.rows_affected == 1)
}

/// The SQL for the greater of `column` and `value`, which works on both databases.
pub(in crate::store) fn sql_greatest(column: impl ColumnTrait, value: i64) -> Expr {
    Expr::case(Expr::col(column).lt(value), value).finally(Expr::col(column)).into()
}

fn to_digest(column: Vec<u8>) -> Result<Digest> {
    column.try_into().map(Digest).map_err(|_| StoreError::Unreadable("a digest with the wrong length".into()))
}

pub(in crate::store) fn to_grant(row: grant::Model) -> Result<StoredGrant> {
    let user = if row.user_sub.is_empty() {
        None
    } else {
        Some(UserBinding { sub: row.user_sub, epoch: Epoch(row.user_epoch) })
    };
    Ok(StoredGrant {
        id: GrantId(row.id),
        public_id: row.public_id,
        client: RecordBinding::from_columns(row.client, row.client_epoch),
        user,
        password_fingerprint: row.password.map(to_digest).transpose()?,
        session: row.session.map(to_digest).transpose()?,
        terms: serde_json::from_str(&row.terms)?,
        approval: row.approval.map(ApprovalId),
        parent_token: row.parent_token.map(TokenId),
        enabled: row.enabled,
        attributes: serde_json::from_str(&row.attributes)?,
        created_at: Timestamp(row.created_at),
        renewed_at: Timestamp(row.renewed_at),
        expires_at: Timestamp(row.expires_at),
    })
}

pub(in crate::store) fn to_row(grant: &StoredGrant) -> Result<grant::ActiveModel> {
    Ok(grant::ActiveModel {
        id: NotSet,
        public_id: Set(grant.public_id.clone()),
        client: Set(grant.client.id.0),
        client_epoch: Set(grant.client.epoch.0),
        user_sub: Set(grant.user.as_ref().map(|user| user.sub.clone()).unwrap_or_default()),
        user_epoch: Set(grant.user.as_ref().map_or(0, |user| user.epoch.0)),
        password: Set(grant.password_fingerprint.map(|digest| digest.0.to_vec())),
        session: Set(grant.session.map(|digest| digest.0.to_vec())),
        terms: Set(serde_json::to_string(&grant.terms)?),
        approval: Set(grant.approval.map(|id| id.0)),
        parent_token: Set(grant.parent_token.map(|id| id.0)),
        enabled: Set(grant.enabled),
        attributes: Set(serde_json::to_string(&grant.attributes)?),
        revoked: Set(false),
        created_at: Set(grant.created_at.0),
        renewed_at: Set(grant.renewed_at.0),
        expires_at: Set(grant.expires_at.0),
    })
}
