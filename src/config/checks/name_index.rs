//! Finds the entries that share a name, or another value that must be unique.

use std::{cell::Cell, collections::HashMap, hash::Hash, path::Path};

use crate::config::{Located, SourceLocation};

/// How many unknown names get a suggestion. Each suggestion compares the name with many others, so without a limit a
/// file full of unknown names would take quadratic time.
const MAX_SUGGESTIONS: usize = 10;

/// The first entry with each name, overall and within each team. Add the platform's entries first.
///
/// A conflict within a team is that team's error. A conflict between two teams is settled by which of them has the
/// name already, so it must not hide one of the first kind.
pub struct NameIndex<'t, K, T> {
    first: HashMap<K, &'t Located<T>>,
    /// The first entry of each team that uses a name after another team.
    first_of_later_teams: HashMap<(K, &'t Path), &'t Located<T>>,
    /// Each entry that has the name of an earlier one.
    duplicates: HashMap<K, Vec<&'t Located<T>>>,
    suggestion_count: Cell<usize>,
}

impl<'t, K: Clone + Eq + Hash, T> NameIndex<'t, K, T> {
    pub fn with_capacity(capacity: usize) -> Self {
        Self {
            first: HashMap::with_capacity(capacity),
            first_of_later_teams: HashMap::new(),
            duplicates: HashMap::new(),
            suggestion_count: Cell::new(0),
        }
    }

    /// Adds an entry, and returns the earlier entry that it conflicts with.
    pub fn insert(&mut self, name: K, entry: &'t Located<T>) -> Option<&'t Located<T>> {
        let first = *self.first.entry(name.clone()).or_insert(entry);
        if std::ptr::eq(first, entry) {
            return None;
        }
        self.duplicates.entry(name.clone()).or_default().push(entry);
        if let Some(team) = entry.location.team_name()
            && entry.location.is_of_another_team_than(&first.location)
        {
            let first_of_team = *self.first_of_later_teams.entry((name, team)).or_insert(entry);
            if !std::ptr::eq(first_of_team, entry) {
                return Some(first_of_team);
            }
        }
        Some(first)
    }

    pub fn first(&self, name: &K) -> Option<&'t Located<T>> {
        self.first.get(name).copied()
    }

    /// Every entry with this name.
    pub fn all(&self, name: &K) -> impl Iterator<Item = &'t Located<T>> {
        self.first(name).into_iter().chain(self.duplicates.get(name).into_iter().flatten().copied())
    }

    pub fn duplicate_names(&self) -> impl Iterator<Item = &K> {
        self.duplicates.keys()
    }

    /// The entry that a reference at `location` means: that of the same team if there is one, or else the first.
    pub fn referred_to_from(&self, location: &'t SourceLocation, name: K) -> Option<&'t Located<T>> {
        let of_team =
            location.team_name().and_then(|team| self.first_of_later_teams.get(&(name.clone(), team)));
        of_team.copied().or_else(|| self.first(&name))
    }

    /// The names that an unknown name at `location` may be a misspelling of: those of the same owner.
    pub fn names_to_suggest(&self, location: &SourceLocation) -> Vec<K> {
        if self.suggestion_count.replace(self.suggestion_count.get() + 1) >= MAX_SUGGESTIONS {
            return Vec::new();
        }
        let of_same_owner =
            self.first.iter().filter(|(_, entry)| entry.location.team_name() == location.team_name());
        of_same_owner.map(|(name, _)| name.clone()).collect()
    }
}
