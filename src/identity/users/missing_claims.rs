//! Telling the operator of a claim that the config names and the provider does not send. Its users would
//! otherwise lack their roles, with no sign of why.

use std::sync::PoisonError;

use super::assertion::{self, ProviderAssertion};
use crate::{
    model::{JsonObject, ProviderKind},
    registry::RegisteredProvider,
};

/// Once a claim has come for one user, it is no fault that another lacks it.
pub(in crate::identity) fn log(provider: &RegisteredProvider, said: &JsonObject) {
    let assertion = ProviderAssertion { provider, raw_claims: said };
    let mut settled = provider.settled_claims.lock().unwrap_or_else(PoisonError::into_inner);
    for claim in assertion::configured_sources(provider) {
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
            // A proxy speaks for every request, so this is said once.
            settled.insert(claim.to_owned());
        } else {
            tracing::warn!(
                provider = provider.id,
                claim,
                received = said.keys().map(String::as_str).collect::<Vec<_>>().join(" "),
                "the provider has not sent a configured claim; have it put that in the ID token or in userinfo, \
                 since its access token is not read"
            );
        }
    }
}
