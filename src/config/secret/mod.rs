//! Secrets in a config: where each comes from, and how it is looked up.
//!
//! `format` parses the ways to write a secret, `checks` validates it offline, and `resolve` reads its value.

mod checks;
mod format;
mod non_secret;
mod resolve;

use std::{
    path::{Component, Path, PathBuf},
    sync::Arc,
};

pub use resolve::SecretError;
use secrecy::SecretString;

use super::{SourceLocation, delegation::Team, load::SourceFile};
use crate::model::Timestamp;

const OUTSIDE_TEAM_FOLDER: &str =
    "the path of this secret, or a link on it, leads out of the delegated folder";
const TEAM_SECRET_REMEDY: &str = "use {generate: true}, {sha256: hex}, or {file: path} inside the folder";

/// A secret as a config file declares it: its source, and not yet its value.
#[derive(Clone, Debug)]
pub struct Secret {
    source: SecretSource,
    /// Whether a reload goes on without the secret if its variable or file is missing.
    pub optional: bool,
    pub expires: Option<Timestamp>,
    /// The version of a generated secret. `None` for version 1.
    pub version: Option<u32>,
}

#[derive(Clone, Debug)]
enum SecretSource {
    /// The name of an environment variable.
    Env(String),
    /// The path of a file. For a team's secret, also the delegated folder that the file must be in.
    File(PathBuf, Option<Arc<Team>>),
    /// The config file contains the value, so there is nothing to look up.
    Inline(SecretValue),
}

/// The value of a secret, or as much of it as the config gives.
#[derive(Clone, Debug)]
pub enum SecretValue {
    Text(SecretString),
    Sha256([u8; 32]),
    /// A password hash, such as argon2 or bcrypt.
    SlowHash(SecretString),
    /// Grantry generates the secret, and keeps it in the database.
    Generate,
}

impl Secret {
    /// Whether the secret is written as plain text.
    pub fn is_plain_text(&self) -> bool {
        matches!(self.source, SecretSource::Inline(SecretValue::Text(_)))
    }

    /// The secret, if it is written as plain text.
    pub fn plain_text(&self) -> Option<&SecretString> {
        match &self.source {
            SecretSource::Inline(SecretValue::Text(text)) => Some(text),
            _ => None,
        }
    }

    pub fn is_slow_hash(&self) -> bool {
        matches!(self.source, SecretSource::Inline(SecretValue::SlowHash(_)))
    }

    /// Whether the config has only a digest or a hash, so that Grantry can verify the secret but not use it.
    pub(super) fn is_hashed(&self) -> bool {
        matches!(self.source, SecretSource::Inline(SecretValue::Sha256(_) | SecretValue::SlowHash(_)))
    }

    pub fn is_generated(&self) -> bool {
        matches!(self.source, SecretSource::Inline(SecretValue::Generate))
    }

    /// Whether the secret needs no environment variable or file.
    pub(super) fn is_inline(&self) -> bool {
        matches!(self.source, SecretSource::Inline(_))
    }

    /// The file that the secret is read from, if any.
    pub(super) fn path(&self) -> Option<&Path> {
        match &self.source {
            SecretSource::File(path, _) => Some(path),
            _ => None,
        }
    }

    /// Describes the source, as in `env NAME`. The text is stored, and is the same in every checkout of the files.
    pub fn describe_source(&self, location: &SourceLocation) -> String {
        match &self.source {
            SecretSource::Env(name) => format!("env {name}"),
            SecretSource::File(path, _) => format!("file {}", relative_to_root(path, location).display()),
            SecretSource::Inline(SecretValue::Text(_)) => "plain text".into(),
            SecretSource::Inline(SecretValue::Sha256(_)) => "sha256".into(),
            SecretSource::Inline(SecretValue::SlowHash(_)) => "hash".into(),
            SecretSource::Inline(SecretValue::Generate) => match self.version {
                Some(version) => format!("generate, version {version}"),
                None => "generate".into(),
            },
        }
    }

    /// A value that needs no lookup, for comparing two configs offline. The name of a variable or the path of a
    /// file takes the place of its contents.
    pub fn value_without_lookup(&self, location: &SourceLocation) -> SecretValue {
        match &self.source {
            SecretSource::Inline(value) => value.clone(),
            _ => SecretValue::Text(self.describe_source(location).into()),
        }
    }

    /// Replaces the source with plain text, and keeps the expiry.
    pub(super) fn replace_with_text(&mut self, text: &str) {
        self.source = SecretSource::Inline(SecretValue::Text(text.into()));
    }

    /// Joins the path of a secret file to `folder`, the folder of the config file that declares the secret.
    pub(super) fn resolve_path(&mut self, folder: &Path) {
        if let SecretSource::File(path, _) = &mut self.source {
            *path = folder.join(&*path);
        }
    }

    /// Like `resolve_path`, and also confines the secret file to the delegated folder that `file` is in, if any.
    pub(super) fn resolve_and_confine_path(&mut self, file: &SourceFile) {
        self.resolve_path(file.folder());
        if let SecretSource::File(_, team) = &mut self.source {
            team.clone_from(&file.team);
        }
    }
}

/// The path of a secret file relative to the `--config` of `location`, without `.` and inner `..` components.
fn relative_to_root(path: &Path, location: &SourceLocation) -> PathBuf {
    let written = path.strip_prefix(location.folder()).unwrap_or(path);
    let mut normalised = PathBuf::new();
    for component in Path::new(&location.file.relative_path).with_file_name("").join(written).components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if normalised.file_name().is_some() => {
                normalised.pop();
            }
            other => normalised.push(other),
        }
    }
    normalised
}
