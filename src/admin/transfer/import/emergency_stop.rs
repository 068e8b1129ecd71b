//! Carrying the emergency stop over to clients and users that are here already, as those of files are.

use super::Importer;
use crate::{
    admin::{Result, transfer::document as doc},
    store::StopTarget,
};

impl Importer<'_> {
    pub(in crate::admin) async fn import_disabled_users(&mut self) -> Result<()> {
        const SECTION: &str = "disabled_users";
        for user in self.spool.take(SECTION)? {
            let doc::DisabledUser { sub } = user?;
            let is_disabled = self.registry.user(&sub).map(|user| user.disabled);
            self.import_disabled_state(SECTION, StopTarget::User, &sub, is_disabled).await?;
        }
        Ok(())
    }

    /// For one that is disabled there. `is_disabled` is how it is here, if it is here.
    pub(in crate::admin) async fn import_disabled_state(
        &mut self,
        section: &'static str,
        holders: fn(String) -> StopTarget,
        name: &str,
        is_disabled: Option<bool>,
    ) -> Result<()> {
        match is_disabled {
            Some(true) => {}
            None if self.is_own_export() => {}
            // It may have been enabled since, on purpose.
            Some(false) if self.is_own_export() => {
                self.report.skip(
                    section,
                    name,
                    "it was disabled when this database was exported, and stays enabled",
                );
            }
            Some(false) => {
                self.store.disable(&holders(name.to_owned())).await?;
                self.report.alter(section, name, "it is disabled there, and so now is here");
            }
            None => self.report.skip(
                section,
                name,
                "it is disabled there, and would not be if it is declared here later",
            ),
        }
        Ok(())
    }
}
