//! Listing one user's grants, tokens and approvals. A user can have very many, so the ids are listed first and the
//! rows are read a page at a time.

use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait};

use super::approvals::{gives_access, to_approval};
use crate::{
    model::{Timestamp, TokenKind, UserBinding},
    store::{
        Approval, ApprovalId, Result, Store, StoredGrant,
        db::entity::{approval, grant, token},
        tokens::{grants::to_grant, live::is_live},
    },
};

/// Which of a user's items to list.
#[derive(Clone, Copy)]
pub enum UserItemKind {
    /// The live tokens of these kinds.
    Tokens(&'static [TokenKind]),
    Grants,
    /// The grants that came from this approval.
    GrantsFromApproval(ApprovalId),
    Approvals,
}

fn grants_of(user: &UserBinding, now: Timestamp) -> sea_orm::Select<grant::Entity> {
    grant::Entity::find()
        .filter(grant::Column::UserSub.eq(&user.sub))
        .filter(grant::Column::UserEpoch.eq(user.epoch.0))
        .filter(grant::Column::Revoked.eq(false))
        .filter(grant::Column::ExpiresAt.gt(now.0))
}

fn approvals_of(user: &UserBinding, now: Timestamp) -> sea_orm::Select<approval::Entity> {
    approval::Entity::find()
        .filter(approval::Column::UserSub.eq(&user.sub))
        .filter(approval::Column::UserEpoch.eq(user.epoch.0))
        .filter(approval::Column::ExpiresAt.gt(now.0))
        .filter(gives_access())
}

/// The live tokens of these kinds that belong to one of the grants.
fn tokens_of(
    grants: sea_orm::Select<grant::Entity>,
    kinds: &[TokenKind],
    now: Timestamp,
) -> sea_orm::Select<token::Entity> {
    token::Entity::find()
        .filter(
            token::Column::GrantId.in_subquery(grants.select_only().column(grant::Column::Id).into_query()),
        )
        .filter(token::Column::Kind.is_in(kinds.iter().map(ToString::to_string)))
        .filter(is_live(now))
}

impl Store {
    /// Lists up to `limit` ids above `after`, in order.
    pub async fn list_user_item_ids(
        &self,
        user: &UserBinding,
        kind: UserItemKind,
        after: i64,
        limit: u64,
        now: Timestamp,
    ) -> Result<Vec<i64>> {
        match kind {
            UserItemKind::Tokens(kinds) => {
                self.page_of_ids(tokens_of(grants_of(user, now), kinds, now), token::Column::Id, after, limit)
                    .await
            }
            UserItemKind::Grants => {
                self.page_of_ids(grants_of(user, now), grant::Column::Id, after, limit).await
            }
            UserItemKind::GrantsFromApproval(approval) => {
                let grants = grants_of(user, now).filter(grant::Column::Approval.eq(approval.0));
                self.page_of_ids(grants, grant::Column::Id, after, limit).await
            }
            UserItemKind::Approvals => {
                self.page_of_ids(approvals_of(user, now), approval::Column::Id, after, limit).await
            }
        }
    }

    async fn page_of_ids<E: EntityTrait>(
        &self,
        rows: sea_orm::Select<E>,
        id: E::Column,
        after: i64,
        limit: u64,
    ) -> Result<Vec<i64>> {
        let ids = rows.select_only().column(id).filter(id.gt(after)).order_by_asc(id).limit(limit);
        Ok(ids.into_tuple::<i64>().all(&self.readers).await?)
    }

    /// The grants among `ids` that belong to the user and are not revoked or expired, ordered by id.
    pub async fn user_grants_by_id(
        &self,
        user: &UserBinding,
        ids: &[i64],
        now: Timestamp,
    ) -> Result<Vec<StoredGrant>> {
        let grants = grants_of(user, now).filter(grant::Column::Id.is_in(ids.to_vec()));
        grants.order_by_asc(grant::Column::Id).all(&self.readers).await?.into_iter().map(to_grant).collect()
    }

    /// The approvals among `ids` that belong to the user and are not expired, ordered by id.
    pub async fn user_approvals_by_id(
        &self,
        user: &UserBinding,
        ids: &[i64],
        now: Timestamp,
    ) -> Result<Vec<Approval>> {
        let approvals = approvals_of(user, now).filter(approval::Column::Id.is_in(ids.to_vec()));
        approvals
            .order_by_asc(approval::Column::Id)
            .all(&self.readers)
            .await?
            .into_iter()
            .map(to_approval)
            .collect()
    }
}
