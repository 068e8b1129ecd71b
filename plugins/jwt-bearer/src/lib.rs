//! The JWT bearer grant (RFC 7523, sections 2.1 and 3), for workloads that store no secret.

#![forbid(unsafe_code)]

mod assertion;
mod owner;
mod pins;
mod platform;
mod replay;
mod schema;
mod settings;
mod trust;

use grantry_plugin::{
    Config, Decision, Deny, Description, GrantRequest, Host, Level, Object, Plugin, Result,
};

use crate::assertion::Assertion;
use crate::settings::Entries;
use crate::trust::Trust;

struct JwtBearer {
    entries: Entries,
}

impl Plugin for JwtBearer {
    fn describe() -> Description {
        Description::new("jwt-bearer", env!("CARGO_PKG_VERSION"))
            .grant_type("urn:ietf:params:oauth:grant-type:jwt-bearer")
            .settings_schema(schema::settings())
    }

    fn configure(config: Config, _: &Host) -> Result<Self> {
        Ok(Self { entries: settings::read(&config)? })
    }

    fn settings_errors(&self) -> Vec<String> {
        self.entries.errors.clone()
    }

    fn grant(&self, request: GrantRequest, host: &Host) -> Result<Decision> {
        let Some(token) = request.parameter("assertion") else {
            return Ok(Deny::new("invalid_request").description("send the assertion parameter once").into());
        };
        let Some(unverified) = assertion::unverified_claims(token) else {
            return Ok(invalid_grant("the assertion is not a signed JWT of at most 16 KiB"));
        };
        let client_id = &request.client.client_id;
        let (trust, claims) = match self.verify(token, &unverified, client_id, host)? {
            Ok(found) => found,
            Err(reason) => {
                host.log(Level::Warn, format!("refused an assertion from client {client_id:?}: {reason}"));
                // Anyone can send an unsigned JWT, so the response must not reveal which issuers are trusted.
                return Ok(invalid_grant("the assertion is invalid, or not trusted for this client"));
            }
        };
        let assertion = match Assertion::accept(trust, claims, request.now) {
            Ok(assertion) => assertion,
            Err(reason) => return Ok(invalid_grant(format!("the assertion {reason}"))),
        };
        // This check comes last, so that a refused request does not consume the assertion.
        if trust.replay_protection && !replay::consume(&assertion, host)? {
            host.log(
                Level::Warn,
                format!(
                    "client {client_id:?} replayed an assertion of {:?}; if its issuer gives a workload one JWT \
                     for many calls, as GitLab and Kubernetes do, set `replay_protection: false` in trust[{}]",
                    assertion.subject, trust.index
                ),
            );
            return Ok(invalid_grant("the assertion has been used"));
        }
        Ok(assertion.allow(trust).into())
    }
}

impl JwtBearer {
    /// Returns the first entry of `trust` that accepts the token, with the verified claims, or else each
    /// entry's reason for rejecting it.
    fn verify(
        &self,
        token: &str,
        unverified: &Object,
        client_id: &str,
        host: &Host,
    ) -> Result<Result<(&Trust, Object), String>> {
        let mut reasons = Vec::new();
        let mut host_error = None;
        for trust in &self.entries.trusted {
            if !trust.covers(client_id, unverified) {
                continue;
            }
            match trust.verify(token, unverified, host) {
                Ok(Ok(claims)) => return Ok(Ok((trust, claims))),
                Ok(Err(reason)) => reasons.push(format!("trust[{}]: {reason}", trust.index)),
                // Several clusters can have the same issuer, and one that is down must not block the others.
                Err(error) => host_error = Some(error),
            }
        }
        if let Some(error) = host_error {
            return Err(error);
        }

        if reasons.is_empty() {
            reasons.push(
                "no entry in `trust` that is in service has both its issuer and this client".to_owned(),
            );
        }
        reasons.truncate(10);
        Ok(Err(reasons.join("; ")))
    }
}

/// The refusal of an invalid assertion (RFC 7523, section 3.1).
fn invalid_grant(description: impl Into<String>) -> Decision {
    Deny::new("invalid_grant").description(description).into()
}

grantry_plugin::export!(JwtBearer);
