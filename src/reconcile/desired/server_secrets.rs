//! The secrets of `server` that a reload takes live. What is wrong is added to the tree's diagnostics.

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
        Ok(resolved) => return Some(resolved),
        Err(missing) if missing.is_missing && secret.optional => {}
        Err(missing) => tree.diagnostics.push(tree.server_diagnostic(Violation::error(
            field,
            missing.message,
            missing.remedy,
        ))),
    }
    None
}

/// Any other form is refused as the files are checked.
fn resolve_text(tree: &mut ConfigTree, field: &'static str, secret: &Secret) -> Option<SecretString> {
    match resolve(tree, field, secret)? {
        SecretValue::Text(text) => Some(text),
        _ => None,
    }
}

pub(in crate::reconcile) fn initial_tokens(
    tree: &mut ConfigTree,
    settings: &ServerSettings,
    vault: &Vault,
) -> Result<Vec<Credential>, CryptoError> {
    let tokens = settings.registration.initial_tokens.iter().filter_map(|token| {
        let own = to_credential(vault, resolve(tree, "registration.initial_tokens", token)?);
        Some(own.map(|own| Credential { expires: token.expires, ..own }))
    });
    tokens.collect()
}

/// A server may start with broken files, so a token that cannot be read is one that nobody knows.
pub(in crate::reconcile) fn metrics_token(
    tree: &mut ConfigTree,
    settings: &ServerSettings,
    vault: &Vault,
) -> Option<Digest> {
    let token = resolve_text(tree, "metrics.token", settings.metrics.token.as_ref()?);
    Some(vault.fingerprint(token.unwrap_or_else(|| random::secret().into()).expose_secret().as_bytes()))
}

pub fn supplied_keys(tree: &mut ConfigTree, settings: &ServerSettings) -> Vec<Arc<SigningKey>> {
    const FIELD: &str = "keys.supplied";
    let mut keys = Vec::<Arc<SigningKey>>::new();
    for (supplied, number) in settings.keys.supplied.iter().zip(1..) {
        let Some(pem) = resolve_text(tree, FIELD, &supplied.private_key) else { continue };
        let algorithm = supplied.algorithm;
        let finding = match SigningKey::from_pem(algorithm, pem.expose_secret(), supplied.kid.as_deref()) {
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
                format!(
                    "supplied key {number} is no private key for {algorithm}, in PEM and without a passphrase"
                ),
                format!("make one with `openssl genpkey -algorithm {}`", openssl_options(algorithm)),
            ),
        };
        tree.diagnostics.push(tree.server_diagnostic(finding));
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
