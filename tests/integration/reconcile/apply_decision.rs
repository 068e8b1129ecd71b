//! Table tests of the pure function that decides whether a replica applies its files.
//!
//! Each table starts from one situation, and each row changes a few facts of it. In all of them the revision `v1` was
//! served first, and replica `a` is the one that decides.

use grantry::apply_decision::{
    Ancestry::{self, Ancestor, Descendant, Same, Unknown, Unrelated},
    AppliedCommit, ApplyDecision, CommitPosition, DecisionSnapshot, HeldRevision, PendingRevision, Period,
    Replica, ServedRevision, Timestamp, decide,
};

const NOW: i64 = 1_000_000;

/// The expected decision: `None` to apply, or a part of the reason for waiting.
type Expected = Option<&'static str>;
type Row = (&'static str, fn(&mut DecisionSnapshot), Expected);

const APPLY: Expected = None;
const WAIT_MANUAL: Expected = Some("mode is manual");
const WAIT_OTHER_PROCESS: Expected = Some("another process applied other files");
const WAIT_COMMAND: Expected = Some("`grantry apply` applied other files");
const WAIT_OUTAGE: Expected = Some("the database was out of reach");
const WAIT_FOR_B: Expected = Some("the replica b holds other files");
const WAIT_FOR_C: Expected = Some("the replica c holds other files");
const WAIT_DELAY: Expected = Some("every replica has held them for 30s");

fn check(situation: fn() -> DecisionSnapshot, rows: &[Row]) {
    for (name, change, expected) in rows {
        let mut snapshot = situation();
        change(&mut snapshot);
        match (decide(&snapshot), expected) {
            (ApplyDecision::Apply, None) => {}
            (ApplyDecision::Wait(reason), Some(part)) if reason.contains(part) => {}
            (decision, _) => panic!("{name}: expected {expected:?}, got {decision:?}"),
        }
    }
}

fn ago(seconds: i64) -> Timestamp {
    Timestamp(NOW - seconds)
}

fn held(revision: &str, for_seconds: i64) -> HeldRevision {
    HeldRevision { revision: revision.into(), since: ago(for_seconds) }
}

/// A live replica with valid files.
fn replica(name: &str, revision: &str, for_seconds: i64) -> Replica {
    Replica {
        id: name.into(),
        name: name.into(),
        version: String::new(),
        started_at: ago(9000),
        seen_at: ago(0),
        stopped: false,
        serves: None,
        holds: Some(held(revision, for_seconds)),
        last_good: None,
        commit: None,
        git: None,
        waits_because: None,
        errors: Vec::new(),
        held_back: Vec::new(),
        restart: Vec::new(),
    }
}

/// A live replica whose files have errors.
fn broken(name: &str, last_good: &str) -> Replica {
    Replica { holds: None, last_good: Some(last_good.into()), ..replica(name, "", 0) }
}

fn silent_for(seconds: i64, replica: Replica) -> Replica {
    Replica { seen_at: ago(seconds), ..replica }
}

fn stopped_for(seconds: i64, replica: Replica) -> Replica {
    Replica { stopped: true, ..silent_for(seconds, replica) }
}

fn served(snapshot: &mut DecisionSnapshot) -> &mut ServedRevision {
    snapshot.served.as_mut().unwrap()
}

/// Makes the files those that the replica started with.
fn restart(snapshot: &mut DecisionSnapshot) {
    snapshot.pending.previous = None;
    snapshot.pending.served_number_at_change = None;
}

/// Replica `b` applied `v2` and still holds it. The files of `a` skipped `v2` and went from `v1` to the new `v3`.
fn new_revision() -> DecisionSnapshot {
    DecisionSnapshot {
        now: ago(0),
        is_manual: false,
        revert_delay: Period::from_secs(30),
        is_database_shared: true,
        pending: PendingRevision {
            held: held("v3", 60),
            previous: Some("v1".into()),
            served_number_at_change: Some(2),
            was_served: false,
        },
        commit: None,
        is_first_commit: false,
        served: Some(ServedRevision {
            number: 2,
            hash: "v2".into(),
            applied_at: ago(600),
            applied_by_replica: Some("b".into()),
        }),
        is_superseded: false,
        own_name: "a".into(),
        other_replicas: vec![replica("b", "v2", 600)],
        is_heartbeat_steady: true,
    }
}

/// Replica `b` applied `v2`. The files of both replicas went back to `v1` a minute ago.
fn revert() -> DecisionSnapshot {
    let mut snapshot = new_revision();
    snapshot.pending.held = held("v1", 60);
    snapshot.pending.previous = Some("v2".into());
    snapshot.is_superseded = true;
    snapshot.other_replicas = vec![replica("b", "v1", 60)];
    snapshot
}

/// Replica `a` applied `v2`, and its files have just gone back to `v1`. Replica `b` has held `v1` all along.
fn own_revert() -> DecisionSnapshot {
    let mut snapshot = revert();
    snapshot.pending.held = held("v1", 0);
    served(&mut snapshot).applied_by_replica = Some("a".into());
    snapshot.other_replicas = vec![replica("b", "v1", 9000)];
    snapshot
}

/// `grantry apply` applied `v2`. Both replicas have held `v1` since before that.
fn after_command() -> DecisionSnapshot {
    let mut snapshot = revert();
    snapshot.pending = PendingRevision {
        held: held("v1", 9000),
        previous: None,
        served_number_at_change: Some(0),
        was_served: true,
    };
    served(&mut snapshot).applied_by_replica = None;
    snapshot.other_replicas = vec![replica("b", "v1", 9000)];
    snapshot
}

/// Like `new_revision`, on SQLite.
fn unshared_database() -> DecisionSnapshot {
    DecisionSnapshot { is_database_shared: false, ..new_revision() }
}

#[test]
fn manual_mode_never_applies() {
    check(
        || DecisionSnapshot { is_manual: true, ..new_revision() },
        &[
            ("a new revision", |_| {}, WAIT_MANUAL),
            ("an empty database", |s| s.served = None, WAIT_MANUAL),
            ("the served revision", |s| s.pending.held = held("v2", 0), WAIT_MANUAL),
        ],
    );
}

#[test]
fn on_sqlite_every_change_applies_but_another_process_is_not_undone() {
    check(
        unshared_database,
        &[
            ("the files changed", |_| {}, APPLY),
            ("the files went back", |s| s.is_superseded = true, APPLY),
            ("another process replaced these files", |s| s.pending.was_served = true, WAIT_OTHER_PROCESS),
        ],
    );
}

#[test]
fn a_new_revision_needs_the_live_replicas_unless_it_follows_the_served_one() {
    check(
        new_revision,
        &[
            ("another replica holds other files", |_| {}, WAIT_FOR_B),
            ("the database is empty", |s| s.served = None, APPLY),
            ("the files hold the served revision", |s| s.pending.held = held("v2", 0), APPLY),
            ("the files held the served revision before", |s| s.pending.previous = Some("v2".into()), APPLY),
            ("the replica started with these files", restart, WAIT_FOR_B),
            ("there is no other replica", |s| s.other_replicas.clear(), APPLY),
            ("the other has just got them too", |s| s.other_replicas = vec![replica("b", "v3", 0)], APPLY),
            ("the other's files are broken", |s| s.other_replicas = vec![broken("b", "v2")], APPLY),
            ("the other has stopped", |s| s.other_replicas[0].stopped = true, APPLY),
            ("the other is silent for 19 s", |s| s.other_replicas[0].seen_at = ago(19), WAIT_FOR_B),
            ("the other is silent for 20 s", |s| s.other_replicas[0].seen_at = ago(20), APPLY),
            ("two disagree", |s| s.other_replicas.insert(0, replica("c", "v2", 0)), WAIT_FOR_B),
        ],
    );
}

#[test]
fn a_revert_needs_every_replica_for_the_whole_delay() {
    check(
        revert,
        &[
            ("all have agreed for a minute", |_| {}, APPLY),
            (
                "these files are a stale copy",
                |s| s.other_replicas = vec![replica("b", "v2", 600)],
                WAIT_FOR_B,
            ),
            ("these files went back 29 s ago", |s| s.pending.held.since = ago(29), WAIT_DELAY),
            ("these files went back 30 s ago", |s| s.pending.held.since = ago(30), APPLY),
            (
                "the other's went back 29 s ago",
                |s| s.other_replicas = vec![replica("b", "v1", 29)],
                WAIT_DELAY,
            ),
            ("the served revision is 29 s old", |s| served(s).applied_at = ago(29), WAIT_DELAY),
            (
                "the current replica may be restarting",
                |s| s.other_replicas.push(stopped_for(19, replica("c", "v2", 600))),
                WAIT_FOR_C,
            ),
            (
                "the current replica is gone",
                |s| s.other_replicas.push(stopped_for(20, replica("c", "v2", 600))),
                APPLY,
            ),
        ],
    );
}

#[test]
fn a_revert_without_a_delay_still_needs_the_live_replicas() {
    check(
        || DecisionSnapshot { revert_delay: Period::from_secs(0), ..revert() },
        &[
            ("the other's clock is ahead", |s| s.other_replicas = vec![replica("b", "v1", -5)], APPLY),
            ("a live replica disagrees", |s| s.other_replicas.push(replica("c", "v2", 600)), WAIT_FOR_C),
            (
                "that replica has stopped",
                |s| s.other_replicas.push(stopped_for(0, replica("c", "v2", 600))),
                APPLY,
            ),
        ],
    );
}

#[test]
fn a_typo_on_the_current_replica_does_not_let_stale_replicas_roll_it_back() {
    check(
        revert,
        &[
            ("it held the served revision", |s| s.other_replicas.push(broken("c", "v2")), WAIT_FOR_C),
            ("it held another revision", |s| s.other_replicas.push(broken("c", "v0")), APPLY),
            ("it is gone", |s| s.other_replicas.push(silent_for(20, broken("c", "v2"))), APPLY),
        ],
    );
}

/// This is why a replica announces a revision before it commits it, and why no later heartbeat may carry the old one.
#[test]
fn stale_files_pass_for_a_revert_unless_the_committing_replica_reports_its_revision() {
    fn stale_without_delay() -> DecisionSnapshot {
        let mut snapshot = revert();
        restart(&mut snapshot);
        snapshot.revert_delay = Period::from_secs(0);
        served(&mut snapshot).applied_at = ago(0);
        snapshot
    }
    check(
        stale_without_delay,
        &[
            ("it reports the new revision", |s| s.other_replicas = vec![replica("b", "v2", 0)], WAIT_FOR_B),
            ("it reports the old revision", |s| s.other_replicas = vec![replica("b", "v1", 9000)], APPLY),
        ],
    );
}

#[test]
fn a_replica_reverts_at_once_a_revision_that_no_other_has_held() {
    check(
        own_revert,
        &[
            ("no other replica held it", |_| {}, APPLY),
            ("another held it and went back", |s| s.other_replicas = vec![replica("b", "v1", 5)], WAIT_DELAY),
            ("another still holds it", |s| s.other_replicas = vec![replica("b", "v2", 5)], WAIT_FOR_B),
            ("another replica applied it", |s| served(s).applied_by_replica = Some("b".into()), WAIT_DELAY),
            ("this replica restarted with the old files", restart, WAIT_DELAY),
            (
                "a replica held it and is gone",
                |s| s.other_replicas.push(silent_for(300, replica("c", "v2", 500))),
                WAIT_DELAY,
            ),
            (
                "a replica was gone before it was applied",
                |s| s.other_replicas.push(silent_for(620, replica("c", "v0", 9000))),
                APPLY,
            ),
        ],
    );
}

#[test]
fn what_the_command_applied_stays_until_the_files_change() {
    check(
        after_command,
        &[
            ("the files are older than the command", |_| {}, WAIT_COMMAND),
            ("the files changed after the command", |s| s.pending.served_number_at_change = Some(2), APPLY),
            ("the replica restarted with the old files", restart, WAIT_COMMAND),
            (
                "a deployment that held the applied files is rolled back",
                |s| {
                    restart(s);
                    s.other_replicas.push(stopped_for(60, replica("c", "v2", 500)));
                },
                APPLY,
            ),
            (
                "the replica started alone with a new revision",
                |s| {
                    restart(s);
                    s.pending.held = held("v3", 0);
                    s.is_superseded = false;
                    s.other_replicas.clear();
                },
                APPLY,
            ),
        ],
    );
}

#[test]
fn after_a_database_outage_a_silent_replica_is_not_taken_for_stopped() {
    fn after_outage(mut snapshot: DecisionSnapshot) -> DecisionSnapshot {
        snapshot.is_heartbeat_steady = false;
        snapshot.other_replicas[0].seen_at = ago(300);
        snapshot
    }
    check(
        || after_outage(new_revision()),
        &[
            ("a new revision", |_| {}, WAIT_OUTAGE),
            ("the successor of the served revision", |s| s.pending.previous = Some("v2".into()), APPLY),
        ],
    );
    check(|| after_outage(revert()), &[("a revert", |_| {}, WAIT_OUTAGE)]);
    check(|| after_outage(own_revert()), &[("a revert of its own revision", |_| {}, WAIT_OUTAGE)]);
    check(|| after_outage(after_command()), &[("the command's reason comes first", |_| {}, WAIT_COMMAND)]);
}

/// The replica follows Git. Its commit reverts `v2`, which replica `b` applied and still holds.
fn reverting_commit() -> DecisionSnapshot {
    let mut snapshot = revert();
    snapshot.pending.held = held("v1", 0);
    snapshot.other_replicas = vec![replica("b", "v2", 600)];
    snapshot.commit = Some(CommitPosition {
        applied: AppliedCommit {
            commit: "c2".into(),
            overridden: None,
            has_other_files: false,
            overrides: 0,
        },
        to_applied: Descendant,
        to_overridden: None,
        is_current_tip: true,
    });
    snapshot
}

fn commit(snapshot: &mut DecisionSnapshot) -> &mut CommitPosition {
    snapshot.commit.as_mut().unwrap()
}

/// Makes `grantry apply` the one that applied `c2`, in place of another commit.
fn overridden(snapshot: &mut DecisionSnapshot, to_applied: Ancestry, to_overridden: Ancestry) {
    commit(snapshot).applied.overridden = Some("c1".into());
    commit(snapshot).to_applied = to_applied;
    commit(snapshot).to_overridden = Some(to_overridden);
}

#[test]
fn a_commit_is_applied_at_once_if_it_descends_from_the_applied_one_and_else_never() {
    const OLDER: Expected = Some("is older than the applied commit c2");
    const UNRELATED: Expected = Some("does not descend from the applied commit c2");
    check(
        reverting_commit,
        &[
            ("a revert", |_| {}, APPLY),
            ("after a restart", restart, APPLY),
            ("after an outage of the database", |it| it.is_heartbeat_steady = false, APPLY),
            ("manual mode", |it| it.is_manual = true, WAIT_MANUAL),
            ("the first commit", |it| (it.commit, it.is_first_commit) = (None, true), APPLY),
            ("an ancestor", |it| commit(it).to_applied = Ancestor, OLDER),
            ("another history", |it| commit(it).to_applied = Unrelated, UNRELATED),
            ("the applied commit is not fetched", |it| commit(it).to_applied = Unknown, UNRELATED),
            (
                "fetched before `grantry apply`",
                |it| commit(it).is_current_tip = false,
                Some("was not the newest one"),
            ),
            ("only a secret file differs", |it| commit(it).to_applied = Same, WAIT_FOR_B),
            (
                "an ancestor with the served objects",
                |it| {
                    commit(it).to_applied = Ancestor;
                    it.pending.held = held("v2", 0);
                },
                OLDER,
            ),
        ],
    );
}

#[test]
fn an_override_holds_until_the_ref_moves_forward() {
    check(
        reverting_commit,
        &[
            ("the tip, after an older tag was applied", |it| overridden(it, Descendant, Same), WAIT_COMMAND),
            ("a commit between the two", |it| overridden(it, Descendant, Ancestor), WAIT_COMMAND),
            ("the tip, after another branch was applied", |it| overridden(it, Unrelated, Same), WAIT_COMMAND),
            ("the ref moves on beside that branch", |it| overridden(it, Unrelated, Descendant), APPLY),
            ("the accepted history moves on", |it| overridden(it, Descendant, Unrelated), APPLY),
            ("a step back towards the old tip", |it| overridden(it, Ancestor, Descendant), Some("is older")),
            ("a third history", |it| overridden(it, Unrelated, Unrelated), Some("does not descend")),
            (
                "the tip, after a folder was applied",
                |it| {
                    overridden(it, Same, Same);
                    commit(it).applied.has_other_files = true;
                },
                WAIT_COMMAND,
            ),
        ],
    );
}
