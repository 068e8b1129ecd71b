//! Approvals: remembered consent. A user has one row for each client that they approved, and one for each whitelist
//! entry that let a client in without asking.
//!
//! A withdrawn approval keeps its row if it has declined scopes, because a whitelist entry would otherwise grant them.

use std::collections::BTreeSet;

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, Condition, ConnectionTrait, EntityTrait, QueryFilter, QueryOrder, QueryTrait,
    sea_query::{Expr, OnConflict},
};

use crate::{
    model::{Epoch, Period, RecordId, RevocationOccasion, Timestamp, UserBinding},
    store::{
        ApprovalId, RecordBinding, Result, Store, StoreError,
        db::entity::{
            approval::{ActiveModel, Column, Entity, Model},
            grant, token,
        },
        declared::tombstones,
        tokens::grants::revoking_grants,
    },
};

/// An approval expires when it has not been used for this long.
pub const APPROVAL_LIFETIME: Period = Period::from_secs(365 * 86_400);
/// The `whitelist` column of a user's own decision. It is not null, because the unique index would not cover null.
const NO_WHITELIST: i64 = 0;
/// The stored form of an empty set of scopes.
const NO_SCOPES: &str = "[]";

/// The scopes that a client may get for a user without asking again.
pub struct Approval {
    pub id: ApprovalId,
    pub user: UserBinding,
    pub client: RecordBinding,
    /// The whitelist entry that gave the approval. `None` if the user gave it.
    pub whitelist: Option<RecordId>,
    pub scopes: BTreeSet<String>,
    /// The scopes that the user unticked. Later authorization requests do not get them, and the user is not asked
    /// about them again. An earlier grant keeps its scopes, also when it is refreshed.
    pub declined_scopes: BTreeSet<String>,
    pub created_at: Timestamp,
    pub used_at: Timestamp,
    pub expires_at: Timestamp,
}

impl Approval {
    pub(in crate::store) fn tombstone_name(&self) -> String {
        tombstones::name_for_approval(self.client.id, self.whitelist.is_some(), &self.user.sub)
    }
}

pub(in crate::store) fn to_approval(row: Model) -> Result<Approval> {
    Ok(Approval {
        id: ApprovalId(row.id),
        user: UserBinding { sub: row.user_sub, epoch: Epoch(row.user_epoch) },
        client: RecordBinding::from_columns(row.client, row.client_epoch),
        whitelist: (row.whitelist != NO_WHITELIST).then_some(RecordId(row.whitelist)),
        scopes: serde_json::from_str(&row.scopes)?,
        declined_scopes: serde_json::from_str(&row.declined_scopes)?,
        created_at: Timestamp(row.created_at),
        used_at: Timestamp(row.used_at),
        expires_at: Timestamp(row.expires_at),
    })
}

pub(in crate::store) fn to_row(approval: &Approval) -> Result<ActiveModel> {
    Ok(ActiveModel {
        id: NotSet,
        user_sub: Set(approval.user.sub.clone()),
        user_epoch: Set(approval.user.epoch.0),
        client: Set(approval.client.id.0),
        client_epoch: Set(approval.client.epoch.0),
        whitelist: Set(approval.whitelist.map_or(NO_WHITELIST, |id| id.0)),
        scopes: Set(serde_json::to_string(&approval.scopes)?),
        declined_scopes: Set(serde_json::to_string(&approval.declined_scopes)?),
        created_at: Set(approval.created_at.0),
        used_at: Set(approval.used_at.0),
        expires_at: Set(approval.expires_at.0),
    })
}

/// The conflict target for the unique index of `approvals`.
pub(in crate::store) fn on_duplicate_approval() -> OnConflict {
    OnConflict::columns([
        Column::UserSub,
        Column::UserEpoch,
        Column::Client,
        Column::ClientEpoch,
        Column::Whitelist,
    ])
}

fn unexpired_for_user(user: &UserBinding, now: Timestamp) -> Condition {
    Condition::all()
        .add(Column::UserSub.eq(&user.sub))
        .add(Column::UserEpoch.eq(user.epoch.0))
        .add(Column::ExpiresAt.gt(now.0))
}

/// Leaves out the rows that remain only for the sake of their declined scopes.
pub(super) fn gives_access() -> Condition {
    Condition::any().add(Column::Scopes.ne(NO_SCOPES)).add(Column::DeclinedScopes.eq(NO_SCOPES))
}

/// Deletes the approvals that match `selection`. One that has declined scopes only loses its allowed scopes.
async fn withdraw(transaction: &impl ConnectionTrait, selection: Condition) -> Result<()> {
    let delete = Entity::delete_many().filter(selection.clone()).filter(Column::DeclinedScopes.eq(NO_SCOPES));
    delete.exec(transaction).await?;
    let clear = Entity::update_many().col_expr(Column::Scopes, Expr::val(NO_SCOPES)).filter(selection);
    clear.exec(transaction).await?;
    Ok(())
}

impl Store {
    /// Finds the approval that the user gave this client. Approvals from whitelist entries are ignored.
    pub async fn find_user_approval(
        &self,
        user: &UserBinding,
        client: RecordBinding,
        now: Timestamp,
    ) -> Result<Option<Approval>> {
        let query = Entity::find()
            .filter(unexpired_for_user(user, now))
            .filter(Column::Client.eq(client.id.0))
            .filter(Column::ClientEpoch.eq(client.epoch.0))
            .filter(Column::Whitelist.eq(NO_WHITELIST));
        query.one(&self.readers).await?.map(to_approval).transpose()
    }

