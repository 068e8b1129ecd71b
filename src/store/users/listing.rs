//! What one user has given out: their grants, the live tokens of those, and their approvals. A user can have very
//! many, so they are listed by id and read a page at a time.

use sea_orm::{
    ColumnTrait, Condition, EntityTrait, ExprTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
    sea_query::Expr,
};

use super::approvals::to_approval;
use crate::{
    model::{AccessClaims, GrantAttribute, Timestamp, TokenKind, UserBinding},
    store::{
        Approval, ApprovalId, GrantId, RecordBinding, Result, Store, StoredGrant, TokenId, TokenUsage,
        db::entity::{approval, grant, token},
        parse_variant,
        tokens::grants::to_grant,
    },
};

/// What is listed of a user.
#[derive(Clone, Copy)]
pub enum UserItemKind {
    /// The live tokens of these kinds.
    Tokens(&'static [TokenKind]),
    Grants,
    /// The grants that this approval gave.
    GrantsOf(ApprovalId),
    Approvals,
}

pub struct LiveToken {
    pub id: TokenId,
    pub kind: TokenKind,
    pub grant: Option<GrantId>,
    /// Equal for the tokens of one reply.
    pub batch: i64,
    pub claims: AccessClaims,
    pub sealed: Option<String>,
    pub usage: Option<TokenUsage>,
    pub used_at: Option<Timestamp>,
}

/// Not a code, and not expired, spent, used up or revoked by itself.
pub(in crate::store) fn is_live(now: Timestamp) -> Condition {
    use token::Column;
    Condition::all()
        .add(Column::Kind.ne(TokenKind::Code.to_string()))
        .add(Column::Revoked.eq(false))
        .add(Column::SpentAt.is_null())
        .add(Column::ExpiresAt.gt(now.0))
        .add(Column::UseLimit.is_null().or(Column::Uses.into_expr().lt(Column::UseLimit.into_expr())))
}

pub(in crate::store) fn to_live_token(row: token::Model) -> Result<LiveToken> {
    Ok(LiveToken {
        id: TokenId(row.id),
        kind: parse_variant(row.kind)?,
        grant: row.grant_id.map(GrantId),
        batch: row.batch,
        claims: serde_json::from_str(&row.claims)?,
        sealed: row.sealed,
        usage: row.use_limit.map(|limit| TokenUsage { limit, count: row.uses }),
        used_at: row.used_at.map(Timestamp),
    })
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
    /// The first ids above `after`, in order.
    pub async fn list_user_item_ids(
        &self,
        user: &UserBinding,
        holding: UserItemKind,
        after: i64,
        most: u64,
        now: Timestamp,
    ) -> Result<Vec<i64>> {
        match holding {
            UserItemKind::Tokens(kinds) => {
                self.ids(tokens_of(grants_of(user, now), kinds, now), token::Column::Id, after, most).await
            }
            UserItemKind::Grants => self.ids(grants_of(user, now), grant::Column::Id, after, most).await,
            UserItemKind::GrantsOf(approval) => {
                let grants = grants_of(user, now).filter(grant::Column::Approval.eq(approval.0));
                self.ids(grants, grant::Column::Id, after, most).await
            }
            UserItemKind::Approvals => {
                self.ids(approvals_of(user, now), approval::Column::Id, after, most).await
            }
        }
    }

    async fn ids<E: EntityTrait>(
        &self,
        rows: sea_orm::Select<E>,
        id: E::Column,
        after: i64,
        most: u64,
    ) -> Result<Vec<i64>> {
        let ids = rows.select_only().column(id).filter(id.gt(after)).order_by_asc(id).limit(most);
        Ok(ids.into_tuple::<i64>().all(&self.readers).await?)
    }

    pub async fn find_grant_id(&self, public_id: &str) -> Result<Option<i64>> {
        // PostgreSQL takes a NUL for a broken query.
        if public_id.contains('\0') {
            return Ok(None);
        }
        let named = grant::Entity::find().filter(grant::Column::PublicId.eq(public_id));
        Ok(named.select_only().column(grant::Column::Id).into_tuple::<i64>().one(&self.readers).await?)
    }

    /// Those of these grants that are the user's, and are not revoked or expired. By id.
    pub async fn user_grants_by_id(
        &self,
        user: &UserBinding,
        ids: &[i64],
        now: Timestamp,
    ) -> Result<Vec<StoredGrant>> {
        let grants = grants_of(user, now).filter(grant::Column::Id.is_in(ids.to_vec()));
        grants.order_by_asc(grant::Column::Id).all(&self.readers).await?.into_iter().map(to_grant).collect()
    }

    /// Those of these approvals that are the user's, and are not expired. By id.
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

    /// The live tokens of these grants, by id.
    pub async fn tokens_of_grants(&self, grants: &[i64], now: Timestamp) -> Result<Vec<LiveToken>> {
        self.live_tokens(Condition::all().add(token::Column::GrantId.is_in(grants.to_vec())), now).await
    }

    /// Those of these tokens that are live, with the refresh tokens and ID tokens that go with them. By id.
    pub async fn tokens_with_related(&self, ids: &[i64], now: Timestamp) -> Result<Vec<LiveToken>> {
        use token::Column;
        let mut tokens = self.live_tokens(Condition::all().add(Column::Id.is_in(ids.to_vec())), now).await?;
        let (mut grants, mut batches) = (Vec::new(), Vec::new());
        for token in &tokens {
            if let (TokenKind::Access, Some(grant)) = (token.kind, token.grant) {
                grants.push(grant.0);
                batches.push(token.batch);
            }
        }
        let is_refresh_token = Column::Kind.eq(TokenKind::Refresh.to_string());
        let is_id_token = Column::Kind.eq(TokenKind::Id.to_string()).and(Column::Batch.is_in(batches));
        let companions = Condition::all()
            .add(Column::GrantId.is_in(grants))
            .add(Column::Id.is_not_in(ids.to_vec()))
            .add(is_refresh_token.or(is_id_token));
        tokens.extend(self.live_tokens(companions, now).await?);
        tokens.sort_by_key(|token| token.id.0);
        Ok(tokens)
    }

    async fn live_tokens(&self, wanted: Condition, now: Timestamp) -> Result<Vec<LiveToken>> {
        let tokens =
            token::Entity::find().filter(wanted).filter(is_live(now)).order_by_asc(token::Column::Id);
        tokens.all(&self.readers).await?.into_iter().map(to_live_token).collect()
    }

    /// How many access and refresh tokens of the client are stored and live, up to `most`.
    pub async fn count_live_tokens(&self, client: RecordBinding, most: u64, now: Timestamp) -> Result<usize> {
        use token::Column;
        let of_its_grant = grant::Column::Id.into_expr().eq(Column::GrantId.into_expr());
        let revoked = grant::Entity::find().filter(of_its_grant).filter(grant::Column::Revoked.eq(true));
        let live = token::Entity::find()
            .select_only()
            .column(Column::Id)
            .filter(Column::Client.eq(client.id.0))
            .filter(Column::ClientEpoch.eq(client.epoch.0))
            .filter(Column::Kind.ne(TokenKind::Id.to_string()))
            .filter(is_live(now))
            .filter(Expr::exists(revoked.into_query()).not());
        Ok(live.limit(most).into_tuple::<i64>().all(&self.readers).await?.len())
    }

    /// Fails with `Conflict` if its attributes are no longer those of `grant`.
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
