mod format;
mod non_secret;

use std::{
    env::VarError,
    io::ErrorKind,
    path::{Component, Path, PathBuf},
    sync::Arc,
};

use secrecy::{ExposeSecret, SecretString};

use super::{
    InputFiles, SourceLocation,
    delegation::Team,
    load::source_file::{FileReadError, SourceFile, read_text},
};
use crate::{
    crypto::hashing::slow_hash,
    model::{ByteSize, Timestamp},
    policy::Violation,
};
use non_secret::{DECRYPT_FIRST, NonSecret};

const MAX_FILE_SIZE: ByteSize = ByteSize(1 << 20);
const OUTSIDE: &str = "the path of this secret, or a link on it, leads out of the delegated folder";
const STAY_INSIDE: &str = "use {generate: true}, {sha256: hex}, or {file: path} inside the folder";

/// Where a secret comes from.
#[derive(Clone, Debug)]
pub struct Secret {
    source: SecretSource,
    pub optional: bool,
    pub expires: Option<Timestamp>,
    /// Of a generated one, unless it is the first.
    pub version: Option<u32>,
}

#[derive(Clone, Debug)]
enum SecretSource {
    Env(String),
    /// With a team, it must stay inside that folder.
    File(PathBuf, Option<Arc<Team>>),
    /// Needs no looking up.
    Inline(SecretValue),
}

#[derive(Clone, Debug)]
pub enum SecretValue {
    Text(SecretString),
    Sha256([u8; 32]),
    SlowHash(SecretString),
    Generate,
}

/// Why a secret could not be had.
pub struct SecretError {
    /// It is not there, as opposed to unreadable.
    pub is_missing: bool,
    pub message: String,
    pub remedy: &'static str,
}

impl Secret {
    pub fn is_plain(&self) -> bool {
        matches!(self.source, SecretSource::Inline(SecretValue::Text(_)))
    }

    pub fn is_slow_hash(&self) -> bool {
        matches!(self.source, SecretSource::Inline(SecretValue::SlowHash(_)))
    }

    /// A digest or a hash of it is all that there is.
    pub(super) fn is_hashed(&self) -> bool {
        matches!(self.source, SecretSource::Inline(SecretValue::Sha256(_) | SecretValue::SlowHash(_)))
    }

    pub fn is_generated(&self) -> bool {
        matches!(self.source, SecretSource::Inline(SecretValue::Generate))
    }

    /// Whether it is done without. One team's file, which no pull request can check, must not hold up all.
    pub fn can_be_skipped(&self, cause: &SecretError) -> bool {
        (self.optional && cause.is_missing) || matches!(self.source, SecretSource::File(_, Some(_)))
    }

    pub(super) fn is_inline(&self) -> bool {
        matches!(self.source, SecretSource::Inline(_))
    }

    /// Where it comes from, in words that are the same in every checkout.
    pub fn describe_source(&self, place: &SourceLocation) -> String {
        match &self.source {
            SecretSource::Env(name) => format!("env {name}"),
            SecretSource::File(path, _) => {
                let written = path.strip_prefix(place.folder()).unwrap_or(path);
                let mut from_root = PathBuf::new();
                for part in Path::new(&place.file.name).with_file_name("").join(written).components() {
                    match part {
                        Component::CurDir => {}
                        Component::ParentDir if from_root.file_name().is_some() => _ = from_root.pop(),
                        other => from_root.push(other),
                    }
                }
                format!("file {}", from_root.display())
            }
            SecretSource::Inline(SecretValue::Text(_)) => "plain text".into(),
            SecretSource::Inline(SecretValue::Sha256(_)) => "sha256".into(),
            SecretSource::Inline(SecretValue::SlowHash(_)) => "hash".into(),
            SecretSource::Inline(SecretValue::Generate) => {
                self.version.map_or("generate".into(), |own| format!("generate, version {own}"))
            }
        }
    }

    /// Looks nothing up: a variable's name or a file's path stands for its contents.
    pub fn value_without_lookup(&self, place: &SourceLocation) -> SecretValue {
        match &self.source {
            SecretSource::Inline(given) => given.clone(),
            _ => SecretValue::Text(self.describe_source(place).into()),
        }
    }

    /// Keeps its expiry.
    pub(super) fn replace_with_text(&mut self, text: &str) {
        self.source = SecretSource::Inline(SecretValue::Text(text.into()));
    }

    /// Makes its path independent of the file that names it.
    pub(super) fn resolve_path(&mut self, folder: &Path) {
        if let SecretSource::File(path, _) = &mut self.source {
            *path = folder.join(&*path);
        }
    }

    /// As `anchor`, for a file that may be in a delegated folder.
    pub(super) fn resolve_path_in(&mut self, file: &SourceFile) {
        self.resolve_path(file.folder());
        if let SecretSource::File(_, team) = &mut self.source {
            team.clone_from(&file.team);
        }
    }

    /// A team could otherwise make any secret its client's, and then guess at it.
    pub(super) fn escapes_delegation(&self, field: &'static str, file: &SourceFile) -> Option<Violation> {
        let team = file.team.as_ref()?;
        let message = match &self.source {
            SecretSource::Env(_) => "a delegated folder cannot take a secret from the environment",
            SecretSource::File(path, _) => {
                let written = path.strip_prefix(file.folder()).unwrap_or(path);
                (team.is_escaped_by(Path::new(&file.name), written) || team.resolve_inside(path).is_none())
                    .then_some(OUTSIDE)?
            }
            SecretSource::Inline(SecretValue::SlowHash(hash))
                if !slow_hash::has_moderate_cost(hash.expose_secret()) =>
            {
                "a delegated folder cannot have a hash so costly that it would hold up every login"
            }
            SecretSource::Inline(_) => return None,
        };
        Some(Violation::error(field, message, STAY_INSIDE))
    }

