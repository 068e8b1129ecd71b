//! The current lines of the objects in each config file.
//!
//! An object's row has the line at which the object was when the row was written. If objects move within their file,
//! the file gets one row here, which overrides those lines.

use std::collections::{BTreeSet, HashMap};

use sea_orm::{
    ActiveValue::Set, ColumnTrait, DatabaseTransaction, EntityTrait, QueryFilter, sea_query::OnConflict,
};

use crate::{
    crypto::sha256,
    model::{Origin, Record, RecordId},
    store::{ROWS_PER_STATEMENT, Result, db::entity::file_lines},
};

/// The line of each object in one file.
#[derive(Clone, Debug)]
pub struct FileLines {
    /// The path of the file, relative to its `--config`.
    pub path: String,
    pub lines: Vec<(RecordId, u32)>,
}

/// Replaces the row of a file, or deletes it if the file has no objects.
pub(super) async fn write(transaction: &DatabaseTransaction, file: FileLines, generation: i64) -> Result<()> {
    use file_lines::{ActiveModel, Column, Entity};
    if file.lines.is_empty() {
        Entity::delete_by_id(path_digest(&file.path)).exec(transaction).await?;
        return Ok(());
    }
    let lines: Vec<_> = file.lines.iter().map(|(id, line)| (id.0, line)).collect();
    let row = ActiveModel {
        path_digest: Set(path_digest(&file.path)),
        path: Set(file.path),
        lines: Set(serde_json::to_string(&lines)?),
        generation: Set(generation),
    };
    let replace =
        OnConflict::column(Column::PathDigest).update_columns([Column::Lines, Column::Generation]).to_owned();
    Entity::insert(row).on_conflict(replace).exec_without_returning(transaction).await?;
    Ok(())
}

/// Gives `records`, which changed after the generation `after`, their current lines. Returns the origins of the other
/// objects that may have moved since that generation.
pub(super) async fn correct(
    snapshot: &DatabaseTransaction,
    records: &mut [Record],
    after: i64,
) -> Result<Vec<(RecordId, Origin)>> {
    use file_lines::{Column, Entity};
    let mut rows = Entity::find().filter(Column::Generation.gt(after)).all(snapshot).await?;
    if after > 0 {
        let paths: BTreeSet<_> = records.iter().filter_map(|record| record.declared.origin.path()).collect();
        let digests: Vec<_> = paths.into_iter().map(path_digest).collect();
        for digests in digests.chunks(ROWS_PER_STATEMENT) {
            let older = Entity::find().filter(Column::PathDigest.is_in(digests));
            rows.extend(older.filter(Column::Generation.lte(after)).all(snapshot).await?);
        }
    }
    if rows.is_empty() {
        return Ok(Vec::new());
    }

    let mut records: HashMap<_, _> = records.iter_mut().map(|record| (record.id, record)).collect();
    let mut moved = Vec::new();
    for row in rows {
        for (id, line) in serde_json::from_str::<Vec<(i64, u32)>>(&row.lines)? {
            let origin = Origin::File { path: row.path.clone(), line };
            match records.get_mut(&RecordId(id)) {
                // The object may have left the file since the row was written.
                Some(record) if record.declared.origin.path() == origin.path() => {
                    record.declared.origin = origin
                }
                None if row.generation > after => moved.push((RecordId(id), origin)),
                _ => {}
            }
        }
    }
    Ok(moved)
}

/// The key of a file's row. A path can be too long for a database index.
fn path_digest(path: &str) -> String {
    hex::encode(sha256(path.as_bytes()))
}
