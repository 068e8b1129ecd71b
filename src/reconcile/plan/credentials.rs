//! Works out an object's stored secrets when its declaration changes.
//!
//! A *replaced* secret has left the files but is still accepted during `secret_overlap`. A *withdrawn* secret
//! is not accepted, but is kept during the undo window so that a revert can restore it.

use crate::{
    config::ReconcileSettings,
    model::{
        Credential, CredentialKind, CredentialRole, Declaration, DeclaredObject, ObjectKind, Period, Record,
        Timestamp, UndoPeriod, WithdrawnSecret,
    },
};

const ROLES: [CredentialRole; 2] = [CredentialRole::Secret, CredentialRole::ApiKey];

/// Whether the secrets or API keys differ.
pub fn differ(old: &DeclaredObject, new: &DeclaredObject) -> bool {
    // Nearly all objects are unchanged, and this test needs no sorted lists.
    let as_declared =
        |secret: &Credential| (secret.role, secret.identity(), secret.expires, secret.replaced_at);
    if old.credentials.iter().map(as_declared).eq(new.credentials.iter().map(as_declared)) {
        return false;
    }
    ROLES
        .into_iter()
        .any(|role| old.secret_identities_and_expiries(role) != new.secret_identities_and_expiries(role))
}

/// Whether a secret comes from another file or environment variable than before.
pub fn sources_changed(old: &DeclaredObject, new: &DeclaredObject) -> bool {
    let is_known = |credential: &Credential| {
        old.credentials
            .iter()
            .any(|stored| stored.source == credential.source && stored.identity() == credential.identity())
    };
    !new.credentials.iter().all(is_known)
}

/// Whether a lower `overlap` ends a replaced secret earlier than its stored expiry. The plan then stores the
/// earlier time, so that raising the overlap again restores no secret.
pub fn overlap_shortened(old: &DeclaredObject, overlap: Period) -> bool {
    old.credentials.iter().any(|stored| stored.valid_until(overlap) != stored.expires)
}

/// Whether the undo window of a withdrawn secret has ended. The plan then drops the secret, so that raising
/// `undo_window` again does not restore it.
pub fn has_expired_withdrawn_secret(
    old: &DeclaredObject,
    settings: &ReconcileSettings,
    now: Timestamp,
) -> bool {
    restorable_secrets(old, settings, now).count() < old.notes.withdrawn_secrets.len()
}

/// The withdrawn secrets that a revert can still restore, newest first.
fn restorable_secrets<'d>(
    old: &'d DeclaredObject,
    settings: &ReconcileSettings,
    now: Timestamp,
) -> impl Iterator<Item = &'d WithdrawnSecret> + use<'d> {
    let window = settings.undo_window;
    old.notes.withdrawn_secrets.iter().filter(move |secret| secret.undo.is_running(window, now))
}

fn is_same_credential(left: &Credential, right: &Credential) -> bool {
    left.role == right.role && left.fingerprint == right.fingerprint
}

/// Returns the credentials to store when `desired` replaces `record`. A generated secret keeps its value, and
/// a client's replaced secrets stay until their overlap ends.
pub fn after_update(
    record: &Record,
    desired: &DeclaredObject,
    settings: &ReconcileSettings,
    now: Timestamp,
) -> Vec<Credential> {
    let old = &record.declared;
    let overlap = settings.secret_overlap;
    let withdrawn = || restorable_secrets(old, settings, now).map(|secret| &secret.credential);

    let mut credentials = desired.credentials.clone();
    for new in credentials.iter_mut().filter(|new| new.kind == CredentialKind::Generated) {
        // An adopted client keeps the secret that the API gave it. That secret is sealed, like a generated
        // one.
        let can_be_kept = |stored: &&Credential| {
            (stored.kind == CredentialKind::Generated || (!old.origin.is_file() && stored.sealed.is_some()))
                && stored.role == new.role
                && stored.version == new.version
                && (stored.replaced_at.is_none() || stored.is_accepted(overlap, now))
        };
        if let Some(kept) = old.credentials.iter().chain(withdrawn()).find(can_be_kept) {
            new.fingerprint = kept.fingerprint;
            new.sealed.clone_from(&kept.sealed);
        }
    }

    // The rest adds the replaced secrets. Only a client that still has a secret gets an overlap.
    let has_secret = desired.credentials_for(CredentialRole::Secret).next().is_some();
    if desired.declaration.key().0 != ObjectKind::Client || !has_secret {
        return credentials;
    }
    let overlapping = old.credentials.iter().chain(withdrawn()).filter(|stored| stored.replaced_at.is_some());
    let mut replaced: Vec<_> = overlapping.cloned().collect();
    // No overlap starts for a retired client. Nor does one for a disabled client, whose secret has probably
    // leaked.
    if record.retirement.is_none() && !record.disabled {
        let current =
            old.credentials_for(CredentialRole::Secret).filter(|stored| stored.replaced_at.is_none());
        replaced.extend(current.map(|stored| Credential { replaced_at: Some(now), ..stored.clone() }));
    }
    for stored in replaced {
        if stored.is_accepted(overlap, now) && !credentials.iter().any(|new| is_same_credential(new, &stored))
        {
            credentials.push(Credential { expires: stored.valid_until(overlap), ..stored });
        }
    }
    credentials
}

