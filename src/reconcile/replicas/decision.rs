//! Decides whether a replica applies its files or waits. This file does no I/O and reads no clock.
//!
//! A replica *holds* the revision of its files. The *served* revision is the one in the database. A revision is
//! *superseded* if it was served earlier: files that hold it are either a stale copy or a revert.

use super::commit_order::{CommitOrder, CommitPosition};
use crate::model::{HeldRevision, Period, Replica, Timestamp};

/// Everything that [`decide`] depends on, as one replica saw it at one moment.
pub struct DecisionSnapshot {
    pub now: Timestamp,
    /// Whether `server.reconcile.mode` is `manual`.
    pub is_manual: bool,
    /// `server.reconcile.revert_delay`.
    pub revert_delay: Period,
    /// Whether replicas on other machines can use the database. True for PostgreSQL.
    pub is_database_shared: bool,
    /// The revision of this replica's files.
    pub pending: PendingRevision,
    /// Where the commit of the files stands. `None` unless the replica follows Git and a commit has been applied.
    pub commit: Option<CommitPosition>,
    /// Whether the replica follows Git and no commit has been applied yet.
    pub is_first_commit: bool,
    /// `None` if no files were ever applied.
    pub served: Option<ServedRevision>,
    /// Whether the pending revision was served earlier.
    pub is_superseded: bool,
    /// The name of this replica.
    pub own_name: String,
    /// The latest heartbeat of every other replica, including those that have stopped.
    pub other_replicas: Vec<Replica>,
    /// Whether this replica's own heartbeats have been regular. After an outage of the database, a missing heartbeat
    /// does not prove that another replica has stopped.
    pub is_heartbeat_steady: bool,
}

/// The revision of a replica's files, and how the files came to hold it.
#[derive(Clone)]
pub struct PendingRevision {
    pub held: HeldRevision,
    /// The revision of the last accepted files before these. `None` for the files that the replica started with.
    pub previous: Option<String>,
    /// The history number of the revision that was served when the files changed, or 0 if none was. `None` for the
    /// files that the replica started with.
    pub served_number_at_change: Option<i64>,
    /// Whether this revision has been served at any time since the files changed to it.
    pub was_served: bool,
}

/// The newest entry of the revision history.
pub struct ServedRevision {
    /// The position in the history. Later entries have higher numbers.
    pub number: i64,
    pub hash: String,
    pub applied_at: Timestamp,
    /// The name of the replica that applied the revision. `None` if `grantry apply` did.
    pub applied_by_replica: Option<String>,
}

/// What a replica does with its files.
#[derive(Debug, PartialEq, Eq)]
pub enum ApplyDecision {
    Apply,
    /// Keep serving the stored revision. The text is the reason that operators see.
    Wait(String),
}

/// Decides whether the replica applies its files. The first condition that holds decides.
pub fn decide(snapshot: &DecisionSnapshot) -> ApplyDecision {
    if snapshot.is_manual {
        return wait("server.reconcile.mode is manual: only `grantry apply` applies files");
    }
    match snapshot.commit.as_ref().map(CommitPosition::order) {
        Some(CommitOrder::Next) => return ApplyDecision::Apply,
        Some(CommitOrder::Refused(reason)) => return wait(reason),
        None if snapshot.is_first_commit => return ApplyDecision::Apply,
        // A secret file can change without a commit, and then reaches the replicas as any other file does.
        Some(CommitOrder::Applied) | None => {}
    }
    let Some(served) = snapshot.revision_to_replace() else {
        return ApplyDecision::Apply;
    };
    // On SQLite there are no replicas to agree with. But if another process, such as `grantry apply`, has replaced this
    // revision, applying the unchanged files again would undo that.
    if !snapshot.is_database_shared {
        if snapshot.pending.was_served {
            return wait(
                "another process applied other files, which are served until this process's files change",
            );
        }
        return ApplyDecision::Apply;
    }
    if snapshot.is_direct_successor_of(served) {
        return ApplyDecision::Apply;
    }

    let voters = voters(snapshot, served);
    if is_overridden_by_command(snapshot, served, &voters) {
        return wait(
            "`grantry apply` applied other files, which are served until this replica's files change",
        );
    }
    if !snapshot.is_heartbeat_steady {
        return wait("the database was out of reach, and other replicas may not have reported back yet");
    }
    if snapshot.is_superseded {
        decide_revert(snapshot, served, &voters)
    } else {
        decide_new_revision(snapshot, &voters)
    }
}

impl DecisionSnapshot {
    /// The served revision, unless the files already hold it.
    pub(super) fn revision_to_replace(&self) -> Option<&ServedRevision> {
        self.served.as_ref().filter(|served| served.hash != self.pending.held.revision)
    }

