//! What becomes of an object's stored secrets when its declaration changes.

use crate::model::{
    Credential, CredentialKind, CredentialRole, Declaration, Declared, Kind, Period, Record, Timestamp,
};

const ROLES: [CredentialRole; 2] = [CredentialRole::Secret, CredentialRole::ApiKey];

pub fn differ(old: &Declared, new: &Declared) -> bool {
    ROLES.into_iter().any(|role| old.credential_set(role) != new.credential_set(role))
}

/// The same secrets come from other files or variables.
pub fn have_moved(old: &Declared, new: &Declared) -> bool {
    let is_known = |one: &Credential| {
        old.credentials.iter().any(|own| own.source == one.source && own.identity() == one.identity())
    };
    !new.credentials.iter().all(is_known)
}

/// A lower `overlap` is written down, so that raising it again brings no secret back.
pub fn end_sooner(old: &Declared, overlap: Period) -> bool {
    old.credentials.iter().any(|own| own.end(overlap) != own.expires)
}

/// Those of `wanted`, with a generated secret keeping its value, and the replaced ones that still overlap.
pub fn succeeding(record: &Record, wanted: &Declared, overlap: Period, now: Timestamp) -> Vec<Credential> {
    let old = &record.declared;
    let mut credentials = wanted.credentials.clone();
    for new in credentials.iter_mut().filter(|new| new.kind == CredentialKind::Generated) {
        // The APIs seal their clients' secrets, so one that is adopted can be shown as a generated one is.
        let can_be_kept = |own: &&Credential| {
            (own.kind == CredentialKind::Generated || (!old.origin.is_file() && own.sealed.is_some()))
                && own.version == new.version
                && (own.replaced_at.is_none() || own.is_accepted(overlap, now))
        };
        if let Some(kept) = old.credentials_for(new.role).find(can_be_kept) {
            (new.fingerprint, new.sealed) = (kept.fingerprint, kept.sealed.clone());
        }
    }
    let has_secret = wanted.credentials_for(CredentialRole::Secret).next().is_some();
    if wanted.declaration.key().0 != Kind::Client || !has_secret || record.retirement.is_some() {
        return credentials;
    }
    let dropped = old.credentials_for(CredentialRole::Secret).filter(|own| {
        credentials.iter().all(|new| new.role != own.role || new.fingerprint != own.fingerprint)
    });
    let replaced = dropped.map(|own| {
        let replaced = Credential { replaced_at: own.replaced_at.or(Some(now)), ..own.clone() };
        Credential { expires: replaced.end(overlap), ..replaced }
    });
    let overlapping: Vec<_> = replaced.filter(|own| own.is_accepted(overlap, now)).collect();
    credentials.into_iter().chain(overlapping).collect()
}

/// With another credential, or too late, it is a stranger with an old name.
pub fn returns(wanted: &Declared, retired: &Record, now: Timestamp) -> bool {
    let [old, new] =
        [&retired.declared, wanted].map(|declared| declared.credential_set(CredentialRole::Secret));
    // One whose optional secret is missing has no credential either, so it must be the very same.
    let proof = |declared: &Declared| match &declared.declaration {
        Declaration::Client(client) if client.is_public() => Some((None, None)),
        Declaration::Client(client) if !client.needs_secret() => {
            Some((client.jwks.clone(), client.jwks_uri.clone()))
        }
        _ => None,
    };
    let is_alike = (proof(wanted).is_some() && proof(wanted) == proof(&retired.declared))
        || wanted.declaration == retired.declared.declaration;
    let same_credential = (old.is_empty() && new.is_empty() && is_alike)
        || old.iter().any(|(old, _)| new.iter().any(|(new, _)| new == old));
    Kind::TOKEN_HOLDERS.contains(&wanted.declaration.key().0)
        && retired.retirement.is_some_and(|retirement| now < retirement.undo_until)
        && same_credential
}
