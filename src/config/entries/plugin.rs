use std::{
    collections::{BTreeMap, BTreeSet},
    num::NonZero,
};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    config::Secret,
    model::{
        JsonObject, LOCAL_PROVIDER, NameSet, Period, PluginCapabilities, WordSet, display_as_serialized,
        grant_type, token_format,
    },
    policy::{Violation, check_name, check_slug},
};

/// A plugin that adds grant types, token formats or claims.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct PluginEntry {
    /// Its name in logs, URLs and subjects: letters, digits, `-` and `_`.
    pub name: String,
    /// A name on the plugin path, or the path of a shared library, relative to this file.
    #[serde(default)]
    pub library: Option<String>,
    /// In place of `library`: a program and its arguments. It runs in this file's folder.
    #[serde(default)]
    pub command: Vec<String>,
    /// More files and folders that belong to the `command`. A change to one restarts it.
    #[serde(default)]
    pub watch: NameSet,
    /// The grant types that it handles. One may be a built-in grant, which it then replaces.
    #[serde(default)]
    pub grant_types: WordSet,
    /// The delegated folders whose clients may have its grant types, as in `teams/billing`; `*` is every team. Default: none.
    #[serde(default, skip_serializing)]
    pub teams: NameSet,
    /// The token formats that it mints.
    #[serde(default)]
    pub token_formats: WordSet,
    /// What else it is asked.
    #[serde(default)]
    pub hooks: BTreeSet<Hook>,
    /// The clients whose tokens pass through its hooks. Default: every client.
    #[serde(default)]
    pub hook_clients: Option<NameSet>,
    /// Where a `library` runs. Default: in the server's process.
    #[serde(default)]
    pub isolation: Option<Isolation>,
    /// How long a request waits for it before the answer is 503.
    #[serde(default = "default_timeout")]
    pub timeout: Period,
    /// How many calls it handles at once. Default: 4 processes, or 16 threads in the server's process.
    #[serde(default)]
    pub workers: Option<NonZero<u8>>,
    /// The environment variables that its processes get, besides PATH, HOME, LANG and TMPDIR.
    #[serde(default)]
    pub pass_env: WordSet,
    /// The SHA-256 digest, in hex, of the library or of the command's program or script. Any other is refused.
    #[serde(default)]
    pub sha256: Option<String>,
    /// Free form; passed to the plugin.
    #[serde(default)]
    pub settings: JsonObject,
    /// Secrets by name; passed to the plugin.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub secrets: BTreeMap<String, Secret>,
    /// What `grantry test` and `grantry plugin test` pass in place of the secrets of these names.
    #[serde(default)]
    pub test_secrets: BTreeMap<String, String>,
}

/// Where a plugin runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Isolation {
    /// In the server's process.
    InProcess,
    /// In workers, where a crash or a hang costs one request.
    Process,
}

/// A moment at which a plugin is asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Hook {
    /// Before every access token, to add claims or deny it.
    Claims,
}

display_as_serialized!(Hook);

fn default_timeout() -> Period {
    Period::from_secs(2)
}

impl PluginEntry {
    /// What a revision records of these plugins.
    pub fn capabilities<'p>(plugins: impl Iterator<Item = &'p Self>) -> PluginCapabilities {
        let mut duties = PluginCapabilities::default();
        for plugin in plugins {
            duties.grant_types.extend(plugin.grant_types.iter().cloned());
            duties.token_formats.extend(plugin.token_formats.iter().cloned());
            duties.directories.extend((!plugin.grant_types.is_empty()).then(|| plugin.name.clone()));
            if plugin.hooks.contains(&Hook::Claims) {
                duties.claims_hooks.insert(plugin.name.clone(), plugin.hook_clients.clone());
            }
        }
        duties
    }

    pub fn has_claims_hook(&self, name: &str) -> bool {
        self.name == name && self.hooks.contains(&Hook::Claims)
    }

    pub fn runs_in_workers(&self) -> bool {
        self.library.is_none() || self.isolation == Some(Isolation::Process)
    }

    pub fn workers(&self) -> usize {
        self.workers.map_or(if self.runs_in_workers() { 4 } else { 16 }, |count| count.get().into())
    }

    /// The key that names its code.
    pub fn code_key(&self) -> &'static str {
        if self.library.is_some() { "library" } else { "command" }
    }

    /// Keys that contradict each other, or would be ignored.
    fn check_placement(&self) -> impl Iterator<Item = Violation> {
        let is_command = !self.command.is_empty();
        let is_variable = |name: &String| !name.contains(['=', '\0', '$']);
        let faults = [
            (
                self.library.is_some() == is_command,
                self.code_key(),
                "a plugin needs exactly one of `library` and `command`",
                "write `library: name`, or a list as in `command: [python3, plugin.py]`",
            ),
            (
                is_command && self.isolation == Some(Isolation::InProcess),
                "isolation",
                "a `command` always runs in processes",
                "remove the key",
            ),
            (!is_command && !self.watch.is_empty(), "watch", "`watch` is for a `command`", "remove the key"),
            (
                !self.runs_in_workers() && !self.pass_env.is_empty(),
                "pass_env",
                "in the server's process a library sees the whole environment",
                "set `isolation: process`, or remove the key",
            ),
            (
                !self.pass_env.iter().all(is_variable),
                "pass_env",
                "this is not the name of an environment variable",
                "list bare names, as in [HTTPS_PROXY]",
            ),
            (
                self.hooks.is_empty() && self.hook_clients.is_some(),
                "hook_clients",
                "this plugin has no hook",
                "add `hooks: [claims]`, or remove the key",
            ),
            (self.name == LOCAL_PROVIDER, "name", "this name is the local users'", "choose another"),
        ];
        let faults = faults.into_iter().filter(|(wrong, ..)| *wrong);
        faults.map(|(_, field, message, remedy)| Violation::error(field, message, remedy))
    }

    pub(in crate::config) fn check(&self) -> Vec<Violation> {
        let mut findings = Vec::from_iter(check_slug("name", &self.name));
        findings.extend(self.check_placement());
        let mut refuse_if = |wrong: bool, field, message: &str, remedy: &str| {
            findings.extend(wrong.then(|| Violation::error(field, message, remedy)));
        };
        refuse_if(
            self.grant_types.is_empty() && self.token_formats.is_empty() && self.hooks.is_empty(),
            "name",
            "this plugin is given nothing to do",
            "list what it handles under `grant_types`, `token_formats` or `hooks`",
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
            let problems = secret.check_readable("secrets").into_iter().chain(secret.check_inline("secrets"));
            findings.extend(problems.map(|finding| finding.at_item(name)));
        }
        let unmatched = self.test_secrets.keys().filter(|name| !self.secrets.contains_key(*name));
        findings.extend(unmatched.map(|name| {
            let known = self.secrets.keys().map(String::as_str);
            Violation::undeclared("test_secrets", "secret", name, known, "declare it under `secrets`")
        }));
        findings
    }
}
