//! Replaces the secrets and keys in a tree with temporary ones, so that `grantry test` can run where the real
//! ones are not available, such as in CI.

use std::sync::Arc;

use crate::{
    config::{ConfigTree, Located},
    model::JsonObject,
    policy::Violation,
};

impl ConfigTree {
    /// Reports each plugin secret that would have to be read from the environment or a file, because
    /// `test_secrets` has no value for it.
    pub fn require_plugin_test_secrets(&mut self) {
        for Located { value: plugin, location } in &self.plugins {
            for (name, secret) in &plugin.secrets {
                if secret.is_inline() || plugin.test_secrets.contains_key(name) {
                    continue;
                }
                let message =
                    format!("the secret {name:?} has no test value, and tests do not read real secrets");
                let violation =
                    Violation::error("secrets", message, "add a value for it under `test_secrets`");
                self.diagnostics.push(location.diagnostic(violation.at_item(name)));
            }
        }
    }

    /// Gives `jwks` to every client that has public keys. It removes the client's choice of a key-pair algorithm,
    /// which the new keys may not support. It also turns off the encryption of ID tokens, so that tests can read
    /// them.
    pub fn use_throwaway_client_keys(&mut self, jwks: &JsonObject) {
        let entries = self.clients.iter_mut().map(Arc::make_mut);
        let clients = entries.map(|entry| Arc::make_mut(&mut entry.value.client));
        for client in clients.filter(|client| client.jwks.is_some() || client.jwks_uri.is_some()) {
            client.jwks = Some(jwks.clone());
            client.jwks_uri = None;
            client.token_endpoint_auth_signing_alg.take_if(|algorithm| !algorithm.is_hmac());
            client.request_object_signing_alg.take_if(|algorithm| !algorithm.is_hmac());
            client.id_token_encrypted_response_alg = None;
        }
    }

    /// Sets every client secret, password and provider secret to `text`, and each plugin secret to its test value.
    /// API keys come from `generate_api_key`, because no two clients may share one.
    pub fn use_throwaway_secrets(&mut self, text: &str, generate_api_key: impl Fn() -> String) {
        for client in self.clients.iter_mut().map(Arc::make_mut) {
            for secret in client.value.secrets_mut() {
                secret.replace_with_text(text);
            }
            if let Some(api_key) = client.value.api_key_mut() {
                api_key.replace_with_text(&generate_api_key());
            }
        }

        for user in &mut self.users {
            user.value.password.replace_with_text(text);
        }

        for Located { value: entry, .. } in &mut self.providers {
            if let Some(secret) = &mut entry.secret {
                secret.replace_with_text(text);
            }
            // Tests contact no provider, and the CA file may exist only on the servers.
            entry.provider.ca_file = None;
        }

        for Located { value: plugin, .. } in &mut self.plugins {
            for (name, secret) in &mut plugin.secrets {
                if let Some(test_value) = plugin.test_secrets.get(name) {
                    secret.replace_with_text(test_value);
                }
            }
        }
    }
}
