//! The items of a config's lists, each with the place where it was written.

use std::{fmt, path::Path, sync::Arc};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    config::{
        Diagnostic, Secret,
        delegation::Team,
        load::source_file::SourceFile,
        syntax::{Node, SyntaxError, decode, decode_part, decode_with_siblings, is_extension_key},
    },
    model::{Client, JsonObject, Origin},
    policy::Violation,
};

pub struct Located<T> {
    pub value: T,
    pub location: SourceLocation,
}

#[derive(Clone)]
pub struct SourceLocation {
    pub(in crate::config) file: Arc<SourceFile>,
    pub(in crate::config) node: Node,
}

/// A line of a file, whose path is as the user would type it.
#[derive(Serialize)]
pub struct FileLine {
    pub file: String,
    pub line: u32,
}

impl fmt::Display for FileLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

impl SourceLocation {
    pub fn origin(&self) -> Origin {
        Origin::File { path: self.file.name.clone(), line: self.node.position.line }
    }

    /// Whether it says `adopt: true`, and so may take over what an API made.
    pub fn adopts(&self) -> bool {
        self.node.entry("adopt").is_some_and(|entry| decode(&entry.value).unwrap_or(false))
    }

    pub fn has_key(&self, key: &str) -> bool {
        self.node.entry(key).is_some()
    }

    /// With its templates filled in, and without the keys that are the user's.
    pub fn to_json(&self) -> serde_json::Value {
        let mut members: JsonObject = decode(&self.node).unwrap_or_default();
        members.retain(|key, _| !is_extension_key(key));
        members.into()
    }

    /// The delegated folder that it is in.
    pub(in crate::config) fn team(&self) -> Option<&Team> {
        self.file.team.as_deref()
    }

    /// Of its file, as the user would type it.
    pub fn path(&self) -> &Path {
        &self.file.path
    }

    /// What the paths written here are relative to.
    pub fn folder(&self) -> &Path {
        self.file.folder()
    }

    pub fn diagnostic(&self, finding: Violation) -> Diagnostic {
        let at = self.node.locate(finding.field, finding.item.as_deref());
        Diagnostic::at_position(&self.file, at, finding.severity, finding.message, finding.remedy)
    }

    /// Where a dotted `field` stands. Failing that, the nearest thing around it.
    pub fn line_of(&self, field: &str) -> FileLine {
        FileLine { file: self.file.path.display().to_string(), line: self.node.locate(field, None).line }
    }

    /// `file:line`, for naming this place in a message about another.
    pub(in crate::config) fn file_and_line(&self) -> String {
        format!("{}:{}", self.file.path.display(), self.node.position.line)
    }

    /// The item at `index` of the list under `key`.
    fn item(&self, key: &str, index: usize) -> Self {
        let item = self.node.entry(key).and_then(|entry| entry.value.items()?.get(index));
        Self { file: self.file.clone(), node: item.unwrap_or(&self.node).clone() }
    }
}

/// It is never stored, so `Place::adopts` reads it from the file.
#[derive(Deserialize, JsonSchema)]
pub(in crate::config) struct Adoption {
    /// Take over the object of this name that an API made, instead of failing.
    #[expect(dead_code, reason = "decoded only for its errors and its schema")]
    adopt: Option<bool>,
}

pub(in crate::config) fn decode_adoptable<T: DeserializeOwned>(node: &Node) -> Result<T, SyntaxError> {
    let value = decode_with_siblings(node, &["adopt"])?;
    decode_part::<Adoption>(node).map(|_| value)
}

/// An application that asks for tokens.
#[derive(JsonSchema)]
pub struct ClientEntry {
    #[schemars(flatten)]
    pub client: Client,
    #[schemars(flatten)]
    own: ClientSecretKeys,
}

/// The keys of a client that are resolved before it is stored.
#[derive(Deserialize, JsonSchema)]
struct ClientSecretKeys {
    /// Its secret.
    secret: Option<Secret>,
    /// Several secrets at once, for rotation.
    secrets: Option<Vec<Secret>>,
    /// Stands for the client at the gateway check, in the header `clientid`.
    api_key: Option<Secret>,
}

impl ClientEntry {
    pub(in crate::config) fn decode(place: &SourceLocation) -> Result<Self, SyntaxError> {
        let client = decode_with_siblings(&place.node, &["secret", "secrets", "api_key", "adopt"])?;
        decode_part::<Adoption>(&place.node)?;
        let mut own: ClientSecretKeys = decode_part(&place.node)?;
        for secret in own.secret.iter_mut().chain(own.secrets.iter_mut().flatten()).chain(&mut own.api_key) {
            secret.resolve_path_in(&place.file);
        }
        Ok(Self { client, own })
    }

