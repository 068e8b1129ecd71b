//! Reads the value of a secret from its environment variable or file.

use std::{env::VarError, io::ErrorKind, path::Path};

use secrecy::ExposeSecret;

use super::{
    OUTSIDE_TEAM_FOLDER, Secret, SecretSource, SecretValue, TEAM_SECRET_REMEDY,
    non_secret::{DECRYPT_FIRST, NonSecret},
};
use crate::{
    config::{
        InputFiles,
        delegation::Team,
        load::{FileReadError, read_text},
    },
    model::ByteSize,
};

const MAX_FILE_SIZE: ByteSize = ByteSize(1 << 20);

/// Why the value of a secret could not be read.
pub struct SecretError {
    /// The variable or file is absent or empty, as opposed to unreadable or invalid.
    pub is_missing: bool,
    pub message: String,
    pub remedy: &'static str,
}

impl SecretError {
    fn missing(message: String, remedy: &'static str) -> Self {
        Self { is_missing: true, message, remedy }
    }

    fn unusable(message: String, remedy: &'static str) -> Self {
        Self { is_missing: false, message, remedy }
    }
}

impl Secret {
    /// Looks up the value. A secret file is added to `inputs`, so that a change to it triggers a reload.
    pub fn resolve(&self, inputs: &mut InputFiles) -> Result<SecretValue, SecretError> {
        let text = match &self.source {
            SecretSource::Inline(SecretValue::Text(text)) => text.expose_secret().to_owned(),
            SecretSource::Inline(value) => return Ok(value.clone()),
            SecretSource::Env(name) => read_variable(name)?,
            SecretSource::File(path, team) => {
                inputs.track_inside(path, team.as_ref().map(|team| team.canonical_path.as_path()));
                read_file(path, team.as_deref())?
            }
        };

        if let Some(non_secret) = NonSecret::detect(&text) {
            let what = non_secret.description;
            let message = match &self.source {
                SecretSource::Env(name) => {
                    format!("the environment variable {name} holds {what}, and not a secret")
                }
                SecretSource::File(path, _) => format!("{} holds {what}, and not a secret", path.display()),
                SecretSource::Inline(_) => non_secret.inline_message(),
            };
            return Err(SecretError::unusable(message, non_secret.remedy));
        }
        Ok(SecretValue::Text(if self.is_plain_text() {
            text.into()
        } else {
            without_line_ending(&text).into()
        }))
    }

    /// Whether a reload goes on without this secret after `error`. It does for an optional secret that is missing.
    /// It also does for any secret file of a team: no pull request can check that file, and one team must not block
    /// everybody's reload.
    pub fn can_be_skipped(&self, error: &SecretError) -> bool {
        let is_team_file = matches!(self.source, SecretSource::File(_, Some(_)));
        (self.optional && error.is_missing) || is_team_file
    }
}

fn read_variable(name: &str) -> Result<String, SecretError> {
    match std::env::var(name) {
        Ok(text) if !without_line_ending(&text).is_empty() => Ok(text),
        Ok(_) | Err(VarError::NotPresent) => {
            let message = format!("the environment variable {name} is not set, or is empty");
            Err(SecretError::missing(message, "set it for this process"))
        }
        Err(VarError::NotUnicode(_)) => {
            let message = format!("the environment variable {name} is not UTF-8");
            Err(SecretError::unusable(message, "set it to UTF-8 text"))
        }
    }
}

fn read_file(path: &Path, team: Option<&Team>) -> Result<String, SecretError> {
    // A team's path is checked again here, because a link may have been added since the config was checked.
    let target = match team {
        Some(team) => team
            .resolve_inside(path)
            .ok_or_else(|| SecretError::unusable(OUTSIDE_TEAM_FOLDER.into(), TEAM_SECRET_REMEDY))?,
        None => path.to_owned(),
    };

    let path = path.display();
    match read_text(&target, MAX_FILE_SIZE) {
        Ok(text) if !without_line_ending(&text).is_empty() => Ok(text),
        Ok(_) => Err(SecretError::missing(format!("{path} is empty"), "write the secret to it")),
        Err(cause @ FileReadError::Encoding(_)) => {
            let message = format!("cannot read the secret file {path}, which may be encrypted: {cause}");
            Err(SecretError::unusable(message, DECRYPT_FIRST))
        }
        Err(cause) => Err(SecretError {
            is_missing: matches!(&cause, FileReadError::Io(io) if io.kind() == ErrorKind::NotFound),
            message: format!("cannot read the secret file {path}: {cause}"),
            remedy: "make it readable; its path is relative to the file that names it",
        }),
    }
}

fn without_line_ending(text: &str) -> &str {
    text.trim_end_matches(['\r', '\n'])
}
