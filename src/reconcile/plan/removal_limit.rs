//! Enforces `server.reconcile.max_removals`, which guards against an incomplete config folder.

use std::fmt::Display;

use super::{Plan, PlanAction, PlanStep};
use crate::{config::Diagnostic, model::ObjectKind, registry::Registry};

pub const REMEDY: &str = "if that is intended, run `grantry apply --allow-removals`";

/// Whether a commit may remove more than `server.reconcile.max_removals` allows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RemovalPolicy {
    Limited,
    /// The operator passed `--allow-removals`.
    Allowed,
}

impl Plan {
    /// Returns an error if the plan removes too many clients or users. A client of a held-back team counts as removed
    /// if it is disabled or loses a scope, since nobody has asked for that.
    pub(super) fn check_removals(&self, registry: &Registry) -> Option<Diagnostic> {
        for kind in ObjectKind::TOKEN_OWNERS {
            let is_removal = |step: &&PlanStep| {
                step.action == PlanAction::Remove && step.declared.declaration.key().0 == kind
            };
            let restricted = if kind == ObjectKind::Client { self.newly_restricted_clients } else { 0 };
            let affected = self.steps.iter().filter(is_removal).count() + restricted;
            if affected == 0 {
                continue;
            }

            let total = count_in_files(registry, kind);
            if let Some(limit) = self.settings.exceeded_removal_limit(affected, total) {
                let verb = if restricted > 0 { "removes, disables or takes scopes from" } else { "removes" };
                return Some(Diagnostic::without_location(
                    message(verb, kind, affected, total, limit),
                    REMEDY,
                ));
            }
        }
        None
    }
}

/// The number of stored objects of this kind that the files own.
pub fn count_in_files(registry: &Registry, kind: ObjectKind) -> usize {
    registry.records.all(kind).filter(|record| record.declared.origin.is_file()).count()
}

pub fn message(verb: &str, kind: ObjectKind, affected: usize, total: usize, limit: impl Display) -> String {
    format!("this {verb} {affected} of {total} {kind}s, more than server.reconcile.max_removals ({limit})")
}
