//! Resolves the secrets in `server` that a reload can change. Errors are added to the tree's diagnostics.

use std::sync::Arc;

use secrecy::{ExposeSecret, SecretString};

use super::secrets::to_credential;
use crate::{
    config::{ConfigTree, Secret, SecretValue, ServerSettings},
    crypto::{CryptoError, SigningKey, Vault},
    model::{Credential, Digest, SigningAlgorithm, random},
    policy::Violation,
};

fn resolve(tree: &mut ConfigTree, field: &'static str, secret: &Secret) -> Option<SecretValue> {
    match secret.resolve(&mut tree.inputs) {
        Ok(value) => Some(value),
        Err(error) if error.is_missing && secret.optional => None,
        Err(error) => {
            let violation = Violation::error(field, error.message, error.remedy);
            tree.diagnostics.push(tree.server_diagnostic(violation));
            None
        }
    }
}

/// Resolves a secret that must be plain text. The config checks have already reported any other form.
fn resolve_text(tree: &mut ConfigTree, field: &'static str, secret: &Secret) -> Option<SecretString> {
    match resolve(tree, field, secret)? {
        SecretValue::Text(text) => Some(text),
        _ => None,
    }
}

/// Resolves the initial access tokens for dynamic client registration.
pub fn initial_tokens(
    tree: &mut ConfigTree,
    settings: &ServerSettings,
    vault: &Vault,
) -> Result<Vec<Credential>, CryptoError> {
    let mut credentials = Vec::new();
    for token in settings.registration.initial_tokens.iter() {
        if let Some(value) = resolve(tree, "registration.initial_tokens", token) {
            credentials.push(Credential { expires: token.expires, ..to_credential(vault, value)? });
        }
    }
    Ok(credentials)
}

/// Returns the fingerprint of `metrics.token`, if that key is set. A server may start with broken files, so a token
/// that cannot be read is replaced by a random one. The metrics then stay closed.
pub fn metrics_token(tree: &mut ConfigTree, settings: &ServerSettings, vault: &Vault) -> Option<Digest> {
    let secret = settings.metrics.token.as_ref()?;
    let token = resolve_text(tree, "metrics.token", secret).unwrap_or_else(|| random::secret().into());
    Some(vault.fingerprint(token.expose_secret().as_bytes()))
}

/// Reads the signing keys in `keys.supplied`. A key that cannot be used is reported and left out.
pub fn supplied_keys(tree: &mut ConfigTree, settings: &ServerSettings) -> Vec<Arc<SigningKey>> {
    const FIELD: &str = "keys.supplied";
    let mut keys = Vec::<Arc<SigningKey>>::new();
    for (supplied, number) in settings.keys.supplied.iter().zip(1..) {
        let Some(pem) = resolve_text(tree, FIELD, &supplied.private_key) else { continue };
        let algorithm = supplied.algorithm;
        let violation = match SigningKey::from_pem(algorithm, pem.expose_secret(), supplied.kid.as_deref()) {
            Some(key) if keys.iter().all(|other| other.kid != key.kid) => {
                keys.push(Arc::new(key));
                continue;
            }
            Some(key) => Violation::error(
                FIELD,
                format!("two supplied keys are named {:?}", key.kid),
                "give each its own `kid`",
            ),
            None => Violation::error(
                FIELD,
                format!("supplied key {number} is not an unencrypted PEM private key for {algorithm}"),
                format!("make one with `openssl genpkey -algorithm {}`", openssl_options(algorithm)),
            ),
        };
        tree.diagnostics.push(tree.server_diagnostic(violation));
    }
    keys
}

fn openssl_options(algorithm: SigningAlgorithm) -> &'static str {
    match algorithm {
        SigningAlgorithm::ES256 => "EC -pkeyopt ec_paramgen_curve:P-256",
        SigningAlgorithm::ES384 => "EC -pkeyopt ec_paramgen_curve:P-384",
        SigningAlgorithm::EdDSA => "ED25519",
        SigningAlgorithm::RS256
        | SigningAlgorithm::RS384
        | SigningAlgorithm::RS512
        | SigningAlgorithm::PS256 => "RSA",
    }
}
