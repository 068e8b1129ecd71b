//! Binds the grant of a local user to their password. The grant is valid only while the user has the password that
//! they had when it was created. A new password deletes nothing, so reverting the change makes the grant valid again.

use crate::{model::Digest, registry::Registry, store::StoredGrant};

/// Binds a grant to its user's password in this registry, unless it is bound already.
pub fn bind_to_password(registry: &Registry, grant: &mut StoredGrant) {
    if grant.password_fingerprint.is_none() {
        grant.password_fingerprint = current_password(registry, grant);
    }
}

/// Whether the user's password differs from the one that the grant is bound to.
pub fn password_has_changed(registry: &Registry, grant: &StoredGrant) -> bool {
    grant.password_fingerprint.is_some() && grant.password_fingerprint != current_password(registry, grant)
}

fn current_password(registry: &Registry, grant: &StoredGrant) -> Option<Digest> {
    let user = registry.local_user_by_sub(&grant.user.as_ref()?.sub)?;
    Some(user.password.as_ref()?.fingerprint)
}
