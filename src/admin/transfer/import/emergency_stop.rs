//! Carries the emergency stop over to clients and users that already exist in this database, such as those
//! that files declare.

use super::Importer;
use crate::{
    admin::{AdminResult, transfer::document as doc},
    store::StopTarget,
};

impl Importer<'_> {
    pub(super) async fn import_disabled_users(&mut self) -> AdminResult<()> {
        const SECTION: &str = "disabled_users";
        for user in self.spool.take(SECTION)? {
            let doc::DisabledUser { sub } = user?;
            let is_disabled_here = self.registry.local_user_by_sub(&sub).map(|user| user.disabled);
            self.import_disabled_state(SECTION, StopTarget::User, &sub, is_disabled_here).await?;
        }
        Ok(())
    }

    /// Handles a client or user that is disabled in the document. `is_disabled_here` is `None` if this
    /// database does not have it.
    pub(super) async fn import_disabled_state(
        &mut self,
        section: &'static str,
        target: fn(String) -> StopTarget,
        name: &str,
        is_disabled_here: Option<bool>,
    ) -> AdminResult<()> {
        match is_disabled_here {
            Some(true) => {}
            None if self.is_own_export() => {}
            // An operator may have enabled it on purpose since the export.
            Some(false) if self.is_own_export() => {
                self.report.skip(
                    section,
                    name,
                    "it was disabled when this database was exported, and stays enabled",
                );
            }
            Some(false) => {
                self.store.disable(&target(name.to_owned())).await?;
                self.report.alter(section, name, "it is disabled in the export, so it was disabled here too");
            }
            None => self.report.skip(
                section,
                name,
                "it is disabled in the export but does not exist here; if it is declared later, it will be enabled",
            ),
        }
        Ok(())
    }
}
