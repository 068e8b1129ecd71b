use async_trait::async_trait;
use url::Url;

use super::{GrantHandler, GrantOutcome, GrantRequest};
use crate::{
    model::TokenKind,
    oauth::{Refusal, authorize::pkce, loggable_uri},
};

/// RFC 6749 section 4.1.3.
pub struct AuthorizationCodeGrant;

#[async_trait]
impl GrantHandler for AuthorizationCodeGrant {
    /// A request that fails a check spends nothing and ends nothing, so a stolen code alone does no harm.
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<GrantOutcome, Refusal> {
        let code = request.presented_grant("code", TokenKind::Code).await?;
        let bound = code.grant.terms.code.clone().filter(|bound| !bound.is_for_device);
        let bound = bound.ok_or_else(|| Refusal::invalid_grant("the code is a device code"))?;
        let named = request.parameters.get("redirect_uri")?;
        // Libraries rebuild it from the callback, where a browser has added the `/` of an empty path.
        let is_same = |uri: &str| {
            uri == bound.redirect_uri || Url::parse(&bound.redirect_uri).is_ok_and(|own| own.as_str() == uri)
        };
        if named.map_or(bound.redirect_uri_was_named, |uri| !is_same(uri)) {
            let reason = format!(
                "redirect_uri is {}, and was {:?} in the authorization request",
                loggable_uri(named.unwrap_or_default()),
                bound.redirect_uri
            );
            return Err(Refusal::invalid_grant(reason));
        }
        pkce::verify(bound.challenge.as_deref(), request.parameters.get("code_verifier")?)?;
        request.redeem_code(code, bound)
    }
}
