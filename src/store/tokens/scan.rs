//! Going through the live tokens that a change may touch.

use std::collections::HashMap;

use sea_orm::{
    ColumnTrait, Condition, EntityTrait, ExprTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
    sea_query::LikeExpr,
};

use super::{
    grants::to_grant,
    live::{is_live, to_live_token},
};
use crate::{
    model::{Timestamp, TokenKind},
    store::{
        GrantId, LiveToken, RecordBinding, Result, Store, StoredGrant,
        db::entity::{grant, token},
    },
};

const PAGE_SIZE: u64 = 1000;

/// The last three may also find tokens that are not meant.
#[derive(Clone, Copy)]
pub enum TokenFilter<'a> {
    OfClient(RecordBinding),
    OfUser(&'a str),
    /// Holds the start of their `sub`.
    OfUserPrefix(&'a str),
    WithScope(&'a str),
    /// Of the grants that it made, and of its users.
    OfPlugin(&'a str),
}

pub struct TokenScanPage {
    /// Access and refresh tokens that are not expired, spent or revoked.
    pub tokens: Vec<(RecordBinding, LiveToken)>,
    /// Theirs, but for those that are revoked.
    pub grants: HashMap<GrantId, StoredGrant>,
}

impl Store {
    /// The page after this token's id. An empty one is the last.
    pub async fn scan_live_tokens(
        &self,
        which: TokenFilter<'_>,
        after: i64,
        now: Timestamp,
    ) -> Result<TokenScanPage> {
        use token::Column;
        let in_grants = |condition| {
            let ids = grant::Entity::find().select_only().column(grant::Column::Id);
            Column::GrantId.in_subquery(ids.filter(Condition::all().add(condition)).into_query())
        };
        // A `%` or `_` in the name only finds more.
        let like = |pattern: String| LikeExpr::new(pattern.replace('\\', "_"));
        let wanted = match which {
            TokenFilter::OfClient(own) => {
                Column::Client.eq(own.id.0).and(Column::ClientEpoch.eq(own.epoch.0))
            }
            TokenFilter::OfUser(sub) => in_grants(grant::Column::UserSub.eq(sub)),
            TokenFilter::OfUserPrefix(start) => {
                in_grants(grant::Column::UserSub.like(like(format!("{start}_%"))))
            }
            TokenFilter::OfPlugin(name) => {
                let made = grant::Column::Terms.like(like(format!("%\"plugin\":\"{name}\"%")));
                in_grants(made.or(grant::Column::UserSub.like(like(format!("{name}:%")))))
            }
            TokenFilter::WithScope(name) => Column::Claims.like(like(format!("%{name}%"))),
        };
        let rows =
            token::Entity::find().filter(is_live(now)).filter(Column::Kind.ne(TokenKind::Id.to_string()));
        let rows = rows.filter(wanted).filter(Column::Id.gt(after)).order_by_asc(Column::Id).limit(PAGE_SIZE);
        let rows = rows.all(&self.readers).await?;
        let ids: Vec<_> = rows.iter().filter_map(|row| row.grant_id).collect();
        let mut grants = Vec::new();
        if !ids.is_empty() {
            let standing = grant::Entity::find().filter(grant::Column::Revoked.eq(false));
            grants = standing.filter(grant::Column::Id.is_in(ids)).all(&self.readers).await?;
        }
        let client = |row: &token::Model| RecordBinding::from_columns(row.client, row.client_epoch);
        Ok(TokenScanPage {
            tokens: rows
                .into_iter()
                .map(|row| Ok((client(&row), to_live_token(row)?)))
                .collect::<Result<_>>()?,
            grants: grants
                .into_iter()
                .map(|row| Ok((GrantId(row.id), to_grant(row)?)))
                .collect::<Result<_>>()?,
        })
    }
}
