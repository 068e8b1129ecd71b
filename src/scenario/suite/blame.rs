//! Finds the config line that caused an outcome that a test did not expect.
//!
//! Many refusals record the declaration that caused them. For every other outcome, this file looks for a
//! cause in the order in which the engine makes its checks.

use std::collections::BTreeSet;

use crate::{
    config::{ConfigTree, FileLine, Hook, Located, PluginEntry, SourceLocation, TestRequest, TestUser},
    model::{Client, Decider, GROUPS_CLAIM, LOCAL_PROVIDER, STANDARD_CLAIMS, Scope, fold_username},
    oauth::Refusal,
};

/// Finds the responsible config line for each part of one test's outcome.
pub struct Blame<'t> {
    pub tree: &'t ConfigTree,
    pub request: &'t TestRequest,
}

impl Blame<'_> {
    /// The line that caused a refusal.
    pub fn refusal(&self, refusal: &Refusal) -> Option<FileLine> {
        let code = refusal.code.as_str();
        let Some(Decider { origin, key }) = &refusal.decider else {
            return self.refusal_without_origin(code);
        };
        let tree = self.tree;
        let mut locations = (tree.clients.iter().map(|entry| &entry.location))
            .chain(tree.scopes.iter().map(|entry| &entry.location))
            .chain(tree.users.iter().map(|entry| &entry.location))
            .chain(tree.providers.iter().map(|entry| &entry.location))
            .chain(tree.plugins.iter().map(|entry| &entry.location))
            .chain(tree.blacklists.iter().map(|entry| &entry.location));
        let location = locations.find(|location| location.origin() == *origin)?;
        Some(location.line_of(key.as_ref().map_or("", |key| key.key)))
    }

    /// The likely cause of a refusal that records no declaration.
    fn refusal_without_origin(&self, code: &str) -> Option<FileLine> {
        if self.is_provider_disabled()
            && let Some(provider) = self.provider_location()
        {
            return Some(provider.line_of("enabled"));
        }
        let line = match code {
            "access_denied" | "invalid_scope" => self.scope_roles_line(self.requested_scopes()),
            "server_error" | "temporarily_unavailable" => self.plugin_line(),
            _ => None,
        };
        line.or_else(|| self.missing_refusal(code))
    }

    /// The line that decides whether the request is refused with `code`. It is to blame if the test expected that
    /// refusal and the request succeeded.
    pub fn missing_refusal(&self, code: &str) -> Option<FileLine> {
        match self.client_key_for_error(code) {
            "" => self.plugin_line().or_else(|| self.client_line("")),
            key => self.client_line(key),
        }
    }

    /// The client's config key that governs the error `code`, or "" if there is none.
    fn client_key_for_error(&self, code: &str) -> &'static str {
        let allows_provider =
            self.declared_client().is_some_and(|(client, _)| client.allows_provider(self.provider_id()));
        match code {
            "invalid_scope" => "scopes",
            "invalid_target" => "audience",
            "unauthorized_client" => "grant_types",
            "invalid_request" if self.request.parameters.contains_key("redirect_uri") => "redirect_uris",
            "access_denied" | "invalid_grant" if self.request.user.is_some() => {
                if allows_provider {
                    "roles"
                } else {
                    "identity_providers"
                }
            }
            _ => "",
        }
    }

    /// The line of `key` in the test's client. An empty key gives the client's first line.
    pub fn client_line(&self, key: &str) -> Option<FileLine> {
        Some(self.declared_client()?.1.line_of(key))
    }

    /// The line that decided whether the user was asked for consent.
    pub fn consent(&self) -> Option<FileLine> {
        let whitelist =
            self.tree.whitelists.iter().find(|entry| entry.value.client_id == self.request.client);
        whitelist.map(|entry| entry.location.line_of("allowed_scopes")).or_else(|| self.client_line(""))
    }

    /// The line that decided the token's scopes. `missing` are the expected scopes that the token lacks.
    pub fn scope<'n>(&self, missing: impl Iterator<Item = &'n String>) -> Option<FileLine> {
        let (client, _) = self.declared_client()?;
        let by_default = self.request.scope.is_none() && client.default_scopes.is_some();
        let requested: BTreeSet<_> = self.requested_scopes().collect();
        let by_roles = self.scope_roles_line(missing.filter(|name| requested.contains(name)));
        by_roles
            .or_else(|| self.granting_plugin_line())
            .or_else(|| self.client_line(if by_default { "default_scopes" } else { "scopes" }))
    }

    /// The line that decided the audience of a token with these scopes.
    pub fn audience(&self, scopes: &BTreeSet<String>) -> Option<FileLine> {
        let mut declared = scopes.iter().filter_map(|name| self.declared_scope(name));
        let scope = declared.find(|scope| scope.value.audience.is_some() && self.request.resource.is_empty());
        scope.map(|scope| scope.location.line_of("audience")).or_else(|| self.client_line("audience"))
    }

    /// The line that decided the access token's lifetime.
    pub fn lifetime(&self) -> Option<FileLine> {
        const KEY: &str = "tokens.access_lifetime";
        let client_sets_it = self.declared_client()?.0.tokens.access_lifetime.is_some();
        let server_line = if client_sets_it { None } else { self.tree.server_line(KEY) };
        self.granting_plugin_line().or(server_line).or_else(|| self.client_line(KEY))
    }

    /// The line that decided a claim of the access token. `name` is `None` if no access token was issued.
    pub fn access_token_claim(&self, name: Option<&str>) -> Option<FileLine> {
        match name {
            None => self.client_line("grant_types"),
            Some(name) if self.declared_client()?.0.claims.contains_key(name) => {
                self.client_line(&format!("claims.{name}"))
            }
            Some(_) => self.plugin_line().or_else(|| self.client_line("claims")),
        }
    }

    /// The line that decided a claim of the ID token. If none of the scopes releases the claim, that is the
    /// client's `scopes`. Otherwise it is where the user's claim comes from.
    pub fn id_token_claim(&self, name: Option<&str>, scopes: &BTreeSet<String>) -> Option<FileLine> {
        let releases = |scope: &String, name| {
            STANDARD_CLAIMS
                .iter()
                .any(|(name_of_scope, claims)| name_of_scope == scope && claims.contains(&name))
                || self.declared_scope(scope).is_some_and(|scope| scope.value.claims.contains(name))
        };
        let Some(name) = name.filter(|name| scopes.iter().any(|scope| releases(scope, name))) else {
            return self.client_line("scopes");
        };
        let key = if name == GROUPS_CLAIM { "roles".into() } else { format!("claims.{name}") };
        self.local_user_location()
            .or_else(|| self.provider_location())
            .map(|location| location.line_of(&key))
            .or_else(|| self.plugin_line())
    }

    fn declared_client(&self) -> Option<(&Client, &SourceLocation)> {
        let entry =
            self.tree.clients.iter().find(|entry| entry.value.client.client_id == self.request.client)?;
        Some((&entry.value.client, &entry.location))
    }

    fn requested_scopes(&self) -> impl Iterator<Item = &String> {
        let defaults = self
            .declared_client()
            .map(|(client, _)| client.default_scopes.as_ref().unwrap_or(&client.scopes));
        self.request.scope.as_ref().or(defaults).into_iter().flat_map(|names| names.iter())
    }

    /// The declaration of the scope `name`. For `repo:x`, that may be the structured scope `repo`.
    fn declared_scope(&self, name: &str) -> Option<&Located<Scope>> {
        let named = |name: &str| self.tree.scopes.iter().find(|scope| scope.value.name == name);
        named(&Scope::resolve(name, |name| Some(&named(name)?.value))?.name)
    }

    /// The `roles` line of the first of these scopes that has one. Roles only matter if the test has a user.
    fn scope_roles_line<'n>(&self, names: impl Iterator<Item = &'n String>) -> Option<FileLine> {
        self.request.user.as_ref()?;
        let mut scopes = names.filter_map(|name| self.declared_scope(name));
        Some(scopes.find(|scope| scope.value.roles.is_some())?.location.line_of("roles"))
    }

    fn local_user_location(&self) -> Option<&SourceLocation> {
        let Some(TestUser::Local(name)) = &self.request.user else { return None };
        let mut users = self.tree.users.iter();
        Some(&users.find(|entry| fold_username(&entry.value.user.username) == fold_username(name))?.location)
    }

    fn provider_id(&self) -> &str {
        match &self.request.user {
            Some(TestUser::Upstream(user)) => &user.provider,
            _ => LOCAL_PROVIDER,
        }
    }

    fn provider_location(&self) -> Option<&SourceLocation> {
        // A test without a user involves no provider.
        self.request.user.as_ref()?;
        let mut providers = self.tree.providers.iter();
        Some(&providers.find(|entry| entry.value.provider.id == self.provider_id())?.location)
    }

    fn is_provider_disabled(&self) -> bool {
        let mut providers = self.tree.providers.iter().map(|entry| &entry.value.provider);
        providers.any(|provider| provider.id == self.provider_id() && !provider.is_enabled())
    }

    fn granting_plugin_line(&self) -> Option<FileLine> {
        let grant_type = self.request.grant_type.as_ref()?;
        self.first_plugin_line(|plugin| plugin.grant_types.contains(grant_type))
    }

    /// The plugin that handles the test's grant type, or else one with a hook for this client.
    fn plugin_line(&self) -> Option<FileLine> {
        let has_hook_for_client = |plugin: &PluginEntry| {
            plugin.hooks.contains(&Hook::Claims)
                && plugin.hook_clients.as_ref().is_none_or(|ids| ids.contains(&self.request.client))
        };
        self.granting_plugin_line().or_else(|| self.first_plugin_line(has_hook_for_client))
    }

    fn first_plugin_line(&self, matches: impl Fn(&PluginEntry) -> bool) -> Option<FileLine> {
        Some(self.tree.plugins.iter().find(|entry| matches(&entry.value))?.location.first_line())
    }
}
