//! Warns of a claim that the config names and the provider does not send. Without the warning, users would lack their
//! roles with no sign of why.

use std::sync::PoisonError;

use super::assertion::{self, ProviderAssertion};
use crate::{
    model::{JsonObject, ProviderKind},
    registry::RegisteredProvider,
};

/// Logs each configured claim that is missing. Once a claim has arrived for one user, it is normal that another lacks
/// it.
pub(in crate::identity) fn log(provider: &RegisteredProvider, raw_claims: &JsonObject) {
    let assertion = ProviderAssertion { provider, raw_claims };
    let mut settled = provider.claims_not_to_warn_about.lock().unwrap_or_else(PoisonError::into_inner);
    for claim in assertion::configured_sources(provider) {
        // A claim is settled once it has arrived for some user, or has been logged as a missing header.
        if settled.contains(claim) {
            continue;
        }
        if assertion.get(claim).is_some() {
            settled.insert(claim.to_owned());
        } else if provider.kind == ProviderKind::Header {
            tracing::warn!(
                provider = provider.id,
                header = claim,
                "the proxy has not sent a configured header"
            );
            // A proxy signs the user in on every request, so this is logged only once.
            settled.insert(claim.to_owned());
        } else {
            tracing::warn!(
                provider = provider.id,
                claim,
                received = raw_claims.keys().map(String::as_str).collect::<Vec<_>>().join(" "),
                "the provider has not sent a configured claim; have it put that in the ID token or in userinfo, \
                 since its access token is not read"
            );
        }
    }
}