    pub async fn approvals_of_user(&self, user: &UserBinding, now: Timestamp) -> Result<Vec<Approval>> {
        let rows = Entity::find()
            .filter(unexpired_for_user(user, now))
            .order_by_asc(Column::Id)
            .all(&self.readers)
            .await?;
        rows.into_iter().map(to_approval).collect()
    }

    /// Whether any user has authorized this client, either with a remembered approval or for a single grant.
    pub async fn has_any_user_approved(&self, client: RecordBinding) -> Result<bool> {
        let approvals = Entity::find()
            .filter(Column::Client.eq(client.id.0))
            .filter(Column::ClientEpoch.eq(client.epoch.0))
            .filter(gives_access());
        if approvals.one(&self.readers).await?.is_some() {
            return Ok(true);
        }
        let user_tokens = token::Entity::find()
            .filter(token::Column::Client.eq(client.id.0))
            .filter(token::Column::ClientEpoch.eq(client.epoch.0))
            .filter(token::Column::GrantId.is_not_null());
        Ok(user_tokens.one(&self.readers).await?.is_some())
    }

    pub async fn find_approval(&self, id: ApprovalId) -> Result<Option<Approval>> {
        Entity::find_by_id(id.0).one(&self.readers).await?.map(to_approval).transpose()
    }

    /// Stores an approval. Its scopes and its declined scopes replace those of an earlier approval.
    pub async fn upsert_approval(
        &self,
        user: &UserBinding,
        client: RecordBinding,
        whitelist: Option<RecordId>,
        scopes: BTreeSet<String>,
        declined_scopes: BTreeSet<String>,
        now: Timestamp,
    ) -> Result<ApprovalId> {
        let row = to_row(&Approval {
            id: ApprovalId(0),
            user: user.clone(),
            client,
            whitelist,
            scopes,
            declined_scopes,
            created_at: now,
            used_at: now,
            expires_at: now + APPROVAL_LIFETIME,
        })?;
        let replace = on_duplicate_approval()
            .update_columns([Column::Scopes, Column::DeclinedScopes, Column::UsedAt, Column::ExpiresAt])
            .to_owned();
        let mut upsert = Entity::insert(row).on_conflict(replace).into_query();
        upsert.returning_col(Column::Id);
        self.writer
            .write(|transaction| {
                Box::pin(async move {
                    let row = transaction.query_one(&upsert).await?.ok_or(StoreError::Conflict)?;
                    Ok(ApprovalId(row.try_get_by_index(0)?))
                })
            })
            .await
    }

    pub async fn mark_approval_used(&self, id: ApprovalId, now: Timestamp) -> Result<()> {
        let update = Entity::update_many()
            .col_expr(Column::UsedAt, Expr::val(now.0))
            .col_expr(Column::ExpiresAt, Expr::val((now + APPROVAL_LIFETIME).0));
        self.writer.execute(update.filter(Column::Id.eq(id.0)).into_query()).await.map(drop)
    }

    /// Withdraws the user's approvals of a client, and revokes every grant that the user gave it. Each of `approvals`
    /// gets a tombstone. Declined scopes stay declined.
    pub async fn withdraw_access_of_client(
        &self,
        user: &UserBinding,
        client: RecordId,
        approvals: &[Approval],
        now: Timestamp,
    ) -> Result<()> {
        let tombstone_names: Vec<_> = approvals.iter().map(Approval::tombstone_name).collect();
        let selection = Condition::all().add(Column::UserSub.eq(&user.sub)).add(Column::Client.eq(client.0));
        let revoke = revoking_grants(self.revocation_note(RevocationOccasion::AccessWithdrawn)?)
            .filter(grant::Column::UserSub.eq(&user.sub))
            .filter(grant::Column::Client.eq(client.0));
        self.writer
            .write(move |transaction| {
                Box::pin(async move {
                    withdraw(transaction, selection).await?;
                    revoke.exec(transaction).await?;
                    for tombstone in tombstone_names {
                        tombstones::set(transaction, tombstone, now).await?;
                    }
                    Ok(())
                })
            })
            .await
    }

    /// Withdraws an approval and adds its tombstone. If `with_grants` is true, the grants that came from it are revoked
    /// too. Declined scopes stay declined.
    pub async fn withdraw_approval(
        &self,
        approval: &Approval,
        with_grants: bool,
        now: Timestamp,
    ) -> Result<()> {
        let id = approval.id.0;
        let tombstone = approval.tombstone_name();
        let revoke = revoking_grants(self.revocation_note(RevocationOccasion::ApprovalWithdrawn)?);
        self.writer
            .write(move |transaction| {
                Box::pin(async move {
                    withdraw(transaction, Condition::all().add(Column::Id.eq(id))).await?;
                    if with_grants {
                        revoke.filter(grant::Column::Approval.eq(id)).exec(transaction).await?;
                    }
                    tombstones::set(transaction, tombstone, now).await
                })
            })
            .await
    }
}