/// Returns the secrets to keep for a revert when `record` gets these `credentials`. Only secrets that no file
/// could supply again are kept.
pub fn withdrawn_secrets(
    record: &Record,
    credentials: &[Credential],
    settings: &ReconcileSettings,
    now: Timestamp,
) -> Vec<WithdrawnSecret> {
    let undo = UndoPeriod::starting(now, settings.undo_window);
    // No file can supply a generated value, or a replaced secret whose overlap is still running.
    let is_lost = |stored: &Credential| match stored.replaced_at {
        None => {
            stored.kind == CredentialKind::Generated
                && !credentials.iter().any(|new| is_same_credential(new, stored) && new.replaced_at.is_none())
        }
        Some(_) => {
            stored.is_accepted(settings.secret_overlap, now)
                && !credentials.iter().any(|new| is_same_credential(new, stored))
        }
    };
    let mut secrets = Vec::new();
    // A secret that is replaced during an emergency stop has probably leaked, and must never return.
    if !record.disabled {
        let current = record.declared.credentials.iter();
        secrets.extend(current.map(|stored| WithdrawnSecret { credential: stored.clone(), undo }));
    }
    secrets.extend(restorable_secrets(&record.declared, settings, now).cloned());
    secrets.retain(|secret| is_lost(&secret.credential) && secret.undo.is_running(settings.undo_window, now));
    secrets
}

/// Whether `desired` is the `retired` object coming back, in which case its tokens and approvals work again. After the
/// undo window, or with another credential, it is a new object that reuses the name.
pub fn is_same_object_returning(
    desired: &DeclaredObject,
    retired: &Record,
    settings: &ReconcileSettings,
    now: Timestamp,
) -> bool {
    // Approvals are bound to a whitelist entry, as tokens are to a client or a user.
    let kind = desired.declaration.key().0;
    if !matches!(kind, ObjectKind::Client | ObjectKind::User | ObjectKind::Whitelist) {
        return false;
    }
    if retired.retirement.is_none_or(|retirement| retirement.undo_until <= now) {
        return false;
    }

    let old_secrets = retired.declared.secret_identities_and_expiries(CredentialRole::Secret);
    let new_secrets = desired.secret_identities_and_expiries(CredentialRole::Secret);
    if old_secrets.is_empty() && new_secrets.is_empty() {
        return is_same_without_secret(&retired.declared.declaration, &desired.declaration);
    }
    let keeps_secret = old_secrets.iter().any(|(old, _)| new_secrets.iter().any(|(new, _)| new == old));
    let restores_secret =
        restorable_secrets(&retired.declared, settings, now).any(|WithdrawnSecret { credential, .. }| {
            credential.role == CredentialRole::Secret
                && new_secrets.iter().any(|(new, _)| *new == credential.identity())
        });
    keeps_secret || restores_secret
}

/// Whether two declarations without a secret describe the same party: both are public clients, or both have the same
/// public keys. Any other object, such as a client whose optional secret is missing, must be declared identically.
fn is_same_without_secret(old: &Declaration, new: &Declaration) -> bool {
    let public_keys = |declaration: &Declaration| match declaration {
        Declaration::Client(client) if client.is_public() => Some((None, None)),
        Declaration::Client(client) if !client.needs_secret() => {
            Some((client.jwks.clone(), client.jwks_uri.clone()))
        }
        _ => None,
    };
    let new_keys = public_keys(new);
    (new_keys.is_some() && new_keys == public_keys(old)) || new == old
}
