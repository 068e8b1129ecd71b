//! Undoing an adoption. When a file adopts an object from an API, the record keeps the API's version for the undo
//! window. If the object leaves the files in that time, it goes back to the API instead of being removed.

use super::{Plan, credentials};
use crate::{
    config::Diagnostic,
    model::{Declaration, DeclaredObject, Origin, PreviousOwner, Record, Scope, UndoPeriod},
    reconcile::desired::DesiredObject,
};

impl Plan {
    /// Returns the API's version of an adopted object, which a revert must restore. `None` if there is
    /// nothing to restore after `object` has replaced `record`.
    pub(super) fn previous_owner_to_keep(
        &self,
        object: &DesiredObject,
        record: &Record,
    ) -> Option<Box<PreviousOwner>> {
        let old = &record.declared;
        // A secret that is replaced during an emergency stop has probably leaked, and the API's version has
        // it too.
        if record.disabled && credentials::differ(old, object) {
            return None;
        }
        // If a team could release a client, it would get whatever the client had before its adoption.
        if object.location.as_ref().is_none_or(|location| location.team_name().is_some()) {
            return None;
        }
        let window = self.settings.undo_window;
        let was_written_by_api = match (&old.origin, &old.declaration) {
            // The object was in the files already. An earlier adoption can be undone until its window ends.
            (Origin::File { .. }, _) => {
                let owner = old.notes.previous_owner.clone();
                return owner.filter(|owner| owner.undo.is_running(window, self.now));
            }
            (Origin::Api | Origin::Registration, _) => true,
            // A built-in scope that differs from its original was edited through an API.
            (Origin::BuiltIn, Declaration::Scope(scope)) => {
                Scope::built_in().all(|built_in| built_in != **scope)
            }
            (Origin::BuiltIn, _) => false,
        };
        if !was_written_by_api {
            return None;
        }
        Some(Box::new(PreviousOwner::new(old, UndoPeriod::starting(self.now, window))))
    }

    /// Returns the API's version of the object, if a file adopted it within the undo window.
    pub(super) fn as_before_adoption(&mut self, record: &Record) -> Option<DeclaredObject> {
        let owner = record.declared.notes.previous_owner.as_ref()?;
        if !owner.undo.is_running(self.settings.undo_window, self.now) {
            return None;
        }
        let (kind, name) = record.declared.declaration.key();
        let mut declared = match owner.object_before_adoption(kind) {
            Ok(declared) => declared,
            Err(cause) => {
                let message = format!("the {kind} {name:?} cannot be given back to the API: {cause}");
                let remedy = "run the version of Grantry that adopted it";
                self.diagnostics.push(Diagnostic::without_location(message, remedy));
                return None;
            }
        };
        declared.notes.withdrawn_secrets =
            credentials::withdrawn_secrets(record, &declared.credentials, &self.settings, self.now);
        Some(declared)
    }
}
