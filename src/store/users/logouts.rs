//! The queue of back-channel logouts: the clients to notify when a session ends.
//!
//! The write that ends a session also makes its rows due, so a restart loses no notification.

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, Condition, ConnectionTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
    sea_query::{Expr, OnConflict},
};

use crate::{
    model::{ObjectKind, Period, RecordId, Timestamp},
    store::{
        Result, Store,
        db::entity::{declaration, logout, session},
        tokens::grants::sql_greatest,
    },
};

/// How long a logout is kept after its retry is due, in case no server is running then.
const OVERDUE_RETENTION: Period = Period::from_secs(86_400);

/// A client to notify when a session ends.
pub struct BackchannelLogout {
    pub session_id: String,
    pub client: RecordId,
    pub user_sub: String,
    /// The `sub` by which the client knows the user.
    pub sub_known_to_client: String,
}

/// A back-channel logout that should be sent now.
pub struct DueLogout {
    id: i64,
    /// The number of earlier attempts.
    pub attempts: i64,
    pub logout: BackchannelLogout,
}

impl Store {
    /// Records that a client must be notified when the session ends.
    pub async fn register_logout(&self, new: BackchannelLogout, expires: Timestamp) -> Result<()> {
        use logout::Column;
        let row = logout::ActiveModel {
            id: NotSet,
            session: Set(new.session_id),
            client: Set(new.client.0),
            user_sub: Set(new.user_sub),
            known_as: Set(new.sub_known_to_client),
            due_at: Set(None),
            attempts: Set(0),
            expires_at: Set(expires.0),
        };
        let renew = OnConflict::columns([Column::Session, Column::Client])
            .update_columns([Column::KnownAs, Column::ExpiresAt])
            .to_owned();
        self.writer.execute(logout::Entity::insert(row).on_conflict(renew).into_query()).await.map(drop)
    }

    /// Lists the due logouts, first attempts first. Those for the clients in `except` are skipped.
    pub async fn due_logouts(
        &self,
        now: Timestamp,
        except: Vec<RecordId>,
        limit: u64,
    ) -> Result<Vec<DueLogout>> {
        use logout::Column;
        let due = logout::Entity::find()
            .filter(Column::DueAt.lte(now.0))
            .filter(Column::Client.is_not_in(except.into_iter().map(|id| id.0)))
            .order_by_asc(Column::DueAt);
        let rows = due.limit(limit).all(&self.readers).await?.into_iter().map(|row| DueLogout {
            id: row.id,
            attempts: row.attempts,
            logout: BackchannelLogout {
                session_id: row.session,
                client: RecordId(row.client),
                user_sub: row.user_sub,
                sub_known_to_client: row.known_as,
            },
        });
        Ok(rows.collect())
    }

    /// Claims a logout for one attempt. If replicas race, exactly one gets `true`. The logout is due again at `retry`
    /// unless that replica deletes it.
    pub async fn claim_logout(&self, due: &DueLogout, retry: Timestamp) -> Result<bool> {
        use logout::Column;
        let update = logout::Entity::update_many()
            .col_expr(Column::DueAt, Expr::val(retry.0))
            .col_expr(Column::Attempts, Expr::val(due.attempts + 1))
            .col_expr(Column::ExpiresAt, sql_greatest(Column::ExpiresAt, (retry + OVERDUE_RETENTION).0))
            .filter(Column::Id.eq(due.id))
            .filter(Column::Attempts.eq(due.attempts));
        Ok(self.writer.execute(update.into_query()).await? == 1)
    }

    pub async fn delete_logout(&self, due: &DueLogout) -> Result<()> {
        let delete = logout::Entity::delete_many().filter(logout::Column::Id.eq(due.id));
        self.writer.execute(delete.into_query()).await.map(drop)
    }
}

/// Keeps a session's logouts until `until`, because the session has been renewed.
pub(in crate::store) async fn extend_logout_expiry(
    database: &impl ConnectionTrait,
    session_id: &str,
    until: Timestamp,
) -> Result<()> {
    let of_session = logout::Entity::update_many().filter(logout::Column::Session.eq(session_id));
    Ok(of_session.col_expr(logout::Column::ExpiresAt, Expr::val(until.0)).exec(database).await.map(drop)?)
}

/// Makes the selected logouts due, because their sessions have ended.
pub(in crate::store) async fn make_logouts_due(
    database: &impl ConnectionTrait,
    condition: impl Into<Condition>,
) -> Result<()> {
    let waiting =
        logout::Entity::update_many().filter(logout::Column::DueAt.is_null()).filter(condition.into());
    // The time 0 is due at once, and sorts before every retry.
    Ok(waiting.col_expr(logout::Column::DueAt, Expr::val(0_i64)).exec(database).await.map(drop)?)
}

/// Makes the logouts due for the users that this generation retired.
///
/// A session whose clients are notified is deleted, so that it stays ended after a revert. Other sessions become
/// valid again if their user returns.
pub(in crate::store) async fn make_due_for_retired(
    database: &impl ConnectionTrait,
    generation: i64,
) -> Result<()> {
    use declaration::Column;
    let retired = declaration::Entity::find()
        .select_only()
        .column(Column::Name)
        .filter(Column::Generation.eq(generation))
        .filter(Column::Kind.eq(ObjectKind::User.to_string()))
        .filter(Column::UndoUntil.is_not_null());
    let of_retired = logout::Column::UserSub.in_subquery(retired.clone().into_query());
    let notified =
        logout::Entity::find().select_only().column(logout::Column::Session).filter(of_retired.clone());
    session::Entity::delete_many()
        .filter(session::Column::UserSub.in_subquery(retired.into_query()))
        .filter(session::Column::PublicId.in_subquery(notified.into_query()))
        .exec(database)
        .await?;
    make_logouts_due(database, of_retired).await
}
