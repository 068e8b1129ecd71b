//! Live tokens: those that are listed, counted and exported.

use sea_orm::{
    ColumnTrait, Condition, EntityTrait, ExprTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
    sea_query::Expr,
};

use crate::{
    model::{AccessClaims, Timestamp, TokenKind},
    store::{
        GrantId, RecordBinding, Result, Store, TokenId, TokenUsage,
        db::entity::{grant, token},
        parse_variant,
    },
};

/// A token that is not expired, consumed or revoked. Its grant or its client may still be invalid.
pub struct LiveToken {
    pub id: TokenId,
    pub kind: TokenKind,
    pub grant: Option<GrantId>,
    /// A number that the tokens of one response share.
    pub response_batch: i64,
    pub claims: AccessClaims,
    pub sealed: Option<String>,
    pub usage: Option<TokenUsage>,
    pub used_at: Option<Timestamp>,
}

/// Selects the tokens that are not expired, consumed, used up or individually revoked. Codes are excluded.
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
        response_batch: row.batch,
        claims: serde_json::from_str(&row.claims)?,
        sealed: row.sealed,
        usage: row.use_limit.map(|limit| TokenUsage { limit, count: row.uses }),
        used_at: row.used_at.map(Timestamp),
    })
}

impl Store {
    /// The live tokens of these grants, ordered by id.
    pub async fn tokens_of_grants(&self, grants: &[i64], now: Timestamp) -> Result<Vec<LiveToken>> {
        self.live_tokens(Condition::all().add(token::Column::GrantId.is_in(grants.to_vec())), now).await
    }

    /// The live tokens among `ids`, and the refresh tokens and ID tokens that belong to the access tokens among them,
    /// ordered by id.
    pub async fn tokens_with_related(&self, ids: &[i64], now: Timestamp) -> Result<Vec<LiveToken>> {
        use token::Column;
        let mut tokens = self.live_tokens(Condition::all().add(Column::Id.is_in(ids.to_vec())), now).await?;

        let mut grants = Vec::new();
        let mut batches = Vec::new();
        for token in &tokens {
            if let (TokenKind::Access, Some(grant)) = (token.kind, token.grant) {
                grants.push(grant.0);
                batches.push(token.response_batch);
            }
        }

        let is_refresh_token = Column::Kind.eq(TokenKind::Refresh.to_string());
        let is_id_token = Column::Kind.eq(TokenKind::Id.to_string()).and(Column::Batch.is_in(batches));
        let related = Condition::all()
            .add(Column::GrantId.is_in(grants))
            .add(Column::Id.is_not_in(ids.to_vec()))
            .add(is_refresh_token.or(is_id_token));
        tokens.extend(self.live_tokens(related, now).await?);
        tokens.sort_by_key(|token| token.id.0);
        Ok(tokens)
    }

    async fn live_tokens(&self, condition: Condition, now: Timestamp) -> Result<Vec<LiveToken>> {
        let tokens =
            token::Entity::find().filter(condition).filter(is_live(now)).order_by_asc(token::Column::Id);
        tokens.all(&self.readers).await?.into_iter().map(to_live_token).collect()
    }

    /// Counts the client's stored access and refresh tokens that are live, up to `limit`.
    pub async fn count_live_tokens(
        &self,
        client: RecordBinding,
        limit: u64,
        now: Timestamp,
    ) -> Result<usize> {
        use token::Column;
        let is_grant_of_token = grant::Column::Id.into_expr().eq(Column::GrantId.into_expr());
        let revoked = grant::Entity::find().filter(is_grant_of_token).filter(grant::Column::Revoked.eq(true));
        let live = token::Entity::find()
            .select_only()
            .column(Column::Id)
            .filter(Column::Client.eq(client.id.0))
            .filter(Column::ClientEpoch.eq(client.epoch.0))
            .filter(Column::Kind.ne(TokenKind::Id.to_string()))
            .filter(is_live(now))
            .filter(Expr::exists(revoked.into_query()).not());
        Ok(live.limit(limit).into_tuple::<i64>().all(&self.readers).await?.len())
    }
}
