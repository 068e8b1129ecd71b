//! The items of `users` and `identity_providers`.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    config::{
        InputFiles, Secret, SourceLocation,
        load::source_file::read_text,
        syntax::{SyntaxError, decode_part, decode_with_siblings},
    },
    fetch::parse_roots,
    model::{ByteSize, LocalUser, Provider, TrustedRoots},
    policy::{self, Violation},
};

const MAX_CA_FILE_SIZE: ByteSize = ByteSize(1 << 20);

/// A person who signs in with a password.
#[derive(JsonSchema)]
pub struct UserEntry {
    #[schemars(flatten)]
    pub user: LocalUser,
    /// Their password. Prefer a hash from `grantry secret hash`.
    pub password: Secret,
}

/// A way to sign in.
#[derive(JsonSchema)]
pub struct ProviderEntry {
    #[schemars(flatten)]
    pub provider: Provider,
    /// `oidc`: Grantry's client secret there. Leave it out for a public client.
    pub secret: Option<Secret>,
}

impl UserEntry {
    pub(in crate::config) fn decode(place: &SourceLocation) -> Result<Self, SyntaxError> {
        #[derive(Deserialize)]
        struct Own {
            password: Secret,
        }
        let user = decode_with_siblings(&place.node, &["password"])?;
        let Own { mut password } = decode_part(&place.node)?;
        password.resolve_path(place.folder());
        Ok(Self { user, password })
    }

    pub(in crate::config) fn check(&self) -> impl Iterator<Item = Violation> {
        policy::check_user(&self.user).into_iter().chain(self.password.check_inline("password"))
    }
}

impl ProviderEntry {
    pub(in crate::config) fn decode(place: &SourceLocation) -> Result<Self, SyntaxError> {
        #[derive(Deserialize)]
        struct Own {
            secret: Option<Secret>,
        }
        let provider = decode_with_siblings(&place.node, &["secret"])?;
        let Own { mut secret } = decode_part(&place.node)?;
        secret.iter_mut().for_each(|secret| secret.resolve_path(place.folder()));
        Ok(Self { provider, secret })
    }

    /// Empty if it has no `ca_file`. The file is added to `inputs`, so that a change to it is a reload.
    pub fn read_ca_file(
        &self,
        place: &SourceLocation,
        inputs: Option<&mut InputFiles>,
    ) -> Result<TrustedRoots, Violation> {
        let Some(written) = &self.provider.ca_file else { return Ok(TrustedRoots::new()) };
        let path = place.folder().join(written);
        if let Some(inputs) = inputs {
            inputs.track(&path);
        }
        let refuse = |message: String| {
            let remedy = "name a PEM file with the CA's certificate, relative to this file; \
                          `openssl x509 -inform der` converts a binary one";
            Violation::error("ca_file", message, remedy)
        };
        let pem = read_text(&path, MAX_CA_FILE_SIZE)
            .map_err(|cause| refuse(format!("cannot read {}: {cause}", path.display())))?;
        parse_roots(&pem).map_err(|fault| refuse(format!("{} {fault}", path.display())))
    }

    pub(in crate::config) fn check(&self) -> Vec<Violation> {
        let mut findings = policy::check_provider(&self.provider, self.secret.is_some());
        if let Some(secret) = &self.secret {
            findings.extend(secret.check_readable("secret").or_else(|| secret.check_inline("secret")));
            findings.extend(secret.is_generated().then(|| {
                Violation::error(
                    "secret",
                    "the provider issues this secret",
                    "use {env: NAME} or {file: path}",
                )
            }));
        }
        findings
    }
}
