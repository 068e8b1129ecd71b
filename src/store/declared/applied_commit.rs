//! The Git commit that was last applied. It is written under the registry lock, with the change that it brings.

use sea_orm::{ActiveValue::Set, DatabaseTransaction, EntityTrait};
use sea_orm_migration::SchemaManager;

use crate::{
    model::AppliedCommit,
    store::{
        Result, Store,
        db::entity::applied_commit::{ActiveModel, Entity},
    },
};

impl Store {
    /// `None` if no config has ever come from Git.
    pub async fn applied_commit(&self) -> Result<Option<AppliedCommit>> {
        Ok(Entity::find().one(&self.readers).await?.map(|row| AppliedCommit {
            commit: row.git_commit,
            overridden: row.overridden,
            has_other_files: row.has_other_files,
            overrides: row.overrides,
        }))
    }

    /// Like [`Self::applied_commit`], for a database that may not have been migrated yet.
    pub async fn applied_commit_before_migrating(&self) -> Result<Option<AppliedCommit>> {
        let pool = self.readers.pool();
        if !SchemaManager::new(&*pool).has_table("applied_commit").await? {
            return Ok(None);
        }
        self.applied_commit().await
    }
}

pub(super) async fn write(transaction: &DatabaseTransaction, applied: AppliedCommit) -> Result<()> {
    let row = ActiveModel {
        id: Set(1),
        git_commit: Set(applied.commit),
        overridden: Set(applied.overridden),
        has_other_files: Set(applied.has_other_files),
        overrides: Set(applied.overrides),
    };
    Entity::delete_many().exec(transaction).await?;
    Entity::insert(row).exec_without_returning(transaction).await?;
    Ok(())
}
