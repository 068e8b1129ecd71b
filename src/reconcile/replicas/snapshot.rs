//! Reads the inputs of the apply decision from the database, the clock and this replica's heartbeat.

use super::{
    commit_order::CommitPosition,
    decision::{DecisionSnapshot, PendingRevision, ServedRevision},
};
use crate::{
    config::{ReconcileMode, ReconcileSettings},
    reconcile::LiveEngine,
    store::{Store, StoreError},
};

/// Reads what `decide` needs. It stops as soon as the remaining reads cannot affect the decision, and leaves their
/// fields empty.
///
/// The order of the reads matters. A replica announces its revision in a heartbeat before it commits that revision.
/// Reading the served revision before the heartbeats therefore never shows a revision without the replica that applied it.
///
/// A caller that commits must read the registry before it calls this function. The commit then fails if another process
/// has changed the served revision in between.
pub async fn read_snapshot(
    live: &LiveEngine,
    pending: &PendingRevision,
    commit: Option<CommitPosition>,
    settings: &ReconcileSettings,
) -> Result<DecisionSnapshot, StoreError> {
    let services = live.engine().services.clone();
    let store = &services.store;
    let now = services.clock.now();
    let own_report = live.heartbeat.report();
    let mut snapshot = DecisionSnapshot {
        now,
        is_manual: settings.mode == ReconcileMode::Manual,
        revert_delay: settings.revert_delay,
        is_database_shared: store.is_postgres(),
        pending: pending.clone(),
        is_first_commit: own_report.git.is_some() && commit.is_none(),
        commit,
        served: None,
        is_superseded: false,
        own_name: own_report.name,
        other_replicas: Vec::new(),
        is_heartbeat_steady: false,
    };
    if snapshot.is_manual {
        return Ok(snapshot);
    }

    snapshot.served = read_served_revision(store).await?;
    if snapshot.revision_to_replace().is_none() || !snapshot.is_database_shared {
        return Ok(snapshot);
    }

    // With a held-back team, files that were served can have a revision that never was.
    let were_files_served = pending.was_served && !own_report.held_back.is_empty();
    snapshot.is_superseded =
        were_files_served || store.has_ever_served_revision(&pending.held.revision).await?;
    if snapshot.served.as_ref().is_some_and(|served| snapshot.is_direct_successor_of(served)) {
        return Ok(snapshot);
    }

    snapshot.other_replicas = store.replicas(now).await?;
    snapshot.other_replicas.retain(|replica| replica.id != own_report.id);
    snapshot.is_heartbeat_steady = live.heartbeat.is_steady(now);
    Ok(snapshot)
}

/// Reads the newest entry of the revision history.
pub async fn read_served_revision(store: &Store) -> Result<Option<ServedRevision>, StoreError> {
    let newest = store.revision_history(1).await?.pop();
    Ok(newest.map(|applied| ServedRevision {
        number: applied.number,
        hash: applied.hash,
        applied_at: applied.at,
        applied_by_replica: applied.provenance.replica,
    }))
}
