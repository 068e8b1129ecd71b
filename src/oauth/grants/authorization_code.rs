//! The authorization code grant.

use async_trait::async_trait;
use url::Url;

use super::{GrantHandler, GrantOutcome, GrantRequest};
use crate::{
    model::TokenKind,
    oauth::{Refusal, authorize::pkce, loggable_uri},
};

/// Redeems an authorization code (RFC 6749 section 4.1.3).
pub struct AuthorizationCodeGrant;

#[async_trait]
impl GrantHandler for AuthorizationCodeGrant {
    /// A request that fails a check consumes and revokes nothing, so a stolen code alone does no harm.
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<GrantOutcome, Refusal> {
        let code = request.presented_grant("code", TokenKind::Code).await?;
        let code_terms = code.grant.terms.code.clone().filter(|code_terms| !code_terms.is_for_device);
        let code_terms = code_terms.ok_or_else(|| Refusal::invalid_grant("the code is a device code"))?;

        let redirect_uri = request.parameters.get("redirect_uri")?;
        // Libraries rebuild the URI from the callback, in which a browser has added the `/` of an empty path.
        let is_same = |uri: &str| {
            uri == code_terms.redirect_uri
                || Url::parse(&code_terms.redirect_uri).is_ok_and(|parsed| parsed.as_str() == uri)
        };
        let is_redirect_valid = match redirect_uri {
            Some(uri) => is_same(uri),
            None => !code_terms.redirect_uri_was_named,
        };
        if !is_redirect_valid {
            let reason = format!(
                "redirect_uri is {}, and was {:?} in the authorization request",
                loggable_uri(redirect_uri.unwrap_or_default()),
                code_terms.redirect_uri
            );
            return Err(Refusal::invalid_grant(reason));
        }

        pkce::verify(code_terms.challenge.as_deref(), request.parameters.get("code_verifier")?)?;
        request.decide_code_redemption(code, code_terms)
    }
}
