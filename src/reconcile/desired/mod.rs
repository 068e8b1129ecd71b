//! The desired state: the objects that the database should contain, with every secret resolved.
//!
//! `file_objects` has the objects that the files declare. `secrets` resolves their secrets, and `server_secrets` those
//! of `server`. `written_settings` captures `server` and `plugins`, which are not stored as objects, and `secret_masks`
//! hides the secrets in them.

mod file_objects;
mod object;
pub(super) mod secret_masks;
pub(super) mod secrets;
pub(super) mod server_secrets;
mod sorted;
pub(super) mod written_settings;

use std::{iter::once, sync::Arc};

pub use file_objects::FileObjects;
pub use object::DesiredObject;
use serde_json::json;
pub use sorted::{merge_objects, objects_named};

use crate::{
    crypto::{Purpose, Vault},
    model::{Epoch, KeyLines, ObjectKey, Origin, PluginCapabilities, Record, RecordId, Revision, Timestamp},
    registry::Registry,
    store::RegistryChanges,
};

/// The objects that the database should contain, and the revision that identifies them. They are the objects of the
/// files, except that a held-back team has its stored ones.
pub struct DesiredState {
    /// Sorted by kind and name.
    pub objects: Arc<[Arc<DesiredObject>]>,
    pub revision: Revision,
}

impl DesiredState {
    /// Computes the revision of the sorted `objects`. The hash is keyed, because it covers secrets and anybody can
    /// read it at `/readyz`.
    pub fn new(objects: Arc<[Arc<DesiredObject>]>, plugins: PluginCapabilities, vault: &Vault) -> Self {
        let capabilities = json!(plugins).to_string();
        let parts =
            once(capabilities.as_bytes()).chain(objects.iter().map(|object| object.hash_input.as_bytes()));
        let hash = hex::encode(&vault.digest_of_parts(Purpose::Revision, parts).0[..16]);
        Self { objects, revision: Revision { hash, plugins } }
    }

    /// Returns what an empty database would contain after this state was applied. Of objects with the same name, which
    /// only broken files have, it keeps one.
    pub fn to_registry(&self, now: Timestamp) -> Registry {
        let mut objects: Vec<_> = self.objects.iter().collect();
        objects.dedup_by(|left, right| left.declaration.key() == right.declaration.key());
        let records = objects
            .into_iter()
            .zip(1..)
            .map(|(object, id)| Record::new(RecordId(id), object.declared.clone(), Epoch(id), now));
        Registry::default().previewed(RegistryChanges {
            records: records.collect(),
            revision: Some(self.revision.clone()),
            ..RegistryChanges::default()
        })
    }
}

impl KeyLines for DesiredState {
    fn revision(&self) -> &Revision {
        &self.revision
    }

    fn find(&self, ObjectKey { kind, name, key }: &ObjectKey) -> Option<Origin> {
        let location = objects_named(&self.objects, (*kind, name)).first()?.location.as_ref()?;
        // A client has either `secret` or `secrets`, and a refusal does not know which.
        let key = if *key == "secret" && location.has_key("secrets") { "secrets" } else { key };
        Some(location.origin_of(key))
    }
}
