//! Tombstones: records of what was deleted on purpose, so that importing an older export does not bring it back.
//!
//! The names that these functions build are part of the stored format.

use sea_orm::{ActiveValue::Set, ConnectionTrait, EntityTrait, sea_query::OnConflict};

use crate::{
    model::{ObjectKind, Period, RecordId, Timestamp},
    store::{Result, db::entity::tombstone},
};

/// How long a tombstone is kept. Few tokens or approvals in an older export last longer.
pub const TOMBSTONE_LIFETIME: Period = Period::from_secs(400 * 86_400);

pub fn name_for_declaration(kind: ObjectKind, name: &str) -> String {
    format!("{kind} {name}")
}

pub fn name_for_key(kid: &str) -> String {
    format!("key {kid}")
}

pub fn name_for_approval(client: RecordId, is_from_whitelist: bool, user_sub: &str) -> String {
    format!("approval {} {is_from_whitelist} {user_sub}", client.0)
}

/// Adds a tombstone, or renews an existing one.
pub async fn set(database: &impl ConnectionTrait, name: String, now: Timestamp) -> Result<()> {
    use tombstone::Column;
    let row = tombstone::ActiveModel {
        name: Set(name),
        deleted_at: Set(now.0),
        expires_at: Set((now + TOMBSTONE_LIFETIME).0),
    };
    let renew =
        OnConflict::column(Column::Name).update_columns([Column::DeletedAt, Column::ExpiresAt]).to_owned();
    Ok(tombstone::Entity::insert(row).on_conflict(renew).exec_without_returning(database).await.map(drop)?)
}

/// The name of the tombstone for a removal that can be undone. It differs from the ordinary name, so that undoing the
/// removal leaves the tombstones of earlier objects with the same name.
pub fn undoable_name(name: &str) -> String {
    format!("undoable {name}")
}

/// Adds an undoable tombstone. If `name` already has an undoable tombstone, that one becomes an ordinary tombstone
/// first, so that undoing this removal does not undo the earlier one.
pub async fn set_undoable(database: &impl ConnectionTrait, name: String, now: Timestamp) -> Result<()> {
    let never_undone = tombstone::Entity::find_by_id(undoable_name(&name)).one(database).await?;
    if let Some(earlier) = never_undone.map(|row| Timestamp(row.deleted_at))
        && !is_set_since(database, name.clone(), earlier).await?
    {
        set(database, name.clone(), earlier).await?;
    }
    set(database, undoable_name(&name), now).await
}

/// Removes the undoable tombstone for `name`.
pub async fn undo(database: &impl ConnectionTrait, name: &str) -> Result<()> {
    Ok(tombstone::Entity::delete_by_id(undoable_name(name)).exec(database).await.map(drop)?)
}

/// Whether `name` has a tombstone from `time` or later.
pub async fn is_set_since(database: &impl ConnectionTrait, name: String, time: Timestamp) -> Result<bool> {
    Ok(tombstone::Entity::find_by_id(name).one(database).await?.is_some_and(|row| row.deleted_at >= time.0))
}
