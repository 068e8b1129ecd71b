//! Adding the contents of another database, in one transaction.
//!
//! The `add_…` methods never overwrite an existing row. Those that return a `bool` say whether the row was new.

use std::collections::{HashMap, HashSet};

use sea_orm::{
    ActiveValue::Set,
    ColumnTrait, Condition, ConnectionTrait, DatabaseTransaction, EntityTrait, QueryFilter, QueryOrder,
    QuerySelect, QueryTrait,
    sea_query::{Expr, OnConflict, Query},
};

use crate::{
    model::{Attribution, Epoch, ObjectKind, Period, Record, RecordId, SealedSigningKey, Timestamp},
    store::{
        Account, Approval, ApprovalId, Generation, GrantId, NewToken, RecordBinding, RegistryChanges,
        RegistryWrite, Result, StopTarget, Store, StoreError, StoredGrant,
        db::{
            connection::LONG_TIMEOUT,
            entity::{
                account, approval, audit_event, client_use, former_epoch, grant, revocation, session,
                signing_key, state, token,
            },
            writer,
        },
        declared::{
            generations::lock_and_advance_generation,
            keys,
            registry::{find_retired, read_changes},
            tombstones,
            writes::apply_writes,
        },
        operations::{audit, emergency_stop::StopStatements},
        tokens::{
            grants,
            insert::{self, TokenRow},
        },
        users::{accounts, approvals},
    },
    telemetry::AuditEvent,
};

/// How long the JWTs that a client got from an imported database are recognised.
const FORMER_EPOCH_LIFETIME: Period = Period::from_secs(400 * 86_400);

/// An import in progress. Dropping it rolls everything back.
pub struct ImportTransaction {
    transaction: DatabaseTransaction,
    generation: i64,
    now: Timestamp,
}

/// A token to import, with the state that a new token does not have yet.
pub struct ImportedToken<'a> {
    pub token: NewToken<'a>,
    pub grant: Option<GrantId>,
    pub response_batch: i64,
    pub uses: i64,
}

impl Store {
    /// Begins an import. It holds the registry lock until it ends.
    pub async fn begin_import(&self, now: Timestamp) -> Result<ImportTransaction> {
        let connection = self.writer.connection();
        connection
            .with_timeout(LONG_TIMEOUT, async {
                let transaction = writer::begin(&connection.pool()).await?;
                Ok(ImportTransaction {
                    generation: lock_and_advance_generation(&transaction).await?,
                    transaction,
                    now,
                })
            })
            .await
    }

    /// Finds the client that had this epoch in an imported database.
    pub async fn find_client_by_former_epoch(&self, epoch: Epoch) -> Result<Option<RecordBinding>> {
        let row = former_epoch::Entity::find_by_id(epoch.0).one(&self.readers).await?;
        Ok(row.map(|row| RecordBinding::from_columns(row.client, row.client_epoch)))
    }
}

impl ImportTransaction {
    pub async fn declarations(&self) -> Result<RegistryChanges> {
        read_changes(&self.transaction, Generation::default(), None).await
    }

    pub async fn find_retired(&self, kind: ObjectKind, name: &str) -> Result<Option<Record>> {
        find_retired(&self.transaction, kind, name).await
    }

    /// Whether an object of this name was deleted or removed from the files at `time` or later.
    pub async fn was_deleted_since(&self, kind: ObjectKind, name: &str, time: Timestamp) -> Result<bool> {
        let name = tombstones::name_for_declaration(kind, name);
        Ok(tombstones::is_set_since(&self.transaction, tombstones::undoable_name(&name), time).await?
            || tombstones::is_set_since(&self.transaction, name, time).await?)
    }

    /// The targets of the audit events that have one of these actions.
    pub async fn audited_targets(&self, actions: &[&str]) -> Result<HashSet<String>> {
        use audit_event::Column;
        let events = audit_event::Entity::find().filter(Column::Action.is_in(actions.to_vec()));
        let targets = events.select_only().column(Column::Target).distinct().into_tuple::<String>();
        Ok(targets.all(&self.transaction).await?.into_iter().collect())
    }

