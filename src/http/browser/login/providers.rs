//! Which identity providers a login may use, and which of them a user can choose.

use std::sync::Arc;

use crate::{
    http::browser::request::BrowserRequest, model::ProviderKind, oauth::authorize::AuthorizationRequest,
    registry::RegisteredProvider,
};

/// The providers that the authorization request allows. A standalone login allows all, unless `idp` names one.
pub fn allowed(
    request: &BrowserRequest,
    authorization: Option<&AuthorizationRequest>,
) -> Vec<Arc<RegisteredProvider>> {
    if let Some(authorization) = authorization {
        return authorization.providers.clone();
    }
    let mut providers = request.engine().registry.enabled_providers();
    providers.retain(|provider| request.parameters.all("idp").all(|idp| idp == provider.id));
    providers
}

/// The providers that the login page offers.
pub fn selectable(
    request: &BrowserRequest,
    authorization: Option<&AuthorizationRequest>,
) -> Vec<Arc<RegisteredProvider>> {
    only_selectable(request, allowed(request, authorization))
}

/// The providers that the login page would offer if the request had no `idp`. A signed or pushed request keeps its
/// own `idp`.
pub async fn selectable_without_idp(request: &BrowserRequest) -> Vec<Arc<RegisteredProvider>> {
    if !request.is_part_of_authorization() {
        return only_selectable(request, request.engine().registry.enabled_providers());
    }
    match request.parse_authorization_request(&request.parameters.with("idp", None)).await {
        Ok(authorization) => only_selectable(request, authorization.providers),
        Err(_) => Vec::new(),
    }
}

/// Keeps the providers that have a form or a link. Without local users there is no password form, unless `local` is
/// the only allowed provider.
fn only_selectable(
    request: &BrowserRequest,
    mut providers: Vec<Arc<RegisteredProvider>>,
) -> Vec<Arc<RegisteredProvider>> {
    let offers_password = providers.len() == 1 || request.engine().registry.users().next().is_some();
    providers.retain(|provider| match provider.kind {
        ProviderKind::Local => offers_password,
        ProviderKind::Oidc => true,
        // A proxy authenticates these users, so the page has nothing to offer for this kind.
        ProviderKind::Header => false,
    });
    providers
}
