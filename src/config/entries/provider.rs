//! The items of `identity_providers`.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    config::{
        InputFiles, Secret, SourceLocation,
        load::read_text,
        syntax::{SyntaxError, decode_allowing_keys, decode_known_keys},
    },
    fetch::parse_roots,
    model::{ByteSize, Provider, TrustedRoots},
    policy::{self, Violation},
};

const MAX_CA_FILE_SIZE: ByteSize = ByteSize(1 << 20);

/// An identity provider through which users sign in: an OpenID provider, or a reverse proxy that sets headers.
#[derive(JsonSchema)]
pub struct ProviderEntry {
    #[schemars(flatten)]
    pub provider: Provider,
    /// The client secret that the provider issued to Grantry. Only for `type: oidc`. Leave it out if Grantry is a public client of the provider.
    pub secret: Option<Secret>,
}

/// The `secret` of a provider, which is decoded separately because `Provider` contains no secrets.
#[derive(Deserialize)]
struct SecretKey {
    secret: Option<Secret>,
}

impl ProviderEntry {
    pub(in crate::config) fn decode(location: &SourceLocation) -> Result<Self, SyntaxError> {
        let provider = decode_allowing_keys(&location.node, &["secret"])?;
        let SecretKey { mut secret } = decode_known_keys(&location.node)?;
        if let Some(secret) = &mut secret {
            secret.resolve_path(location.folder());
        }
        Ok(Self { provider, secret })
    }

    /// Reads the certificates in the provider's `ca_file`. There are none without that key. The file is added to
    /// `inputs`, so that a change to it triggers a reload.
    pub fn read_ca_file(
        &self,
        location: &SourceLocation,
        inputs: Option<&mut InputFiles>,
    ) -> Result<TrustedRoots, Violation> {
        let Some(ca_file) = &self.provider.ca_file else { return Ok(TrustedRoots::new()) };
        let path = location.folder().join(ca_file);
        if let Some(inputs) = inputs {
            inputs.track(&path);
        }

        let error = |message: String| {
            let remedy = "name a PEM file with the CA's certificate, relative to this file; \
                          `openssl x509 -inform der` converts a binary one";
            Violation::error("ca_file", message, remedy)
        };
        let pem = read_text(&path, MAX_CA_FILE_SIZE)
            .map_err(|cause| error(format!("cannot read {}: {cause}", path.display())))?;
        parse_roots(&pem).map_err(|cause| error(format!("{} {cause}", path.display())))
    }

    pub(in crate::config) fn check(&self) -> Vec<Violation> {
        let mut violations = policy::check_provider(&self.provider, self.secret.is_some());
        let Some(secret) = &self.secret else { return violations };

        violations.extend(secret.check_usable_by_server("secret").or_else(|| secret.check_inline("secret")));
        if secret.is_generated() {
            let message = "this secret cannot be generated, because the provider issues it";
            violations.push(Violation::error("secret", message, "use {env: NAME} or {file: path}"));
        }
        violations
    }
}