    /// The id of the last object whose secrets may have been shown without an audit event.
    pub async fn last_unaudited_object(&self) -> Result<Option<RecordId>> {
        // `state::Model` lacks this column, because that table is also read before a database is migrated.
        let column = Expr::col("last_unaudited_object");
        let query = state::Entity::find().select_only().expr(column).into_tuple::<Option<i64>>();
        Ok(query.one(&self.transaction).await?.flatten().map(RecordId))
    }

    /// The clients that have a recorded use.
    pub async fn used_clients(&self) -> Result<HashSet<RecordId>> {
        let clients = client_use::Entity::find().select_only().column(client_use::Column::Client).distinct();
        Ok(clients.into_tuple::<i64>().all(&self.transaction).await?.into_iter().map(RecordId).collect())
    }

    /// Whether the user has a session or a grant, even one that has ended.
    pub async fn has_signed_in(&self, sub: &str) -> Result<bool> {
        let session = session::Entity::find().filter(session::Column::UserSub.eq(sub));
        let grant = grant::Entity::find().filter(grant::Column::UserSub.eq(sub));
        Ok(session.one(&self.transaction).await?.is_some() || grant.one(&self.transaction).await?.is_some())
    }

    /// The ids and sealed values of one page of tokens with ids above `after`. An empty page is the last.
    pub async fn sealed_tokens(&self, after: i64) -> Result<Vec<(i64, String)>> {
        use token::Column;
        const PAGE_SIZE: u64 = 1000;
        let rows = token::Entity::find().filter(Column::Id.gt(after)).filter(Column::Sealed.is_not_null());
        let page = rows
            .select_only()
            .columns([Column::Id, Column::Sealed])
            .order_by_asc(Column::Id)
            .limit(PAGE_SIZE);
        Ok(page.into_tuple().all(&self.transaction).await?)
    }

    pub async fn apply_writes(&self, writes: Vec<RegistryWrite>) -> Result<()> {
        apply_writes(&self.transaction, writes, self.generation, Attribution::without_actor(self.now)).await
    }

    /// Adds a signing key, unless it exists or has a tombstone.
    pub async fn add_signing_key(&self, key: SealedSigningKey) -> Result<bool> {
        if tombstones::is_set_since(&self.transaction, tombstones::name_for_key(&key.kid), Timestamp(0))
            .await?
        {
            return Ok(false);
        }
        let insert = signing_key::Entity::insert(keys::to_row(key)?)
            .on_conflict(skip_on_conflict(signing_key::Column::Kid));
        Ok(self.transaction.execute(&insert.into_query()).await?.rows_affected() == 1)
    }

    /// Revokes a retired key, and returns whether it did. A key that is signing or next is left alone, because it
    /// would need a successor.
    pub async fn revoke_retired_key(&self, kid: &str) -> Result<bool> {
        use signing_key::Column;
        let revoke = signing_key::Entity::update_many()
            .col_expr(Column::Sealed, Expr::val(None::<String>))
            .col_expr(Column::RevokedAt, Expr::val(self.now.0))
            .filter(Column::Kid.eq(kid))
            .filter(Column::RevokedAt.is_null())
            .filter(Column::SignsUntil.lte(self.now.0));
        Ok(revoke.exec(&self.transaction).await?.rows_affected == 1)
    }

    pub async fn disable(&self, target: &StopTarget) -> Result<()> {
        StopStatements::disabling(target, None).apply(&self.transaction, self.generation).await
    }

    /// Stores the pairwise key unless the database has one, and returns the stored key.
    pub async fn add_pairwise_key(&self, sealed: String) -> Result<String> {
        keys::establish_pairwise_key(&self.transaction, sealed).await
    }

    pub async fn add_former_epoch(&self, epoch: Epoch, client: RecordBinding) -> Result<()> {
        let row = former_epoch::ActiveModel {
            epoch: Set(epoch.0),
            client: Set(client.id.0),
            client_epoch: Set(client.epoch.0),
            expires_at: Set((self.now + FORMER_EPOCH_LIFETIME).0),
        };
        let insert =
            former_epoch::Entity::insert(row).on_conflict(skip_on_conflict(former_epoch::Column::Epoch));
        Ok(self.transaction.execute(&insert.into_query()).await.map(drop)?)
    }

