//! Stand-ins for a tree's secrets, so that it can be tried out where they are not to be had.

use crate::{
    config::{ConfigTree, Located},
    model::JsonObject,
    policy::Violation,
};

impl ConfigTree {
    /// Adds an error for each that has no stand-in, and would have to be looked up.
    pub fn require_plugin_test_secrets(&mut self) {
        for Located { value: plugin, location: place } in &self.plugins {
            let real = plugin
                .secrets
                .iter()
                .filter(|(name, own)| !own.is_inline() && !plugin.test_secrets.contains_key(*name));
            self.diagnostics.extend(real.map(|(name, _)| {
                let message = format!("tests read no real secret, and {name:?} has no stand-in");
                place.diagnostic(
                    Violation::error("secrets", message, "give it one under `test_secrets`").at_item(name),
                )
            }));
        }
    }

    /// Every client that has keys gets these, for any algorithm. Nothing is encrypted to them.
    pub fn use_throwaway_keys(&mut self, jwks: &JsonObject) {
        let clients = self.clients.iter_mut().map(|entry| &mut entry.value.client);
        for client in clients.filter(|client| client.jwks.is_some() || client.jwks_uri.is_some()) {
            (client.jwks, client.jwks_uri) = (Some(jwks.clone()), None);
            client.token_endpoint_auth_signing_alg.take_if(|algorithm| !algorithm.is_hmac());
            client.request_object_signing_alg.take_if(|algorithm| !algorithm.is_hmac());
            client.id_token_encrypted_response_alg = None;
        }
    }

    /// An API key must be one client's alone, so each is drawn from `unique`.
    pub fn use_throwaway_secrets(&mut self, secret: &str, unique: impl Fn() -> String) {
        for client in &mut self.clients {
            let (secrets, api_key) = client.value.secrets_mut();
            secrets.for_each(|own| own.replace_with_text(secret));
            api_key.into_iter().for_each(|key| key.replace_with_text(&unique()));
        }
        let passwords = self.users.iter_mut().map(|user| &mut user.value.password);
        let upstream = self.providers.iter_mut().filter_map(|provider| provider.value.secret.as_mut());
        passwords.chain(upstream).for_each(|own| own.replace_with_text(secret));
        // No provider is contacted, and this file too may be only where the servers are.
        for provider in &mut self.providers {
            provider.value.provider.ca_file = None;
        }
        for plugin in self.plugins.iter_mut().map(|plugin| &mut plugin.value) {
            for (name, own) in &mut plugin.secrets {
                plugin.test_secrets.get(name).into_iter().for_each(|text| own.replace_with_text(text));
            }
        }
    }
}
