//! Scanning the live tokens that a change to the config may affect.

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

/// Which tokens to scan. The last three variants match by `LIKE` and may find too many tokens, so the caller must
/// check each.
#[derive(Clone, Copy)]
pub enum TokenFilter<'a> {
    OfClient(RecordBinding),
    OfUser(&'a str),
    /// The tokens of the users whose `sub` starts with this text.
    OfUserPrefix(&'a str),
    WithScope(&'a str),
    /// The tokens of the grants that this plugin created, and of the plugin's own users.
    OfPlugin(&'a str),
}

/// One page of a scan.
pub struct TokenScanPage {
    /// The access and refresh tokens that are not expired, consumed or revoked, each with its client.
    pub tokens: Vec<(RecordBinding, LiveToken)>,
    /// The grants of those tokens, except revoked grants.
    pub grants: HashMap<GrantId, StoredGrant>,
}

impl Store {
    /// Reads the page of tokens with ids above `after`. An empty page is the last.
    pub async fn scan_live_tokens(
        &self,
        filter: TokenFilter<'_>,
        after: i64,
        now: Timestamp,
    ) -> Result<TokenScanPage> {
        use token::Column;
        let in_grants = |condition| {
            let ids = grant::Entity::find().select_only().column(grant::Column::Id);
            Column::GrantId.in_subquery(ids.filter(Condition::all().add(condition)).into_query())
        };
        // A `%` or `_` in a name is not escaped, because it can only match more tokens. A backslash is an escape
        // character only on PostgreSQL, so it becomes the wildcard `_`.
        let like = |pattern: String| LikeExpr::new(pattern.replace('\\', "_"));
        let condition = match filter {
            TokenFilter::OfClient(client) => {
                Column::Client.eq(client.id.0).and(Column::ClientEpoch.eq(client.epoch.0))
            }
            TokenFilter::OfUser(sub) => in_grants(grant::Column::UserSub.eq(sub)),
            TokenFilter::OfUserPrefix(prefix) => {
                in_grants(grant::Column::UserSub.like(like(format!("{prefix}_%"))))
            }
            TokenFilter::OfPlugin(name) => {
                let made = grant::Column::Terms.like(like(format!("%\"plugin\":\"{name}\"%")));
                in_grants(made.or(grant::Column::UserSub.like(like(format!("{name}:%")))))
            }
            TokenFilter::WithScope(name) => Column::Claims.like(like(format!("%{name}%"))),
        };

        let rows = token::Entity::find()
            .filter(is_live(now))
            .filter(Column::Kind.ne(TokenKind::Id.to_string()))
            .filter(condition)
            .filter(Column::Id.gt(after))
            .order_by_asc(Column::Id)
            .limit(PAGE_SIZE)
            .all(&self.readers)
            .await?;

        let ids: Vec<_> = rows.iter().filter_map(|row| row.grant_id).collect();
        let mut grants = Vec::new();
        if !ids.is_empty() {
            let unrevoked = grant::Entity::find().filter(grant::Column::Revoked.eq(false));
            grants = unrevoked.filter(grant::Column::Id.is_in(ids)).all(&self.readers).await?;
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
