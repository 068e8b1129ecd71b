//! `server.delegated`: folders whose files may declare their own clients, and reach nothing else.

use std::{
    fs,
    path::{Component, Path, PathBuf},
};

use glob::{MatchOptions, Pattern};
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use url::Url;

use super::{ClientEntry, Diagnostic, SourceLocation};
use crate::{
    model::{grant_type, is_introspection_member, is_login_claim, is_protocol_claim, is_reserved_scope},
    policy::{CLIENT_KEYS, TeamAccess, Violation},
};

pub const TEAM_SECTIONS: [&str; 3] = ["clients", "whitelists", "tests"];

pub const MOVE_TO_PLATFORM: &str = "remove it, or have it declared outside the delegated folders";

/// Folders under a `--config`, as in `teams/*`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, JsonSchema)]
#[schemars(with = "String", inline)]
pub struct FolderPattern(Pattern);

impl FolderPattern {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let steps: Vec<_> = text.split('/').filter(|step| !["", "."].contains(step)).collect();
        let is_below = !text.starts_with('/') && !steps.is_empty() && !steps.contains(&"..");
        Pattern::new(&steps.join("/")).ok().filter(|_| is_below).map(Self)
    }

    pub(super) fn every_folder() -> Vec<Self> {
        Self::parse("*").into_iter().collect()
    }

    pub(super) fn matches(&self, folder: &Path) -> bool {
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        // A name that is not UTF-8 must not slip past a `*`.
        self.0.matches_with(&folder.to_string_lossy(), options)
    }

    /// Whether it may match this folder or one below it.
    pub(super) fn may_match_at_or_below(&self, folder: &Path) -> bool {
        for (step, name) in self.as_str().split('/').zip(folder) {
            if step == "**" {
                return true;
            }
            if Pattern::new(step).is_ok_and(|step| !step.matches(&name.to_string_lossy())) {
                return false;
            }
        }
        true
    }

    pub(super) fn as_str(&self) -> &str {
        self.0.as_str()
    }
}

impl Serialize for FolderPattern {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

impl<'de> Deserialize<'de> for FolderPattern {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Self::parse(&text).ok_or_else(|| {
            Error::custom(format!("{text:?} is no pattern of folders below --config\nwrite it as in teams/*"))
        })
    }
}

/// Whether these patterns delegate the file at `path`, which is relative to a `--config`.
pub(super) fn is_delegated(path: &str, patterns: &[FolderPattern]) -> bool {
    Path::new(path).parent().is_some_and(|folder| is_delegated_folder(folder, patterns))
}

/// Whether these patterns delegate `folder` or one around it.
pub(super) fn is_delegated_folder(folder: &Path, patterns: &[FolderPattern]) -> bool {
    let mut folders = folder.ancestors().filter(|folder| *folder != Path::new(""));
    folders.any(|folder| patterns.iter().any(|pattern| pattern.matches(folder)))
}

/// One delegated folder.
#[derive(Debug, PartialEq, Eq)]
pub struct Team {
    /// Relative to its `--config`. Folders of one name under several are one team's.
    pub name: PathBuf,
    /// With every link followed.
    pub target: PathBuf,
}

impl Team {
    /// Whether `path`, written in the file `name` of this team, is spelt so that it leaves the folder.
    pub(super) fn is_escaped_by(&self, name: &Path, path: &Path) -> bool {
        let below = name.components().count().saturating_sub(self.name.components().count() + 1);
        let step = |depth: usize, component| match component {
            Component::Normal(_) => Some(depth + 1),
            Component::CurDir => Some(depth),
            Component::ParentDir => depth.checked_sub(1),
            Component::RootDir | Component::Prefix(_) => None,
        };
        path.components().try_fold(below, step).is_none()
    }

    /// Where `path` leads, if that is inside. A dead link counts as outside, so that the answer tells
    /// nothing of what exists there.
    pub(super) fn resolve_inside(&self, path: &Path) -> Option<PathBuf> {
        let existing = path.ancestors().find(|part| fs::symlink_metadata(part).is_ok())?;
        let target = fs::canonicalize(existing).ok().filter(|target| target.starts_with(&self.target))?;
        Some(if existing == path { target } else { path.to_owned() })
    }
}

impl SourceLocation {
    /// Whether these patterns would delegate its file, whatever the files say now.
    pub fn is_delegated_by(&self, patterns: &[FolderPattern]) -> bool {
        is_delegated(&self.file.name, patterns)
    }

    /// The name of the delegated folder that it is in.
    pub fn team_name(&self) -> Option<&Path> {
        Some(&self.team()?.name)
    }

    /// Whether its authors may also write the file at `path`, which is relative to a `--config`.
    pub fn has_authority_over(&self, path: &str) -> bool {
        self.team().is_none_or(|team| Path::new(path).starts_with(&team.name))
    }
}

/// What a client in a delegated folder has that would give it power over others.
pub(super) fn check_client(entry: &ClientEntry, place: &SourceLocation) -> Vec<Diagnostic> {
    if place.team().is_none() {
        return Vec::new();
    }
    let client = &entry.client;
    let refuse = |field, what: &str| {
        Violation::error(
            field,
            format!("a client in a delegated folder cannot have {what}"),
            MOVE_TO_PLATFORM,
        )
    };
    let keys = CLIENT_KEYS.iter().filter(|key| key.teams == TeamAccess::PlatformOnly && (key.is_set)(client));
    let keys = keys.map(|key| refuse(key.name, &format!("`{}`", key.name)));
    let scopes = client.scopes.iter().filter(|name| is_reserved_scope(name));
    let scopes = scopes.map(|name| refuse("scopes", &format!("the scope `{name}`")).at_item(name));
    let validation = client.grant_types.contains(grant_type::VALIDATE_BEARER).then(|| {
        refuse("grant_types", "the validate_bearer grant, which reads other clients' tokens")
            .at_item(grant_type::VALIDATE_BEARER)
    });
    let claims = client
        .claims
        .keys()
        .filter(|name| (is_login_claim(name) || is_introspection_member(name)) && !is_protocol_claim(name));
    let claims = claims.map(|name| refuse("claims", &format!("the claim `{name}`, which tells of a login")));
    // The APIs make clients too, and an audience that is a client's id makes a token pass for its ID token.
    let names = client.audience.iter().filter(|name| Url::parse(name).is_err());
    let names = names.map(|name| refuse("audience", "an audience that is no URI").at_item(name));
    // A wrong secret is tried against each.
    let hashes = (entry.slow_hash_count() > 2).then(|| refuse("secrets", "more than two secrets by `hash`"));
    let findings = keys
        .chain(scopes)
        .chain(validation)
        .chain(hashes)
        .chain(claims)
        .chain(names)
        .map(|finding| place.diagnostic(finding));
    findings.chain(entry.check_secrets_stay_in_delegation(place)).collect()
}

/// For an entry at `place` that speaks of the client at `client`.
pub(super) fn check_same_team(
    field: &'static str,
    id: &str,
    place: &SourceLocation,
    client: &SourceLocation,
) -> Option<Violation> {
    let team = place.team()?;
    client.team().is_none_or(|owner| owner.name != team.name).then(|| {
        let message =
            format!("client {id:?} is not declared in the delegated folder {}", team.name.display());
        Violation::error(field, message, "move this entry to where its client is declared")
    })
}
