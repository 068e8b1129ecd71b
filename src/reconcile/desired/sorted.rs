//! Lists of objects that are sorted by kind and name. Reading the name of every object of a large config is slow, so
//! these functions read few.

use std::sync::Arc;

use super::DesiredObject;
use crate::model::ObjectKind;

/// The objects with this kind and name. There are several only in files that have an error.
pub fn objects_named<'o>(
    sorted: &'o [Arc<DesiredObject>],
    key: (ObjectKind, &str),
) -> &'o [Arc<DesiredObject>] {
    let rest = &sorted[sorted.partition_point(|object| object.declaration.key() < key)..];
    let count = rest.iter().take_while(|object| object.declaration.key() == key).count();
    &rest[..count]
}

/// Adds the objects in `more`, which may be in any order, to a sorted list.
pub fn merge_objects(
    sorted: Vec<Arc<DesiredObject>>,
    mut more: Vec<Arc<DesiredObject>>,
) -> Vec<Arc<DesiredObject>> {
    more.sort_by(|left, right| left.declaration.key().cmp(&right.declaration.key()));
    let mut merged = Vec::with_capacity(sorted.len() + more.len());
    let mut rest = sorted.into_iter();
    for object in more {
        let before =
            rest.as_slice().partition_point(|other| other.declaration.key() < object.declaration.key());
        merged.extend(rest.by_ref().take(before));
        merged.push(object);
    }
    merged.extend(rest);
    merged
}
