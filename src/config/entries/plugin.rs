//! The items of `plugins`.

use std::{
    collections::{BTreeMap, BTreeSet},
    num::NonZero,
};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    config::{
        Secret, SourceLocation,
        syntax::{SyntaxError, decode},
    },
    model::{
        JsonObject, LOCAL_PROVIDER, NameSet, Period, PluginCapabilities, WordSet, display_as_serialized,
        grant_type, token_format,
    },
    policy::{Violation, check_name, check_slug},
};

/// A plugin: a library or program that adds grant types, token formats or claims.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct PluginEntry {
    /// The name of the plugin, which appears in logs, URLs and the `sub` of its users. Use letters, digits, `-` and `_`.
    pub name: String,
    /// The plugin's shared library: a name to look up in `server.plugin_path`, or a path relative to this file. Set either `library` or `command`.
    #[serde(default)]
    pub library: Option<String>,
    /// The program that implements the plugin, followed by its arguments. It runs in the folder of this file. Set either `command` or `library`.
    #[serde(default)]
    pub command: Vec<String>,
    /// Further files and folders that belong to the plugin's `command`. A change to any of them restarts the plugin.
    #[serde(default)]
    pub watch: NameSet,
    /// The grant types that the plugin handles. If one is a built-in grant type, the plugin replaces the built-in grant.
    #[serde(default)]
    pub grant_types: WordSet,
    /// The delegated folders whose clients may use the plugin's `grant_types`, such as `teams/billing`, or `*` for every team. Default: none.
    #[serde(default, skip_serializing)]
    pub teams: NameSet,
    /// The access token formats that the plugin mints. A client selects one with `tokens.format`.
    #[serde(default)]
    pub token_formats: WordSet,
    /// The hooks at which Grantry calls the plugin. `hook_clients` limits them to certain clients.
    #[serde(default)]
    pub hooks: BTreeSet<Hook>,
    /// The ids of the clients for whose tokens Grantry calls the plugin's `hooks`. Default: every client.
    #[serde(default)]
    pub hook_clients: Option<NameSet>,
    /// Whether the plugin's `library` runs in the server's process or in worker processes. Default: `in-process`.
    #[serde(default)]
    pub isolation: Option<Isolation>,
    /// How long a request waits for the plugin before it fails with status 503.
    #[serde(default = "default_timeout")]
    pub timeout: Period,
    /// How many calls the plugin handles at once. Default: 4 worker processes, or 16 threads if it runs in the server's process.
    #[serde(default)]
    pub workers: Option<NonZero<u8>>,
    /// The names of the environment variables that the plugin's worker processes inherit, besides PATH, HOME, LANG and TMPDIR.
    #[serde(default)]
    pub pass_env: WordSet,
    /// The SHA-256 digest, in hex, that the plugin's `library`, or the program or script of its `command`, must have. Grantry refuses to load any other.
    #[serde(default)]
    pub sha256: Option<String>,
    /// Free-form settings that Grantry passes to the plugin.
    #[serde(default)]
    pub settings: JsonObject,
    /// The secrets, by name, that Grantry passes to the plugin.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub secrets: BTreeMap<String, Secret>,
    /// The values that `grantry test` and `grantry plugin test` pass to the plugin in place of its `secrets` with the same names.
    #[serde(default)]
    pub test_secrets: BTreeMap<String, String>,
}

/// Where a plugin's library runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Isolation {
    /// The library runs in the server's process. This is fastest, but a crash of the plugin stops the server.
    InProcess,
    /// The library runs in worker processes, where a crash or a hang fails only one request.
    Process,
}

/// A point at which Grantry calls a plugin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Hook {
    /// Grantry calls the plugin before it issues each access token. The plugin can add claims or deny the token.
    Claims,
}

display_as_serialized!(Hook);

fn default_timeout() -> Period {
    Period::from_secs(2)
}

impl PluginEntry {
    pub(in crate::config) fn decode(location: &SourceLocation) -> Result<Self, SyntaxError> {
        let mut plugin: Self = decode(&location.node)?;
        for secret in plugin.secrets.values_mut() {
            secret.resolve_path(location.folder());
        }
        Ok(plugin)
    }

