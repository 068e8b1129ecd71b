//! The sections `server` and `plugins` as the files write them, with their secrets masked. Plans compare this
//! form, and the history stores it. Each replica serves the two sections from its own files.

use std::{collections::BTreeMap, fs, path::PathBuf};

use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::secret_masks::mask_fields;
use crate::{
    config::{ConfigTree, Diagnostic, FolderPattern, InputFiles, Secret, SecretValue, SourceLocation},
    crypto::{Purpose, Vault, sha256},
    model::{Digest, JsonObject, OneOrMany},
    plugin::CodeFinder,
};

/// Keys of `server` that are not recorded, each as a JSON pointer to its parent and a name. They differ
/// between replicas or between commits, and affect nobody's access.
const PER_PROCESS_KEYS: [(&str, &str); 4] =
    [("", "listen"), ("", "data_dir"), ("/management", "listen"), ("/reconcile", "commit")];

/// `server` and `plugins` as written.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct WrittenSettings {
    /// `None` unless `server` sets some key.
    pub server: Option<WrittenSection>,
    /// By plugin name.
    pub plugins: BTreeMap<String, WrittenSection>,
}

/// The section `server`, or one item of `plugins`. Paths stay as written, because they resolve differently in
/// each checkout.
#[derive(Clone, Serialize, Deserialize)]
pub struct WrittenSection {
    pub fields: Value,
    /// A keyed digest of the masked values under each dotted field, so that a changed secret is detected.
    pub digests: BTreeMap<String, Digest>,
    /// The file and line of the section.
    pub origin: String,
    #[serde(skip)]
    pub location: Option<SourceLocation>,
}

impl WrittenSettings {
    /// Captures the settings without reading any secret, to compare two trees.
    pub fn from_tree(tree: &ConfigTree, vault: &Vault) -> Self {
        let server =
            tree.server_location().map(|location| WrittenSection::new(location, location.to_json(), vault));
        let finder = CodeFinder::new(tree);
        let plugins = tree.plugins.iter().map(|plugin| {
            let mut written = plugin.location.to_json();
            // `code` is not a config key. It makes a changed plugin file appear as a changed field.
            written["code"] = code_digests(finder.files_of(plugin), vault).into();
            (plugin.value.name.clone(), WrittenSection::new(&plugin.location, written, vault))
        });
        Self { server: server.filter(|section| section.fields != json!({})), plugins: plugins.collect() }
    }

    /// Captures the settings to compare them with a database. The digests also cover the contents of the
    /// secrets' files and environment variables.
    pub fn with_resolved_secrets(tree: &ConfigTree, vault: &Vault) -> Self {
        let mut written = Self::from_tree(tree, vault);
        if let Some((section, settings)) = written.server.as_mut().zip(tree.server.as_ref()) {
            for (parent, key) in PER_PROCESS_KEYS {
                if let Some(Value::Object(members)) = section.fields.pointer_mut(parent) {
                    members.remove(key);
                }
            }
            section.add_secrets_to_digest("secrets.git_webhook", &settings.secrets.git_webhook, vault);
            section.add_secrets_to_digest("metrics.token", &settings.metrics.token, vault);
            section.add_secrets_to_digest(
                "registration.initial_tokens",
                settings.registration.initial_tokens.iter(),
                vault,
            );
            section.add_secrets_to_digest(
                "keys.supplied",
                settings.keys.supplied.iter().map(|key| &key.private_key),
                vault,
            );
        }
        for plugin in tree.plugins.iter().map(|entry| &entry.value) {
            let Some(section) = written.plugins.get_mut(&plugin.name) else { continue };
            for (name, secret) in &plugin.secrets {
                section.add_secrets_to_digest(&format!("secrets.{name}"), [secret], vault);
            }
        }
        written
    }

    /// Returns an error if these settings have a `server` section and `tree` has none. Every key would fall back to its
    /// default: an empty `server.delegated` gives the teams' files the platform's rights, and
    /// `server.reveal_secrets: true` lets the admin APIs show stored secrets. A `server` section in a folder that was
    /// delegated belongs to a team, and does not count.
    pub fn check_server_not_removed(&self, tree: &ConfigTree) -> Option<Diagnostic> {
        let server = self.server.as_ref()?;
        let delegated =
            OneOrMany::<FolderPattern>::deserialize(&server.fields["delegated"]).unwrap_or_default();
        if tree.server_location().is_some_and(|location| !location.is_delegated_by(&delegated)) {
            return None;
        }
        Some(Diagnostic::without_location(
            format!("the section `server` is gone from the files; it was at {}", server.origin),
            "restore its file, or pass the --config that is missing; for the defaults, write `server: {}`",
        ))
    }
}

impl WrittenSection {
    fn new(location: &SourceLocation, mut fields: Value, vault: &Vault) -> Self {
        let mut hidden = BTreeMap::new();
        mask_fields("", &mut fields, &mut hidden);
        let digest = |(field, values): (String, Vec<Value>)| {
            (field, vault.digest_json(Purpose::Revision, json!(values)))
        };
        let digests = hidden.into_iter().map(digest).collect();
        Self { fields, digests, origin: location.first_line().to_string(), location: Some(location.clone()) }
    }

    /// Makes the digest of `field` depend on the values of `secrets`.
    fn add_secrets_to_digest<'s>(
        &mut self,
        field: &str,
        secrets: impl IntoIterator<Item = &'s Secret>,
        vault: &Vault,
    ) {
        let text_of = |secret: &Secret| match secret.resolve(&mut InputFiles::default()) {
            Ok(SecretValue::Text(text)) => Some(text.expose_secret().to_owned()),
            _ => None,
        };
        let texts: Vec<_> = secrets.into_iter().filter_map(text_of).collect();
        if !texts.is_empty() {
            let digest = vault.digest_json(Purpose::Revision, json!([self.digests.get(field), texts]));
            self.digests.insert(field.to_owned(), digest);
        }
    }
}

/// Computes a digest of each readable file of a plugin. The digest of a file that may contain a secret is
/// keyed, so that nobody can use it to guess the contents.
fn code_digests(files: BTreeMap<String, PathBuf>, vault: &Vault) -> Option<JsonObject> {
    let digests = files.into_iter().filter_map(|(name, path)| {
        let contents = fs::read(&path).ok()?;
        let digest = if CodeFinder::is_code(&path) {
            format!("sha256 {}", hex::encode(&sha256(&contents)[..16]))
        } else {
            format!("keyed digest {}", hex::encode(&vault.digest(Purpose::Revision, &contents).0[..16]))
        };
        Some((name, digest.into()))
    });
    let digests: JsonObject = digests.collect();
    if digests.is_empty() { None } else { Some(digests) }
}
