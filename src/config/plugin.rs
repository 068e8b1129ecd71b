use std::{collections::BTreeMap, num::NonZero};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Secret;
use crate::{
    model::{JsonObject, Period, Words, grant_type, token_format},
    policy::{Finding, check_name, check_slug},
};

/// A plugin that adds grant types or token formats.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct PluginEntry {
    /// Its name in logs, URLs and subjects: letters, digits, `-` and `_`.
    pub name: String,
    /// A name on the plugin path, or the path of a shared library, relative to this file.
    pub library: String,
    /// The grant types that it handles. One may be a built-in grant, which it then replaces.
    #[serde(default)]
    pub grant_types: Words,
    /// The token formats that it mints.
    #[serde(default)]
    pub token_formats: Words,
    /// Where it runs.
    #[serde(default)]
    pub isolation: Isolation,
    /// How long a request waits for it before the answer is 503.
    #[serde(default = "default_timeout")]
    pub timeout: Period,
    /// How many calls it handles at once.
    #[serde(default = "default_workers")]
    pub workers: NonZero<u8>,
    /// The library's SHA-256 digest in hex. Any other build is refused.
    #[serde(default)]
    pub sha256: Option<String>,
    /// Free form; passed to the plugin.
    #[serde(default)]
    pub settings: JsonObject,
    /// Secrets by name; passed to the plugin.
    #[serde(default)]
    #[schemars(skip_serializing_if = "BTreeMap::is_empty")]
    pub secrets: BTreeMap<String, Secret>,
}

/// Where a plugin runs.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Isolation {
    /// In the server's process.
    #[default]
    InProcess,
}

fn default_timeout() -> Period {
    Period::from_secs(2)
}

fn default_workers() -> NonZero<u8> {
    NonZero::<u8>::MIN.saturating_add(15)
}

impl PluginEntry {
    pub(super) fn check(&self) -> Vec<Finding> {
        let mut findings = Vec::from_iter(check_slug("name", &self.name));
        let mut refuse_if = |wrong: bool, field, message: &str, remedy: &str| {
            findings.extend(wrong.then(|| Finding::error(field, message, remedy)));
        };
        refuse_if(
            self.grant_types.is_empty() && self.token_formats.is_empty(),
            "name",
            "this plugin is given nothing to do",
            "list what it handles under `grant_types` or `token_formats`",
        );
        refuse_if(
            self.timeout.duration().is_zero(),
            "timeout",
            "the timeout is zero",
            "allow it some time, such as 2s",
        );
        refuse_if(
            self.sha256
                .as_ref()
                .is_some_and(|digest| !hex::decode(digest).is_ok_and(|bytes| bytes.len() == 32)),
            "sha256",
            "`sha256` is not 64 hexadecimal digits",
            "copy it from the output of sha256sum",
        );
        refuse_if(
            self.token_formats.iter().any(|name| token_format::BUILT_IN.contains(&name.as_str())),
            "token_formats",
            "a plugin cannot replace the formats jwt and opaque",
            "give its format another name",
        );
        refuse_if(
            self.grant_types.contains(grant_type::IMPLICIT),
            "grant_types",
            "the implicit grant never reaches the token endpoint, so a plugin cannot replace it",
            "remove it from the list",
        );
        findings.extend(self.grant_types.iter().filter_map(|name| check_name("grant_types", name)));
        findings.extend(self.token_formats.iter().filter_map(|name| check_name("token_formats", name)));
        for (name, secret) in &self.secrets {
            let problems = secret.check_usable("secrets").into_iter().chain(secret.warn_if_plain("secrets"));
            findings.extend(problems.map(|finding| finding.at(name)));
        }
        findings
    }
}
