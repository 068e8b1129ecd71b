//! The secrets of `server` that a reload takes live. What is wrong is added to the tree's diagnostics.

use std::sync::Arc;

use secrecy::{ExposeSecret, SecretString};

use super::secrets::credential;
use crate::{
    config::{Resolved, Secret, ServerSettings, Tree},
    keys::{KeyError, SigningKey, Vault},
    model::{Algorithm, Credential, Digest, random},
    policy::Finding,
};

fn resolve(tree: &mut Tree, field: &'static str, secret: &Secret) -> Option<Resolved> {
    match secret.resolve(&mut tree.inputs) {
        Ok(resolved) => return Some(resolved),
        Err(missing) if missing.absent && secret.optional => {}
        Err(missing) => tree.diagnostics.push(tree.report_on_server(Finding::error(
            field,
            missing.message,
            missing.remedy,
        ))),
    }
    None
}

/// Any other form is refused as the files are checked.
fn text(tree: &mut Tree, field: &'static str, secret: &Secret) -> Option<SecretString> {
    match resolve(tree, field, secret)? {
        Resolved::Text(text) => Some(text),
        _ => None,
    }
}

pub(super) fn initial_tokens(
    tree: &mut Tree,
    settings: &ServerSettings,
    vault: &Vault,
) -> Result<Vec<Credential>, KeyError> {
    let tokens = settings.registration.initial_tokens.iter().filter_map(|token| {
        let own = credential(vault, resolve(tree, "registration.initial_tokens", token)?);
        Some(own.map(|own| Credential { expires: token.expires, ..own }))
    });
    tokens.collect()
}

/// A server may start with broken files, so a token that cannot be read is one that nobody knows.
pub(super) fn metrics_token(tree: &mut Tree, settings: &ServerSettings, vault: &Vault) -> Option<Digest> {
    let token = text(tree, "metrics.token", settings.metrics.token.as_ref()?);
    Some(vault.fingerprint(token.unwrap_or_else(|| random::secret().into()).expose_secret().as_bytes()))
}

pub fn supplied_keys(tree: &mut Tree, settings: &ServerSettings) -> Vec<Arc<SigningKey>> {
    const FIELD: &str = "keys.supplied";
    let mut keys = Vec::<Arc<SigningKey>>::new();
    for (supplied, number) in settings.keys.supplied.iter().zip(1..) {
        let Some(pem) = text(tree, FIELD, &supplied.private_key) else { continue };
        let algorithm = supplied.algorithm;
        let finding = match SigningKey::from_pem(algorithm, pem.expose_secret(), supplied.kid.as_deref()) {
            Some(key) if keys.iter().all(|other| other.kid != key.kid) => {
                keys.push(Arc::new(key));
                continue;
            }
            Some(key) => Finding::error(
                FIELD,
                format!("two supplied keys are named {:?}", key.kid),
                "give each its own `kid`",
            ),
            None => Finding::error(
                FIELD,
                format!(
                    "supplied key {number} is no private key for {algorithm}, in PEM and without a passphrase"
                ),
                format!("make one with `openssl genpkey -algorithm {}`", openssl_options(algorithm)),
            ),
        };
        tree.diagnostics.push(tree.report_on_server(finding));
    }
    keys
}

fn openssl_options(algorithm: Algorithm) -> &'static str {
    match algorithm {
        Algorithm::ES256 => "EC -pkeyopt ec_paramgen_curve:P-256",
        Algorithm::ES384 => "EC -pkeyopt ec_paramgen_curve:P-384",
        Algorithm::EdDSA => "ED25519",
        Algorithm::RS256 | Algorithm::RS384 | Algorithm::RS512 | Algorithm::PS256 => "RSA",
    }
}