    fn secrets_at<'e>(
        &'e self,
        place: &'e SourceLocation,
    ) -> impl Iterator<Item = (&'e Secret, SourceLocation)> {
        let ClientSecretKeys { secret, secrets, .. } = &self.own;
        let listed = secrets.iter().flatten().enumerate();
        let listed = listed.map(|(index, secret)| (secret, place.item("secrets", index)));
        secret.iter().map(|secret| (secret, place.clone())).chain(listed)
    }

    /// Those that a delegated folder may not name.
    pub(in crate::config) fn check_secrets_stay_in_delegation(
        &self,
        place: &SourceLocation,
    ) -> Vec<Diagnostic> {
        let secrets = self.secrets_at(place).map(|(secret, place)| ("secret", secret, place));
        let all = secrets.chain(self.own.api_key.iter().map(|key| ("api_key", key, place.clone())));
        all.filter_map(|(field, secret, place)| {
            Some(place.diagnostic(secret.escapes_delegation(field, &place.file)?))
        })
        .collect()
    }

    pub(in crate::config) fn slow_hash_count(&self) -> usize {
        self.own.secrets.iter().flatten().filter(|secret| secret.is_slow_hash()).count()
    }

    pub(in crate::config) fn secret_files(&self) -> impl Iterator<Item = &Path> {
        let ClientSecretKeys { secret, secrets, api_key } = &self.own;
        secret.iter().chain(secrets.iter().flatten()).chain(api_key).filter_map(Secret::path)
    }

    /// Its secrets, and its API key.
    pub(in crate::config) fn secrets_mut(
        &mut self,
    ) -> (impl Iterator<Item = &mut Secret>, Option<&mut Secret>) {
        let ClientSecretKeys { secret, secrets, api_key, .. } = &mut self.own;
        (secret.iter_mut().chain(secrets.iter_mut().flatten()), api_key.as_mut())
    }
}

impl Located<ClientEntry> {
    /// Each secret, with the place whose `secret` field it is.
    pub fn secrets(&self) -> impl Iterator<Item = (&Secret, SourceLocation)> {
        self.value.secrets_at(&self.location)
    }

    pub fn api_key(&self) -> Option<&Secret> {
        self.value.own.api_key.as_ref()
    }

    pub(in crate::config) fn check_api_key(&self) -> Option<Violation> {
        let key = self.api_key()?;
        let slow = || {
            Violation::error(
                "api_key",
                "a client cannot be found by a slow hash of its key",
                "use {sha256: hex}",
            )
        };
        key.is_slow_hash().then(slow).or_else(|| key.check_inline("api_key"))
    }

    pub(in crate::config) fn check_secrets(&self) -> Vec<Diagnostic> {
        let ClientEntry { client, own } = &self.value;
        let count = self.secrets().count();
        let field = if own.secrets.is_some() { "secrets" } else { "secret" };
        let mut versions = std::collections::HashSet::new();
        let problem = if own.secret.is_some() && own.secrets.is_some() {
            Some(("has both `secret` and `secrets`", "list them all under `secrets`"))
        } else if client.is_public() && count > 0 {
            Some(("is public, yet has a secret", "remove the secret, or `token_endpoint_auth_method: none`"))
        } else if !client.needs_secret() && count > 0 {
            Some(("authenticates by key, yet has a secret", "remove the secret"))
        } else if client.signs_with_secret() && self.secrets().any(|(secret, _)| secret.is_hashed()) {
            Some(("signs with its secret, so a hash of that will not do", "use {env: NAME} or {file: path}"))
        } else if client.needs_secret() && count == 0 {
            let remedy =
                "add `secret: {generate: true}`; or `token_endpoint_auth_method: none` for a public client";
            Some(("has no secret", remedy))
        } else if self
            .secrets()
            .filter(|(secret, _)| secret.is_generated())
            .any(|(secret, _)| !versions.insert(secret.version))
        {
            Some((
                "has more than one generated secret of one version",
                "tell them apart, as in {generate: true, version: 2}",
            ))
        } else {
            None
        };
        let error = problem.map(|(problem, remedy)| {
            self.location.diagnostic(Violation::error(
                field,
                format!("client {:?} {problem}", client.client_id),
                remedy,
            ))
        });
        let warnings = self
            .secrets()
            .filter_map(|(secret, place)| Some(place.diagnostic(secret.check_inline("secret")?)));
        error.into_iter().chain(warnings).collect()
    }
}