    pub(super) fn path(&self) -> Option<&Path> {
        match &self.source {
            SecretSource::File(path, _) => Some(path),
            _ => None,
        }
    }

    /// For a secret whose value Grantry passes on, where a digest or an expiry has no meaning.
    pub(super) fn check_readable(&self, field: &'static str) -> Option<Violation> {
        if self.is_hashed() {
            let remedy = "use {env: NAME} or {file: path}";
            return Some(Violation::error(
                field,
                "the secret itself is needed here, not a hash of it",
                remedy,
            ));
        }
        (self.optional || self.expires.is_some() || self.version.is_some()).then(|| {
            Violation::error(
                field,
                "only a client's secret or a password can be `optional` or expire, or have a `version`",
                "remove that key",
            )
        })
    }

    /// The error for a plain secret that is a hash, a placeholder or ciphertext.
    pub(super) fn check_non_secret(&self, field: &'static str) -> Option<Violation> {
        let SecretSource::Inline(SecretValue::Text(text)) = &self.source else { return None };
        let NonSecret { what, remedy } = NonSecret::detect(text.expose_secret())?;
        Some(Violation::error(
            field,
            format!("this is {what}, and would itself be the working secret"),
            *remedy,
        ))
    }

    /// What is wrong or unwise about a secret that stands in the file itself.
    pub(super) fn check_inline(&self, field: &'static str) -> Option<Violation> {
        self.check_non_secret(field)
            .or_else(|| self.check_hash_cost(field))
            .or_else(|| self.warn_if_plain(field))
    }

    pub(super) fn check_hash_cost(&self, field: &'static str) -> Option<Violation> {
        let SecretSource::Inline(SecretValue::SlowHash(hash)) = &self.source else { return None };
        if slow_hash::is_within_max_cost(hash.expose_secret()) {
            return None;
        }
        Some(Violation::error(
            field,
            "this hash takes so much time or memory that a few logins would exhaust the server",
            "make another with `grantry secret hash`",
        ))
    }

    pub(super) fn warn_if_plain(&self, field: &'static str) -> Option<Violation> {
        let message = "this secret is in plain text, for all who can read the file or its history";
        self.is_plain().then(|| {
            Violation::warning(field, message, "keep it elsewhere, with {env: NAME} or {file: path}")
        })
    }

    pub fn resolve(&self, inputs: &mut InputFiles) -> Result<SecretValue, SecretError> {
        let absent = |message, remedy| SecretError { is_missing: true, message, remedy };
        let text = match &self.source {
            SecretSource::Inline(SecretValue::Text(text)) => text.expose_secret().to_owned(),
            SecretSource::Inline(given) => return Ok(given.clone()),
            SecretSource::Env(name) => match std::env::var(name) {
                Ok(text) if !without_line_ending(&text).is_empty() => text,
                Err(VarError::NotUnicode(_)) => {
                    let message = format!("the environment variable {name} is not UTF-8");
                    return Err(SecretError { is_missing: false, message, remedy: "set it to text" });
                }
                _ => {
                    let message = format!("the environment variable {name} is not set, or is empty");
                    return Err(absent(message, "set it for this process"));
                }
            },
            SecretSource::File(path, team) => {
                inputs.track(path);
                // Again, since a link may have come since the files were checked.
                let Some(target) = team.as_ref().map_or(Some(path.clone()), |team| team.resolve_inside(path))
                else {
                    return Err(SecretError {
                        is_missing: false,
                        message: OUTSIDE.into(),
                        remedy: STAY_INSIDE,
                    });
                };
                match read_text(&target, MAX_FILE_SIZE) {
                    Ok(text) if !without_line_ending(&text).is_empty() => text,
                    Ok(_) => {
                        return Err(absent(format!("{} is empty", path.display()), "write the secret to it"));
                    }
                    Err(cause @ FileReadError::Encoding(_)) => {
                        let message = format!(
                            "cannot read the secret file {}, which may be encrypted: {cause}",
                            path.display()
                        );
                        return Err(SecretError { is_missing: false, message, remedy: DECRYPT_FIRST });
                    }
                    Err(cause) => {
                        return Err(SecretError {
                            is_missing: matches!(&cause, FileReadError::Io(io) if io.kind() == ErrorKind::NotFound),
                            message: format!("cannot read the secret file {}: {cause}", path.display()),
                            remedy: "make it readable; its path is relative to the file that names it",
                        });
                    }
                }
            }
        };
        if let Some(NonSecret { what, remedy }) = NonSecret::detect(&text) {
            let message = match &self.source {
                SecretSource::Env(name) => {
                    format!("the environment variable {name} holds {what}, and not a secret")
                }
                SecretSource::File(path, _) => format!("{} holds {what}, and not a secret", path.display()),
                SecretSource::Inline(_) => format!("this is {what}, and would itself be the working secret"),
            };
            return Err(SecretError { is_missing: false, message, remedy });
        }
        Ok(SecretValue::Text(if self.is_plain() { text.into() } else { without_line_ending(&text).into() }))
    }
}

fn without_line_ending(text: &str) -> &str {
    text.trim_end_matches(['\r', '\n'])
}
