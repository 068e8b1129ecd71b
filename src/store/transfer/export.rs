//! Reading the whole database from one snapshot, a page at a time.

use sea_orm::{
    ColumnTrait, ConnectionTrait, DatabaseTransaction, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
    Select, sea_query::Value,
};

use crate::{
    model::Timestamp,
    store::{
        Account, Approval, Generation, LiveToken, RecordBinding, RegistryChanges, Result, Store, StoredGrant,
        db::{
            connection::{DbConnection, LONG_TIMEOUT},
            entity::{account, approval, grant, revocation, token},
        },
        declared::{generations::read_state, registry::read_changes},
        tokens::{
            grants::to_grant,
            live::{is_live, to_live_token},
        },
        users::{accounts::to_account, approvals::to_approval},
    },
};

const PAGE_SIZE: u64 = 1000;

/// An open snapshot. Each method with an `after` parameter returns the page after that key, and an empty page is the
/// last.
pub struct ExportSnapshot {
    connection: DbConnection,
    transaction: DatabaseTransaction,
    now: Timestamp,
}

impl Store {
    pub async fn begin_export(&self, now: Timestamp) -> Result<ExportSnapshot> {
        let begin = async {
            let transaction = self.begin_snapshot_read().await?;
            // The transaction idles while a slow consumer reads the export. That is safe, because it holds no lock
            // that a write needs.
            if self.is_postgres() {
                transaction.execute_unprepared("SET LOCAL idle_in_transaction_session_timeout = 0").await?;
            }
            Ok(ExportSnapshot { connection: self.readers.clone(), transaction, now })
        };
        self.readers.with_timeout(LONG_TIMEOUT, begin).await
    }
}

impl ExportSnapshot {
    pub async fn declarations(&self) -> Result<RegistryChanges> {
        self.connection
            .with_timeout(LONG_TIMEOUT, read_changes(&self.transaction, Generation::default(), None))
            .await
    }

    pub async fn wrapped_data_key(&self) -> Result<Option<String>> {
        Ok(self.connection.with_timeout(LONG_TIMEOUT, read_state(&self.transaction)).await?.wrapped_data_key)
    }

    pub async fn pairwise_key(&self) -> Result<Option<String>> {
        Ok(self.connection.with_timeout(LONG_TIMEOUT, read_state(&self.transaction)).await?.pairwise_key)
    }

    async fn page<E: EntityTrait>(
        &self,
        rows: Select<E>,
        key: E::Column,
        after: impl Into<Value>,
    ) -> Result<Vec<E::Model>> {
        let page = rows.filter(key.gt(after.into())).order_by_asc(key).limit(PAGE_SIZE);
        self.connection.with_timeout(LONG_TIMEOUT, async { Ok(page.all(&self.transaction).await?) }).await
    }

    pub async fn accounts(&self, after: &str) -> Result<Vec<(String, Account)>> {
        let rows = self.page(account::Entity::find(), account::Column::Sub, after).await?;
        rows.into_iter().map(|row| Ok((row.sub.clone(), to_account(row)?))).collect()
    }

    pub async fn approvals(&self, after: i64) -> Result<Vec<Approval>> {
        let current = approval::Entity::find().filter(approval::Column::ExpiresAt.gt(self.now.0));
        self.page(current, approval::Column::Id, after).await?.into_iter().map(to_approval).collect()
    }

    /// A page of grants. Grants from redelegation or token exchange are left out, because they depend on a parent
    /// token's row.
    pub async fn grants(&self, after: i64) -> Result<Vec<StoredGrant>> {
        use grant::Column;
        let live = grant::Entity::find()
            .filter(Column::Revoked.eq(false))
            .filter(Column::ExpiresAt.gt(self.now.0))
            .filter(Column::ParentToken.is_null());
        self.page(live, Column::Id, after).await?.into_iter().map(to_grant).collect()
    }

    pub async fn tokens(&self, after: i64) -> Result<Vec<(RecordBinding, LiveToken)>> {
        let rows =
            self.page(token::Entity::find().filter(is_live(self.now)), token::Column::Id, after).await?;
        rows.into_iter()
            .map(|row| Ok((RecordBinding::from_columns(row.client, row.client_epoch), to_live_token(row)?)))
            .collect()
    }

    pub async fn revocations(&self, after: &str) -> Result<Vec<(String, Timestamp)>> {
        let current = revocation::Entity::find().filter(revocation::Column::ExpiresAt.gt(self.now.0));
        let rows = self.page(current, revocation::Column::Jti, after).await?;
        Ok(rows.into_iter().map(|row| (row.jti, Timestamp(row.expires_at))).collect())
    }
}
