//! What becomes of an object's stored secrets when its declaration changes.

use crate::{
    config::ReconcileSettings,
    model::{
        Credential, CredentialKind, CredentialRole, Declaration, DeclaredObject, ObjectKind, Period, Record,
        Timestamp, UndoPeriod, WithdrawnSecret,
    },
};

const ROLES: [CredentialRole; 2] = [CredentialRole::Secret, CredentialRole::ApiKey];

pub fn differ(old: &DeclaredObject, new: &DeclaredObject) -> bool {
    ROLES.into_iter().any(|role| old.credential_set(role) != new.credential_set(role))
}

/// The same secrets come from other files or variables.
pub fn sources_changed(old: &DeclaredObject, new: &DeclaredObject) -> bool {
    let is_known = |one: &Credential| {
        old.credentials.iter().any(|own| own.source == one.source && own.identity() == one.identity())
    };
    !new.credentials.iter().all(is_known)
}

/// A lower `overlap` is written down, so that raising it again brings no secret back.
pub fn overlap_shortened(old: &DeclaredObject, overlap: Period) -> bool {
    old.credentials.iter().any(|own| own.valid_until(overlap) != own.expires)
}

/// Whether a withdrawn secret can no longer return. That is written down, so that raising `undo_window` again brings
/// no secret back.
pub fn undo_has_ended(old: &DeclaredObject, settings: &ReconcileSettings, now: Timestamp) -> bool {
    restorable(old, settings, now).count() < old.notes.withdrawn_secrets.len()
}

/// The withdrawn secrets that a revert can still bring back, the latest first.
fn restorable<'d>(
    old: &'d DeclaredObject,
    settings: &ReconcileSettings,
    now: Timestamp,
) -> impl Iterator<Item = &'d WithdrawnSecret> + use<'d> {
    let window = settings.undo_window;
    old.notes.withdrawn_secrets.iter().filter(move |secret| secret.undo.is_running(window, now))
}

fn is_same(left: &Credential, right: &Credential) -> bool {
    left.role == right.role && left.fingerprint == right.fingerprint
}

/// Those of `wanted`, with a generated secret keeping its value, and the replaced ones that still overlap.
pub fn after_update(
    record: &Record,
    wanted: &DeclaredObject,
    settings: &ReconcileSettings,
    now: Timestamp,
) -> Vec<Credential> {
    let (old, overlap) = (&record.declared, settings.secret_overlap);
    let withdrawn = || restorable(old, settings, now).map(|secret| &secret.credential);
    let mut credentials = wanted.credentials.clone();
    for new in credentials.iter_mut().filter(|new| new.kind == CredentialKind::Generated) {
        // The APIs seal their clients' secrets, so one that is adopted can be shown as a generated one is.
        let can_be_kept = |own: &&Credential| {
            (own.kind == CredentialKind::Generated || (!old.origin.is_file() && own.sealed.is_some()))
                && own.role == new.role
                && own.version == new.version
                && (own.replaced_at.is_none() || own.is_accepted(overlap, now))
        };
        if let Some(kept) = old.credentials.iter().chain(withdrawn()).find(can_be_kept) {
            (new.fingerprint, new.sealed) = (kept.fingerprint, kept.sealed.clone());
        }
    }
    let has_secret = wanted.credentials_for(CredentialRole::Secret).next().is_some();
    if wanted.declaration.key().0 != ObjectKind::Client || !has_secret {
        return credentials;
    }
    let running = old.credentials.iter().chain(withdrawn()).filter(|own| own.replaced_at.is_some());
    let mut replaced: Vec<_> = running.cloned().collect();
    // No overlap starts for a client that was not in service. A disabled client's secret has probably leaked.
    if record.retirement.is_none() && !record.disabled {
        let current = old.credentials_for(CredentialRole::Secret).filter(|own| own.replaced_at.is_none());
        replaced.extend(current.map(|own| Credential { replaced_at: Some(now), ..own.clone() }));
    }
    for own in replaced {
        if own.is_accepted(overlap, now) && !credentials.iter().any(|new| is_same(new, &own)) {
            credentials.push(Credential { expires: own.valid_until(overlap), ..own });
        }
    }
    credentials
}

/// What to keep for a revert when `record` gets these `credentials`: the secrets that no file could supply again.
pub fn withdrawn_secrets(
    record: &Record,
    credentials: &[Credential],
    settings: &ReconcileSettings,
    now: Timestamp,
) -> Vec<WithdrawnSecret> {
    let undo = UndoPeriod::starting(now, settings.undo_window);
    let is_lost = |own: &Credential| match own.replaced_at {
        None => {
            own.kind == CredentialKind::Generated
                && !credentials.iter().any(|new| is_same(new, own) && new.replaced_at.is_none())
        }
        Some(_) => {
            own.is_accepted(settings.secret_overlap, now) && !credentials.iter().any(|new| is_same(new, own))
        }
    };
    let mut secrets = Vec::new();
    // A secret that is replaced during an emergency stop has probably leaked, and must never return.
    if !record.disabled {
        let stored = record.declared.credentials.iter();
        secrets.extend(stored.map(|own| WithdrawnSecret { credential: own.clone(), undo }));
    }
    secrets.extend(restorable(&record.declared, settings, now).cloned());
    secrets.retain(|secret| is_lost(&secret.credential) && secret.undo.is_running(settings.undo_window, now));
    secrets
}

/// With another credential, or too late, it is a stranger with an old name.
pub fn can_revive(
    wanted: &DeclaredObject,
    retired: &Record,
    settings: &ReconcileSettings,
    now: Timestamp,
) -> bool {
    let [old, new] =
        [&retired.declared, wanted].map(|declared| declared.credential_set(CredentialRole::Secret));
    let has_withdrawn_secret =
        restorable(&retired.declared, settings, now).any(|WithdrawnSecret { credential, .. }| {
            credential.role == CredentialRole::Secret
                && new.iter().any(|(new, _)| *new == credential.identity())
        });
    // One whose optional secret is missing has no credential either, so it must be the very same.
    let proof = |declared: &DeclaredObject| match &declared.declaration {
        Declaration::Client(client) if client.is_public() => Some((None, None)),
        Declaration::Client(client) if !client.needs_secret() => {
            Some((client.jwks.clone(), client.jwks_uri.clone()))
        }
        _ => None,
    };
    let is_alike = (proof(wanted).is_some() && proof(wanted) == proof(&retired.declared))
        || wanted.declaration == retired.declared.declaration;
    let same_credential = (old.is_empty() && new.is_empty() && is_alike)
        || old.iter().any(|(old, _)| new.iter().any(|(new, _)| new == old))
        || has_withdrawn_secret;
    // Approvals are bound to a whitelist entry as tokens are to a client or a user.
    matches!(wanted.declaration.key().0, ObjectKind::Client | ObjectKind::User | ObjectKind::Whitelist)
        && retired.retirement.is_some_and(|retirement| now < retirement.undo_until)
        && same_credential
}
