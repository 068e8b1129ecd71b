//! What one user has given out: their grants and the live tokens of those.

use sea_orm::{
    ColumnTrait, Condition, EntityTrait, ExprTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
    sea_query::Expr,
};

use super::{
    Binding, GrantId, Result, Store, StoredGrant, TokenId, Usage,
    entity::{grant, token},
    from_name,
    grants::to_grant,
};
use crate::model::{AccessClaims, Attribute, Timestamp, TokenKind, UserBinding};

pub struct HeldToken {
    pub id: TokenId,
    pub kind: TokenKind,
    pub grant: Option<GrantId>,
    /// Equal for the tokens of one reply.
    pub batch: i64,
    pub claims: AccessClaims,
    pub sealed: Option<String>,
    pub usage: Option<Usage>,
    pub used_at: Option<Timestamp>,
}

/// Not a code, and not expired, spent, used up or revoked by itself.
pub(super) fn is_live(now: Timestamp) -> Condition {
    use token::Column;
    Condition::all()
        .add(Column::Kind.ne(TokenKind::Code.to_string()))
        .add(Column::Revoked.eq(false))
        .add(Column::SpentAt.is_null())
        .add(Column::ExpiresAt.gt(now.0))
        .add(Column::UseLimit.is_null().or(Column::Uses.into_expr().lt(Column::UseLimit.into_expr())))
}

pub(super) fn to_held(row: token::Model) -> Result<HeldToken> {
    Ok(HeldToken {
        id: TokenId(row.id),
        kind: from_name(row.kind)?,
        grant: row.grant_id.map(GrantId),
        batch: row.batch,
        claims: serde_json::from_str(&row.claims)?,
        sealed: row.sealed,
        usage: row.use_limit.map(|limit| Usage { limit, count: row.uses }),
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

impl Store {
    /// Both by id.
    pub async fn holdings(
        &self,
        user: &UserBinding,
        now: Timestamp,
    ) -> Result<(Vec<StoredGrant>, Vec<HeldToken>)> {
        let grants = grants_of(user, now).order_by_asc(grant::Column::Id).all(&self.readers).await?;
        let ids = grants_of(user, now).select_only().column(grant::Column::Id).into_query();
        let tokens =
            token::Entity::find().filter(token::Column::GrantId.in_subquery(ids)).filter(is_live(now));
        let tokens = tokens.order_by_asc(token::Column::Id).all(&self.readers).await?;
        Ok((
            grants.into_iter().map(to_grant).collect::<Result<_>>()?,
            tokens.into_iter().map(to_held).collect::<Result<_>>()?,
        ))
    }

    /// How many access and refresh tokens of the client are stored and live, up to `most`.
    pub async fn count_tokens(&self, client: Binding, most: u64, now: Timestamp) -> Result<usize> {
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
        attributes: &[Attribute],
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