    pub async fn add_revocation(&self, jti: String, expires: Timestamp) -> Result<bool> {
        let row = revocation::ActiveModel { jti: Set(jti), expires_at: Set(expires.0) };
        let insert = revocation::Entity::insert(row).on_conflict(skip_on_conflict(revocation::Column::Jti));
        Ok(self.transaction.execute(&insert.into_query()).await?.rows_affected() == 1)
    }

    /// Adds an account unless `sub` has one. Returns the stored account, and whether it is new.
    pub async fn add_account(&self, sub: &str, new: &Account) -> Result<(Account, bool)> {
        let insert = account::Entity::insert(accounts::to_row(sub, new)?)
            .on_conflict(skip_on_conflict(account::Column::Sub));
        let is_new = self.transaction.execute(&insert.into_query()).await?.rows_affected() == 1;
        Ok((accounts::read(&self.transaction, sub).await?.ok_or(StoreError::Conflict)?, is_new))
    }

    /// Whether this approval was withdrawn at `time` or later, or may have been invalidated by a new epoch.
    pub async fn was_withdrawn_since(&self, approval: &Approval, time: Timestamp) -> Result<bool> {
        use approval::Column;
        // A stored approval with another epoch shows that the user's or the client's epoch has changed. It does not
        // show when, so it counts whatever `time` is.
        let ended = approval::Entity::find()
            .filter(Column::UserSub.eq(&approval.user.sub))
            .filter(Column::Client.eq(approval.client.id.0))
            .filter(
                Condition::any()
                    .add(Column::UserEpoch.ne(approval.user.epoch.0))
                    .add(Column::ClientEpoch.ne(approval.client.epoch.0)),
            );
        Ok(ended.one(&self.transaction).await?.is_some()
            || tombstones::is_set_since(&self.transaction, approval.tombstone_name(), time).await?)
    }

    /// Adds an approval, and returns its id. `None` if it already exists.
    pub async fn add_approval(&self, new: &Approval) -> Result<Option<ApprovalId>> {
        let skip_existing = approvals::on_duplicate_approval().do_nothing().to_owned();
        let mut insert =
            approval::Entity::insert(approvals::to_row(new)?).on_conflict(skip_existing).into_query();
        insert.returning_col(approval::Column::Id);
        let row = self.transaction.query_one(&insert).await?;
        Ok(row.map(|row| row.try_get_by_index(0).map(ApprovalId)).transpose()?)
    }

    /// Adds grants, and returns the ids of the new ones by their public ids.
    pub async fn add_grants(&self, new: &[StoredGrant]) -> Result<HashMap<String, GrantId>> {
        if new.is_empty() {
            return Ok(HashMap::new());
        }
        let rows = new.iter().map(grants::to_row).collect::<Result<Vec<_>>>()?;
        let mut insert = grant::Entity::insert_many(rows)
            .on_conflict(skip_on_conflict(grant::Column::PublicId))
            .into_query();
        insert.returning(Query::returning().columns([grant::Column::PublicId, grant::Column::Id]));
        let returned = self.transaction.query_all(&insert).await?;
        returned.iter().map(|row| Ok((row.try_get_by_index(0)?, GrantId(row.try_get_by_index(1)?)))).collect()
    }

    pub async fn add_tokens(&self, new: &[ImportedToken<'_>]) -> Result<Vec<bool>> {
        let rows = new.iter().map(|imported| {
            Ok(TokenRow::new(&imported.token)?
                .in_grant(imported.grant, imported.response_batch)
                .with_uses(imported.uses))
        });
        insert::insert_new(&self.transaction, rows.collect::<Result<_>>()?).await
    }

    /// Rolls the import back. Unlike dropping it, this waits until its locks are released.
    pub async fn roll_back(self) -> Result<()> {
        Ok(self.transaction.rollback().await?)
    }

    /// Commits the import together with its audit events.
    pub async fn commit(self, events: Vec<AuditEvent>) -> Result<()> {
        audit::insert(&self.transaction, &events).await?;
        self.transaction.commit().await?;
        events.iter().for_each(AuditEvent::log);
        Ok(())
    }
}

fn skip_on_conflict(column: impl ColumnTrait) -> OnConflict {
    OnConflict::column(column).do_nothing().to_owned()
}
