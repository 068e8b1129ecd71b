//! The audit trail. Each event is written in the transaction of the change that it records.

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, Condition, ConnectionTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
    sea_query::Expr,
};

use crate::{
    model::Timestamp,
    store::{
        ROWS_PER_STATEMENT, Result, Store,
        db::entity::audit_event::{ActiveModel, Column, Entity, Model},
    },
    telemetry::{Actor, AuditEvent},
};

impl Store {
    /// Returns a handle whose writes also insert these events, in the same transaction. Use it for one write only.
    pub fn with_audit_events(&self, events: impl IntoIterator<Item = AuditEvent>) -> Self {
        Self { writer: self.writer.with_audit_events(events.into_iter().collect()), ..self.clone() }
    }

    /// Records an event for an action that writes nothing else.
    pub async fn record_audit_event(&self, event: AuditEvent) -> Result<()> {
        self.with_audit_events([event]).writer.write(|_| Box::pin(async { Ok(()) })).await
    }

    /// Lists the events with an id below `before`, newest first, each with its id. `text` selects the events whose
    /// action, target, actor or request id equals it.
    pub async fn audit_trail(
        &self,
        text: Option<&str>,
        before: i64,
        limit: u64,
    ) -> Result<Vec<(i64, AuditEvent)>> {
        let columns = [Column::Action, Column::Target, Column::Actor, Column::RequestId];
        // NUL is replaced because PostgreSQL rejects it.
        let matches_text = text.map(|text| {
            columns
                .into_iter()
                .fold(Condition::any(), |any, column| any.add(column.eq(text.replace('\0', "\u{fffd}"))))
        });
        let condition = Condition::all().add(Column::Id.lt(before)).add_option(matches_text);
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
        let rows =
            batch.iter().cloned().map(|AuditEvent { at, action, target, detail, actor }| ActiveModel {
                id: NotSet,
                at: Set(at.0),
                action: Set(action),
                target: Set(target),
                detail: Set(detail),
                actor: Set(actor.by),
                via: Set(actor.via),
                through: Set(actor.through),
                request_id: Set(actor.request_id),
                ip: Set(actor.ip),
                logged: Set(AuditEvent::process_has_log()),
            });
        Entity::insert_many(rows).exec_without_returning(database).await?;
    }
    Ok(())
}

fn to_event(
    Model { at, action, target, detail, actor, via, through, request_id, ip, .. }: Model,
) -> AuditEvent {
    AuditEvent {
        at: Timestamp(at),
        action,
        target,
        detail,
        actor: Actor { by: actor, via, through, request_id, ip },
    }
}