    /// The grant types, token formats and hooks that these plugins provide, as a revision records them.
    pub fn capabilities<'p>(plugins: impl Iterator<Item = &'p Self>) -> PluginCapabilities {
        let mut capabilities = PluginCapabilities::default();
        for plugin in plugins {
            capabilities.grant_types.extend(plugin.grant_types.iter().cloned());
            capabilities.token_formats.extend(plugin.token_formats.iter().cloned());
            // A plugin with a grant type can authenticate users of its own, which makes it a user directory.
            if !plugin.grant_types.is_empty() {
                capabilities.with_own_users.insert(plugin.name.clone());
            }
            if plugin.hooks.contains(&Hook::Claims) {
                capabilities.claims_hooks.insert(plugin.name.clone(), plugin.hook_clients.clone());
            }
        }
        capabilities
    }

    /// Whether this is the plugin called `name`, and it has the claims hook.
    pub fn is_claims_hook_named(&self, name: &str) -> bool {
        self.name == name && self.hooks.contains(&Hook::Claims)
    }

    /// Whether the plugin runs in worker processes, as opposed to in the server's process.
    pub fn runs_in_workers(&self) -> bool {
        self.library.is_none() || self.isolation == Some(Isolation::Process)
    }

    /// How many calls the plugin handles at once.
    pub fn workers(&self) -> usize {
        const DEFAULT_PROCESSES: usize = 4;
        const DEFAULT_THREADS: usize = 16;
        match self.workers {
            Some(count) => count.get().into(),
            None if self.runs_in_workers() => DEFAULT_PROCESSES,
            None => DEFAULT_THREADS,
        }
    }

    /// The key that names the plugin's code, at which to report an error about that code.
    pub fn library_or_command_key(&self) -> &'static str {
        if self.library.is_some() { "library" } else { "command" }
    }

    pub(in crate::config) fn check(&self) -> Vec<Violation> {
        let mut violations = Vec::from_iter(check_slug("name", &self.name));
        if self.name == LOCAL_PROVIDER {
            let message = "the name `local` is reserved for the local users";
            violations.push(Violation::error("name", message, "choose another name"));
        }
        violations.extend(self.check_how_it_runs());
        violations.extend(self.check_capabilities());
        violations.extend(self.check_secrets());
        violations
    }

    fn check_how_it_runs(&self) -> Vec<Violation> {
        let has_library = self.library.is_some();
        let has_command = !self.command.is_empty();
        let mut violations = Vec::new();

        if has_library == has_command {
            violations.push(Violation::error(
                self.library_or_command_key(),
                "a plugin needs exactly one of `library` and `command`",
                "write `library: name`, or a list as in `command: [python3, plugin.py]`",
            ));
        }
        if has_command && self.isolation == Some(Isolation::InProcess) {
            let message = "a `command` always runs in processes of its own";
            violations.push(Violation::error("isolation", message, "remove the key"));
        }
        if !has_command && !self.watch.is_empty() {
            violations.push(Violation::error(
                "watch",
                "`watch` applies only to a `command`",
                "remove the key",
            ));
        }
        if !self.runs_in_workers() && !self.pass_env.is_empty() {
            violations.push(Violation::error(
                "pass_env",
                "`pass_env` has no effect, because a library in the server's process sees the whole environment",
                "set `isolation: process`, or remove the key",
            ));
        }
        if self.pass_env.iter().any(|name| name.contains(['=', '\0', '$'])) {
            let message = "this is not the name of an environment variable";
            violations.push(Violation::error("pass_env", message, "list bare names, as in [HTTPS_PROXY]"));
        }
        if self.timeout.duration().is_zero() {
            violations.push(Violation::error(
                "timeout",
                "the timeout is zero",
                "allow it some time, such as 2s",
            ));
        }
        if let Some(digest) = &self.sha256
            && !hex::decode(digest).is_ok_and(|bytes| bytes.len() == 32)
        {
            let message = "`sha256` is not 64 hexadecimal digits";
            violations.push(Violation::error("sha256", message, "copy it from the output of sha256sum"));
        }
        violations
    }

    fn check_capabilities(&self) -> Vec<Violation> {
        let mut violations = Vec::new();
        if self.hooks.is_empty() && self.hook_clients.is_some() {
            let message = "`hook_clients` has no effect, because this plugin has no hook";
            violations.push(Violation::error(
                "hook_clients",
                message,
                "add `hooks: [claims]`, or remove the key",
            ));
        }
        if self.grant_types.is_empty() && self.token_formats.is_empty() && self.hooks.is_empty() {
            let remedy = "list what it handles under `grant_types`, `token_formats` or `hooks`";
            violations.push(Violation::error("name", "this plugin is given nothing to do", remedy));
        }
        if self.token_formats.iter().any(|name| token_format::BUILT_IN.contains(&name.as_str())) {
            let message = "a plugin cannot replace the formats jwt and opaque";
            violations.push(Violation::error("token_formats", message, "give its format another name"));
        }
        if self.grant_types.contains(grant_type::IMPLICIT) {
            let message =
                "the implicit grant never reaches the token endpoint, so a plugin cannot replace it";
            violations.push(Violation::error("grant_types", message, "remove it from the list"));
        }
        violations.extend(self.grant_types.iter().filter_map(|name| check_name("grant_types", name)));
        violations.extend(self.token_formats.iter().filter_map(|name| check_name("token_formats", name)));
        violations
    }

    fn check_secrets(&self) -> Vec<Violation> {
        let mut violations = Vec::new();
        for (name, secret) in &self.secrets {
            for violation in [secret.check_usable_by_server("secrets"), secret.check_inline("secrets")]
                .into_iter()
                .flatten()
            {
                violations.push(violation.at_item(name));
            }
        }
        for name in self.test_secrets.keys().filter(|name| !self.secrets.contains_key(*name)) {
            let declared = self.secrets.keys().map(String::as_str);
            let remedy = "declare it under `secrets`";
            violations.push(Violation::undeclared("test_secrets", "secret", name, declared, remedy));
        }
        violations
    }
}
