//! The sweeper, which deletes expired rows. No other code relies on it having run.

use std::time::{Duration, Instant};

use sea_orm::{
    ColumnTrait, Condition, ConnectionTrait, EntityTrait, QueryFilter, QuerySelect, QueryTrait,
    sea_query::{Expr, ExprTrait as _},
};

use crate::{
    model::{Period, Timestamp},
    store::{
        Result, Store,
        db::entity::{
            account, activity, approval, audit_event, client_use, counter, declaration, former_epoch, grant,
            logout, refusal, replica, revision, revocation, session, token, tombstone, transient_value,
        },
        declared::{generations::lock_and_advance_generation, writes::delete_declarations},
        users::accounts::is_unlinked,
    },
};

/// Batches are small, so that the writes of requests can run between them.
const BATCH_SIZE: u64 = 200;
const MIN_PAUSE: Duration = Duration::from_millis(2);
/// Rows are kept this many seconds past their expiry. A replica whose clock is behind must still find the revocation
/// of a token that it considers unexpired.
const KEPT_PAST_EXPIRY: i64 = 300;
const REVISION_HISTORY: i64 = 90 * 86_400;
const USE_HISTORY: i64 = 400 * 86_400;
const ACCOUNT_HISTORY: i64 = 90 * 86_400;

impl Store {
    /// Deletes all expired rows, and returns how many rows it deleted or retired.
    pub async fn sweep(&self, now: Timestamp, audit_retention: Period) -> Result<u64> {
        let cutoff = now.0 - KEPT_PAST_EXPIRY;
        // The revision that was served at the start of the history stays, however old it is.
        let old = revision::Entity::find().filter(revision::Column::AppliedAt.lt(now.0 - REVISION_HISTORY));
        let first_kept = old.select_only().expr(revision::Column::Id.max()).into_query();
        let old_revisions = revision::Column::Id.into_expr().lt(first_kept);
        let old_uses = client_use::Column::UsedAt.lt(now.0 - USE_HISTORY);
        let old_events = audit_event::Column::At.lt((now - audit_retention).0);
        let old_refusals = refusal::Column::At.lt((now - super::refusals::RETENTION).0);
        let old_activity = activity::Column::Start.lt((now - super::activity::RETENTION).0);

        macro_rules! expired {
            ($table:ident by $key:ident) => {
                self.delete_in_batches::<$table::Entity>(
                    $table::Column::$key,
                    $table::Column::ExpiresAt.lt(cutoff),
                )
                .await?
            };
        }
        Ok(expired!(token by Id)
            + expired!(revocation by Jti)
            + expired!(grant by Id)
            + expired!(session by Id)
            + expired!(logout by Id)
            + expired!(approval by Id)
            + expired!(transient_value by Digest)
            + expired!(tombstone by Name)
            + expired!(former_epoch by Epoch)
            + in_batches(|| self.retire_unused_clients(cutoff)).await?
            + expired!(counter by Digest)
            + expired!(replica by Id)
            + self.delete_in_batches::<client_use::Entity>(client_use::Column::Name, old_uses).await?
            + self.delete_in_batches::<account::Entity>(account::Column::Sub, inactive_accounts(now)).await?
            + self.delete_in_batches::<revision::Entity>(revision::Column::Id, old_revisions).await?
            + self.delete_in_batches::<audit_event::Entity>(audit_event::Column::Id, old_events).await?
            + self.delete_in_batches::<refusal::Entity>(refusal::Column::Id, old_refusals).await?
            + self.delete_in_batches::<activity::Entity>(activity::Column::Start, old_activity).await?
            + in_batches(|| self.delete_retired(cutoff)).await?)
    }

