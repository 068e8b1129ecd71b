//! A local user's grant holds only while they have the password that they had when it was made. Nothing is
//! deleted for a new password, so reverting the change brings the grants back.

use crate::{model::Digest, registry::Registry, store::StoredGrant};

/// Binds a grant that has no password yet to the one that its user has in this registry.
pub fn bind_to_password(registry: &Registry, grant: &mut StoredGrant) {
    if grant.password.is_none() {
        grant.password = current_password(registry, grant);
    }
}

/// Whether the grant's user has another password than the one that the grant is bound to.
pub fn password_has_changed(registry: &Registry, grant: &StoredGrant) -> bool {
    grant.password.is_some() && grant.password != current_password(registry, grant)
}

fn current_password(registry: &Registry, grant: &StoredGrant) -> Option<Digest> {
    let user = registry.user(&grant.user.as_ref()?.sub)?;
    Some(user.password.as_ref()?.fingerprint)
}
