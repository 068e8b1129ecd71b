//! The checks of a secret that need no lookup of its value.

use std::path::Path;

use secrecy::ExposeSecret;

use super::{
    OUTSIDE_TEAM_FOLDER, Secret, SecretSource, SecretValue, TEAM_SECRET_REMEDY, non_secret::NonSecret,
};
use crate::{config::load::SourceFile, crypto::hashing::slow_hash, policy::Violation};

impl Secret {
    /// Refuses a secret that a file in a delegated folder may not declare: an environment variable, a file outside
    /// the folder, or a costly hash. With the first two, a team could make any secret of the server its client's
    /// secret, and then guess that secret at the token endpoint.
    pub(in crate::config) fn check_allowed_for_team(
        &self,
        field: &'static str,
        file: &SourceFile,
    ) -> Option<Violation> {
        let team = file.team.as_ref()?;
        let message = match &self.source {
            SecretSource::Env(_) => "a delegated folder cannot take a secret from the environment",
            SecretSource::File(path, _) => {
                let written = path.strip_prefix(file.folder()).unwrap_or(path);
                if !team.is_escaped_by(Path::new(&file.relative_path), written)
                    && team.resolve_inside(path).is_some()
                {
                    return None;
                }
                OUTSIDE_TEAM_FOLDER
            }
            SecretSource::Inline(SecretValue::SlowHash(hash))
                if !slow_hash::has_moderate_cost(hash.expose_secret()) =>
            {
                "a delegated folder cannot have a hash so costly that it would delay every login"
            }
            SecretSource::Inline(_) => return None,
        };
        Some(Violation::error(field, message, TEAM_SECRET_REMEDY))
    }

    /// Checks a secret whose value Grantry itself uses, such as a database URL. It cannot be a hash, and it cannot
    /// be optional or expire.
    pub(in crate::config) fn check_usable_by_server(&self, field: &'static str) -> Option<Violation> {
        if self.is_hashed() {
            let message = "the secret itself is needed here, not a hash of it";
            return Some(Violation::error(field, message, "use {env: NAME} or {file: path}"));
        }
        if self.optional || self.expires.is_some() || self.version.is_some() {
            let message = "this secret cannot have `optional`, `expires` or `version`";
            return Some(Violation::error(field, message, "remove that key"));
        }
        None
    }

    /// Checks a value that is written in the config file itself. Returns the first error, or else the warning about
    /// plain text.
    pub(in crate::config) fn check_inline(&self, field: &'static str) -> Option<Violation> {
        self.check_text_is_real_secret(field)
            .or_else(|| self.check_hash_cost(field))
            .or_else(|| self.warn_if_plain(field))
    }

    /// Refuses plain text that is really a hash, a placeholder or ciphertext.
    pub(in crate::config) fn check_text_is_real_secret(&self, field: &'static str) -> Option<Violation> {
        let SecretSource::Inline(SecretValue::Text(text)) = &self.source else { return None };
        let non_secret = NonSecret::detect(text.expose_secret())?;
        Some(Violation::error(field, non_secret.inline_message(), non_secret.remedy))
    }

    /// Refuses a hash that is too expensive to verify.
    pub(in crate::config) fn check_hash_cost(&self, field: &'static str) -> Option<Violation> {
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

    pub(in crate::config) fn warn_if_plain(&self, field: &'static str) -> Option<Violation> {
        if !self.is_plain_text() {
            return None;
        }
        Some(Violation::warning(
            field,
            "this secret is in plain text, so anybody who can read the file or its history has it",
            "keep it elsewhere, with {env: NAME} or {file: path}",
        ))
    }
}