    /// Whether the files went straight from the served revision to one that was never served. Such files cannot be
    /// stale, so the other replicas have no say.
    pub(super) fn is_direct_successor_of(&self, served: &ServedRevision) -> bool {
        !self.is_superseded && self.pending.previous.as_ref() == Some(&served.hash)
    }
}

/// The other replicas whose files count.
///
/// A replica with broken files usually does not count. It does count against a revert if its last valid files were the
/// served revision. Otherwise a typo on the only up-to-date replica would let the stale replicas roll it back.
fn voters<'s>(snapshot: &'s DecisionSnapshot, served: &ServedRevision) -> Vec<&'s Replica> {
    let blocks_revert =
        |replica: &Replica| snapshot.is_superseded && replica.last_good.as_ref() == Some(&served.hash);
    snapshot
        .other_replicas
        .iter()
        .filter(|replica| replica.holds.is_some() || blocks_revert(replica))
        .collect()
}

/// Whether `grantry apply` applied the served revision after this replica's files last changed.
fn is_overridden_by_command(
    snapshot: &DecisionSnapshot,
    served: &ServedRevision,
    voters: &[&Replica],
) -> bool {
    if served.applied_by_replica.is_some() {
        return false;
    }
    match snapshot.pending.served_number_at_change {
        Some(number) => number < served.number,
        // The replica started with these files, so their age is unknown. If another replica has held the revision
        // that the command applied, a start with older files is a deployment that is being rolled back.
        None => {
            snapshot.is_superseded && voters.iter().all(|voter| voter.held_revision() != Some(&served.hash))
        }
    }
}

/// A revision that was never served is applied once every live replica holds it.
fn decide_new_revision(snapshot: &DecisionSnapshot, voters: &[&Replica]) -> ApplyDecision {
    let live: Vec<_> = voters.iter().copied().filter(|voter| voter.is_live(snapshot.now)).collect();
    wait_for_agreement(snapshot, &live).unwrap_or(ApplyDecision::Apply)
}

/// A superseded revision is applied once every replica has held it for the revert delay.
fn decide_revert(snapshot: &DecisionSnapshot, served: &ServedRevision, voters: &[&Replica]) -> ApplyDecision {
    if reverts_own_unshared_revision(snapshot, served, voters) {
        return ApplyDecision::Apply;
    }

    let now = snapshot.now;
    let delay = snapshot.revert_delay;
    // A replica that has just stopped still counts, because it may be restarting.
    let may_be_restarting = |voter: &Replica| voter.has_recent_heartbeat(now) && now < voter.seen_at + delay;
    let present: Vec<_> =
        voters.iter().copied().filter(|voter| voter.is_live(now) || may_be_restarting(voter)).collect();
    if let Some(decision) = wait_for_agreement(snapshot, &present) {
        return decision;
    }

    let mut agreed_since = snapshot.pending.held.since.max(served.applied_at);
    for held in present.iter().filter_map(|voter| voter.holds.as_ref()) {
        agreed_since = agreed_since.max(held.since);
    }
    // Without a delay there is no wait, even if `agreed_since` comes from a clock that is slightly ahead.
    if agreed_since + delay <= now || delay.duration().is_zero() {
        return ApplyDecision::Apply;
    }
    wait(format!(
        "these files were served before; they are applied again once every replica has held them for {delay}"
    ))
}

/// Whether this replica applied the served revision, its files have gone back, and no other replica ever held that
/// revision. The others have then held the pending revision all along, so the revert rolls no replica back.
fn reverts_own_unshared_revision(
    snapshot: &DecisionSnapshot,
    served: &ServedRevision,
    voters: &[&Replica],
) -> bool {
    let pending = &snapshot.pending;
    let was_running = |voter: &Replica| voter.seen_at + Replica::HEARTBEAT_TIMEOUT > served.applied_at;
    let never_held_served = |voter: &Replica| {
        voter
            .holds
            .as_ref()
            .is_some_and(|held| held.revision == pending.held.revision && held.since <= served.applied_at)
    };
    served.applied_by_replica.as_ref() == Some(&snapshot.own_name)
        && pending.previous.as_ref() == Some(&served.hash)
        && voters.iter().all(|voter| !was_running(voter) || never_held_served(voter))
}

/// Returns a `Wait` if any of `voters` does not hold the pending revision. The reason names the first such replica in
/// alphabetical order, so that it does not change from one check to the next.
fn wait_for_agreement(snapshot: &DecisionSnapshot, voters: &[&Replica]) -> Option<ApplyDecision> {
    let revision = snapshot.pending.held.revision.as_str();
    let disagreeing = voters.iter().filter(|voter| voter.held_revision() != Some(revision));
    let name = disagreeing.map(|voter| &voter.name).min()?;
    Some(wait(format!("the replica {name} holds other files")))
}

fn wait(reason: impl Into<String>) -> ApplyDecision {
    ApplyDecision::Wait(reason.into())
}
