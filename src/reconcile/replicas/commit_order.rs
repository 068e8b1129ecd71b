//! The order of Git commits: which commit may follow the applied one, and what the database then remembers. This file
//! does no I/O.

use crate::{git::Ancestry, model::AppliedCommit};

/// The commit that a set of files comes from.
#[derive(Clone, PartialEq, Eq)]
pub struct SourceCommit {
    pub id: String,
    /// Set if a fetch found the commit at the tip of the followed ref. The number is `AppliedCommit::overrides` as it
    /// was known when that fetch began.
    pub tip_as_of: Option<i64>,
}

impl SourceCommit {
    /// Whether the commit was the tip at a fetch that began after the last `grantry apply`.
    pub fn is_current_tip(&self, applied: &AppliedCommit) -> bool {
        self.tip_as_of == Some(applied.overrides)
    }
}

/// Where a commit stands in relation to the applied commit.
#[derive(Clone)]
pub struct CommitPosition {
    pub applied: AppliedCommit,
    pub to_applied: Ancestry,
    /// The relation to `applied.overridden`, if there is such a commit.
    pub to_overridden: Option<Ancestry>,
    /// See [`SourceCommit::is_current_tip`].
    pub is_current_tip: bool,
}

/// What the order of commits says about applying one.
pub enum CommitOrder {
    /// It is the applied commit. Only files outside the repository, such as secrets, can differ.
    Applied,
    /// It moves the ref forward.
    Next,
    /// It must not be applied. The text is the reason that operators see.
    Refused(String),
}

impl CommitPosition {
    /// The first condition that holds decides.
    pub fn order(&self) -> CommitOrder {
        let applied = &self.applied.commit;
        let refused =
            |relation: &str| CommitOrder::Refused(format!("{relation} the applied commit {applied}"));
        match (self.to_applied, self.to_overridden) {
            (Ancestry::Same, _) if !self.applied.has_other_files => CommitOrder::Applied,
            (Ancestry::Unknown, _) if !self.is_current_tip => refused("this replica has yet to fetch"),
            (_, Some(Ancestry::Same)) | (Ancestry::Descendant, Some(Ancestry::Ancestor)) => {
                CommitOrder::Refused(
                    "`grantry apply` applied other files, which are served until the ref moves forward"
                        .into(),
                )
            }
            (Ancestry::Ancestor, _) => refused("this commit is older than"),
            _ if !self.is_current_tip => {
                refused("this commit was not the newest one at the last fetch, and is not")
            }
            (Ancestry::Descendant, _) | (_, Some(Ancestry::Descendant)) => CommitOrder::Next,
            _ => refused("this commit does not descend from"),
        }
    }
}

/// What the database remembers after a replica has applied `commit`.
pub fn after_replica_applied(commit: &SourceCommit, before: Option<&AppliedCommit>) -> AppliedCommit {
    match before {
        Some(before) if before.commit == commit.id && !commit.is_current_tip(before) => before.clone(),
        _ => AppliedCommit {
            commit: commit.id.clone(),
            overridden: None,
            has_other_files: false,
            overrides: before.map_or(0, |before| before.overrides),
        },
    }
}

/// What the database remembers after a command has applied `commit`, or has changed something with files that come from
/// no commit.
pub fn after_command_applied(commit: Option<&str>, before: Option<&AppliedCommit>) -> Option<AppliedCommit> {
    let Some(before) = before else {
        return Some(AppliedCommit {
            commit: commit?.into(),
            overridden: None,
            has_other_files: false,
            overrides: 1,
        });
    };
    if commit == Some(&before.commit) && !before.has_other_files {
        return Some(before.clone());
    }
    Some(AppliedCommit {
        commit: commit.unwrap_or(&before.commit).into(),
        overridden: Some(before.overridden.clone().unwrap_or_else(|| before.commit.clone())),
        has_other_files: commit.is_none(),
        overrides: before.overrides + 1,
    })
}
