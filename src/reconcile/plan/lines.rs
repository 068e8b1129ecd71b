//! Keeps the stored line numbers right. An added line moves every object below it, so the new lines of a file go into
//! one row, and the objects' own rows are not written.

use std::collections::{BTreeMap, HashSet};

use crate::{
    model::{Origin, Record, RecordId},
    reconcile::{DesiredState, desired::DesiredObject},
    store::{FileLines, RegistryWrite},
};

/// Collects the files whose stored lines must be replaced.
#[derive(Default)]
pub struct LineChanges<'a> {
    /// Each desired object that has a record and keeps it.
    staying: Vec<(&'a Origin, RecordId)>,
    /// The files in which an object has a new line.
    changed_files: BTreeMap<&'a str, Vec<(RecordId, u32)>>,
    /// The files that an object has left.
    left_files: Vec<&'a str>,
}

impl<'a> LineChanges<'a> {
    /// Notes that `object` keeps or revives `record`.
    pub fn add_staying(&mut self, object: &'a DesiredObject, record: &'a Record) {
        self.staying.push((&object.origin, record.id));
        // The line of a retired record may be out of date.
        if object.origin == record.declared.origin && record.retirement.is_none() {
            return;
        }
        if let Some(path) = object.origin.path() {
            self.changed_files.entry(path).or_default();
        }
        self.add_leaving(record);
    }

    pub fn add_leaving(&mut self, record: &'a Record) {
        self.left_files.extend(record.declared.origin.path());
    }

    /// One write for each file with a new line, and for each file that has no objects left.
    pub fn into_writes(mut self, desired: &'a DesiredState) -> impl Iterator<Item = RegistryWrite> + use<'a> {
        if !self.left_files.is_empty() {
            let mut emptied: HashSet<_> = self.left_files.into_iter().collect();
            for path in desired.objects.iter().filter_map(|object| object.origin.path()) {
                emptied.remove(path);
            }
            self.changed_files.extend(emptied.into_iter().map(|path| (path, Vec::new())));
        }
        if !self.changed_files.is_empty() {
            for (origin, id) in self.staying {
                if let Origin::File { path, line } = origin
                    && let Some(lines) = self.changed_files.get_mut(path.as_str())
                {
                    lines.push((id, *line));
                }
            }
        }
        let files = self.changed_files.into_iter();
        files.map(|(path, lines)| RegistryWrite::SetLines(FileLines { path: path.to_owned(), lines }))
    }
}