    /// Deletes the rows that match `expired`, in batches. `key` is the table's primary key.
    async fn delete_in_batches<E: EntityTrait>(
        &self,
        key: E::Column,
        expired: impl Into<Condition>,
    ) -> Result<u64> {
        let expired = expired.into();
        let batch =
            E::find().select_only().column(key).filter(expired.clone()).limit(BATCH_SIZE).into_query();
        // Most sweeps find nothing, and a read finds that out without the write lock.
        if self.readers.query_one(&batch).await?.is_none() {
            return Ok(0);
        }
        // Repeat the condition, because PostgreSQL does not run the subquery again for a row that was renewed while
        // the delete waited.
        let delete = E::delete_many().filter(key.in_subquery(batch)).filter(expired).into_query();
        in_batches(|| self.writer.execute(delete.clone())).await
    }

    /// Retires one batch of the self-registered clients that were never used.
    async fn retire_unused_clients(&self, cutoff: i64) -> Result<u64> {
        use declaration::Column;
        let lapsed = || Condition::all().add(Column::UnusedUntil.lt(cutoff)).add(Column::UndoUntil.is_null());
        let batch = declaration::Entity::find()
            .select_only()
            .column(Column::Id)
            .filter(lapsed())
            .limit(BATCH_SIZE)
            .into_query();
        if self.readers.query_one(&batch).await?.is_none() {
            return Ok(0);
        }
        let retire = declaration::Entity::update_many()
            .filter(Column::Id.in_subquery(batch))
            .filter(lapsed())
            .col_expr(Column::UndoUntil, Expr::val(cutoff));
        self.writer
            .write(|transaction| {
                Box::pin(async move {
                    let generation = Expr::val(lock_and_advance_generation(transaction).await?);
                    Ok(retire.col_expr(Column::Generation, generation).exec(transaction).await?.rows_affected)
                })
            })
            .await
    }

    /// Deletes one batch of the retired objects whose undo window has passed. A disabled object keeps its row, so
    /// that it is still disabled if its name returns.
    async fn delete_retired(&self, cutoff: i64) -> Result<u64> {
        let expired = declaration::Entity::find()
            .filter(declaration::Column::UndoUntil.lt(cutoff))
            .filter(declaration::Column::Disabled.eq(false))
            .limit(BATCH_SIZE);
        if expired.clone().one(&self.readers).await?.is_none() {
            return Ok(0);
        }
        self.writer
            .write(|transaction| {
                Box::pin(async move {
                    lock_and_advance_generation(transaction).await?;
                    delete_declarations(transaction, expired).await
                })
            })
            .await
    }
}

/// Runs `batch` until it affects fewer than `BATCH_SIZE` rows. The pause after each batch is as long as the batch
/// took, so that a backlog does not crowd out requests.
async fn in_batches<F: Future<Output = Result<u64>>>(batch: impl Fn() -> F) -> Result<u64> {
    let mut total = 0;
    loop {
        let started = Instant::now();
        let rows = batch().await?;
        total += rows;
        if rows < BATCH_SIZE {
            return Ok(total);
        }
        tokio::time::sleep(started.elapsed().max(MIN_PAUSE)).await;
    }
}

/// Selects the accounts that have no recent login and no grant, session or approval.
///
/// A disabled account keeps its row, so that it stays disabled. An account that is linked to an upstream id keeps its
/// row, so that nobody else gets its name.
fn inactive_accounts(now: Timestamp) -> Condition {
    let sub = || account::Column::Sub.into_expr();
    let grants = grant::Entity::find().filter(grant::Column::UserSub.into_expr().eq(sub()));
    let sessions = session::Entity::find().filter(session::Column::UserSub.into_expr().eq(sub()));
    let approvals = approval::Entity::find().filter(approval::Column::UserSub.into_expr().eq(sub()));
    let unused = Condition::all()
        .add(account::Column::SignedInAt.lt(now.0 - ACCOUNT_HISTORY))
        .add(is_unlinked())
        .add(account::Column::Disabled.eq(false));
    [grants.into_query(), sessions.into_query(), approvals.into_query()]
        .into_iter()
        .fold(unused, |unused, rows| unused.add(Condition::all().not().add(Expr::exists(rows))))
}
