//! The audit trail. Each event is written in the transaction of the change that it records.

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, Condition, ConnectionTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
    sea_query::{Expr, ExprTrait, Func},
};

use crate::{
    model::Timestamp,
    store::{
        ROWS_PER_STATEMENT, Result, Store,
        db::{
            entity::audit_event::{ActiveModel, Column, Entity, Model},
            search::{contains_each_word, search_text, unfolded_contains_each_word},
        },
    },
    telemetry::{Actor, AuditEvent},
};

/// Which audit events to list. An event must match `text` and `user`, if they are given.
pub struct AuditFilter<'f> {
    /// Selects the events that contain each of its words.
    pub text: Option<&'f str>,
    /// The `sub`s of the users whom `text` names. Their events match too, also those from before they had that name.
    pub users_named_by_text: Vec<String>,
    /// Selects the events about the user with this `sub`.
    pub user: Option<&'f str>,
}

/// Selects what was done to a user, and what that user did.
fn involves_user(sub: &str) -> Condition {
    // NUL is replaced because PostgreSQL rejects it.
    let sub = sub.replace('\0', "\u{fffd}");
    let revokes_all_tokens =
        Condition::all().add(Column::Action.eq("tokens.revoke")).add(Column::Detail.eq("everybody"));
    Condition::any()
        .add(Column::UserSub.eq(&sub))
        .add(Column::Actor.eq(&sub))
        .add(revokes_all_tokens)
        .add(is_from_earlier_version().add(target_or_detail_names_user(&sub)))
}

/// Selects the events that a version without the columns `findable_by` and `user_sub` wrote.
fn is_from_earlier_version() -> Condition {
    Condition::all().add(Column::FindableBy.eq(""))
}

/// Selects the events about a user by the places where an earlier version put the `sub`.
fn target_or_detail_names_user(sub: &str) -> Condition {
    let target_is_a_user = Condition::any()
        .add(Column::Action.starts_with("user."))
        .add(Column::Action.is_in(["tokens.revoke", "secret.import"]).and(Column::Detail.eq("user")))
        .add(Column::Action.eq("secret.show").and(Column::Detail.eq("password")));
    let in_target = Condition::all().add(Column::Target.eq(sub)).add(target_is_a_user);

    // The detail of a revoked token ends with the `sub`. `LIKE` cannot test that, because it ignores case on SQLite.
    let ending = format!(" of {sub}");
    let detail = || Expr::col(Column::Detail);
    let start = Func::char_length(detail()).sub(Func::char_length(Expr::val(ending.as_str()))).add(1);
    let has_ending = Func::cust("substr").arg(detail()).arg(start).eq(ending);
    Condition::any().add(in_target).add(Column::Action.eq("token.revoke").and(has_ending))
}

/// Selects the events that contain each word of `text`.
fn contains_words(text: &str) -> Condition {
    let columns = Expr::cust(
        "action || ' ' || target || ' ' || coalesce(detail, '') || ' ' || actor || ' ' || coalesce(through, '') \
         || ' ' || coalesce(request_id, '') || ' ' || coalesce(ip, '')",
    );
    Condition::any()
        .add(contains_each_word(Column::FindableBy, text))
        .add(is_from_earlier_version().add(unfolded_contains_each_word(columns, text)))
}

impl Store {
    /// Returns a handle whose writes also insert these events, in the same transaction. Use it for one write only.
    pub fn with_audit_events(&self, events: impl IntoIterator<Item = AuditEvent>) -> Self {
        Self { writer: self.writer.with_audit_events(events.into_iter().collect()), ..self.clone() }
    }

    /// Records an event for an action that writes nothing else.
    pub async fn record_audit_event(&self, event: AuditEvent) -> Result<()> {
        self.with_audit_events([event]).writer.write(|_| Box::pin(async { Ok(()) })).await
    }

    /// Lists the events with an id below `before` that match `filter`, newest first, each with its id.
    pub async fn audit_trail(
        &self,
        filter: &AuditFilter<'_>,
        before: i64,
        limit: u64,
    ) -> Result<Vec<(i64, AuditEvent)>> {
        let matches_text = filter.text.map(|text| {
            let has_words = contains_words(text);
            filter.users_named_by_text.iter().fold(has_words, |any, sub| any.add(involves_user(sub)))
        });
        let condition = Condition::all()
            .add(Column::Id.lt(before))
            .add_option(matches_text)
            .add_option(filter.user.map(involves_user));
        let rows = Entity::find()
            .filter(condition)
            .order_by_desc(Column::Id)
            .limit(limit)
            .all(&self.readers)
            .await?;
        Ok(rows.into_iter().map(|row| (row.id, to_event(row))).collect())
    }

    /// Writes the events that commands recorded to this server's log. If replicas race, only one logs each event.
    pub async fn log_audit_events_of_commands(&self) -> Result<()> {
        let unlogged = Entity::find().select_only().column(Column::Id).filter(Column::Logged.eq(false));
        let unlogged = unlogged.limit(ROWS_PER_STATEMENT as u64).into_query();
        // There is usually nothing to log, and a read finds that out without the write lock.
        if self.readers.query_one(&unlogged).await?.is_none() {
            return Ok(());
        }
        let claim = Entity::update_many()
            .col_expr(Column::Logged, Expr::val(true))
            .filter(Column::Logged.eq(false))
            .filter(Column::Id.in_subquery(unlogged));
        let mut rows = self
            .writer
            .write(|transaction| Box::pin(async move { Ok(claim.exec_with_returning(transaction).await?) }))
            .await?;
        rows.sort_by_key(|row| row.id);
        rows.into_iter().for_each(|row| to_event(row).log());
        Ok(())
    }
}

pub(in crate::store) async fn insert(database: &impl ConnectionTrait, events: &[AuditEvent]) -> Result<()> {
    for batch in events.chunks(ROWS_PER_STATEMENT) {
        Entity::insert_many(batch.iter().cloned().map(to_row)).exec_without_returning(database).await?;
    }
    Ok(())
}

fn to_row(AuditEvent { at, action, target, detail, user, user_name, actor }: AuditEvent) -> ActiveModel {
    let Actor { by, by_name, via, through, request_id, ip } = actor;
    let optional = [&detail, &user, &user_name, &by_name, &through, &request_id, &ip];
    let searchable = [&action, &target, &by].into_iter().chain(optional.into_iter().flatten());
    let findable_by = search_text(searchable.map(String::as_str));
    ActiveModel {
        id: NotSet,
        at: Set(at.0),
        action: Set(action),
        target: Set(target),
        detail: Set(detail),
        user_sub: Set(user),
        user_name: Set(user_name),
        actor: Set(by),
        actor_name: Set(by_name),
        findable_by: Set(findable_by),
        via: Set(via),
        through: Set(through),
        request_id: Set(request_id),
        ip: Set(ip),
        logged: Set(AuditEvent::process_has_log()),
    }
}

fn to_event(row: Model) -> AuditEvent {
    AuditEvent {
        at: Timestamp(row.at),
        action: row.action,
        target: row.target,
        detail: row.detail,
        user: row.user_sub,
        user_name: row.user_name,
        actor: Actor {
            by: row.actor,
            by_name: row.actor_name,
            via: row.via,
            through: row.through,
            request_id: row.request_id,
            ip: row.ip,
        },
    }
}
