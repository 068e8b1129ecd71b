//! Validates a provider's ID token (OpenID Connect Core section 3.1.3.7).

use serde_json::Value;

use super::{PendingLogin, ProviderMetadata, UpstreamClient};
use crate::{
    crypto::{JwtError, find_invalid_claim, verify_jwt_signature},
    identity::LoginError,
    model::JsonObject,
};

impl UpstreamClient<'_> {
    /// Validates the ID token in the provider's token response, and returns its claims.
    pub(super) async fn verified_claims(
        &self,
        metadata: &ProviderMetadata,
        tokens: &Value,
        pending: &PendingLogin,
    ) -> Result<JsonObject, LoginError> {
        let fetcher = self.fetcher();
        let now = self.directory.now;
        let token = tokens["id_token"].as_str().ok_or_else(|| self.provider_error("it gave no ID token"))?;
        let keys =
            fetcher.get_cached(&metadata.jwks_uri, now).await.map_err(|cause| self.provider_error(cause))?;
        let mut verified = verify_jwt_signature(token, &keys);
        if matches!(verified, Err(JwtError::InvalidSignature)) {
            // The provider may have rotated its key.
            let keys = fetcher
                .get_fresh(&metadata.jwks_uri, now)
                .await
                .map_err(|cause| self.provider_error(cause))?;
            verified = verify_jwt_signature(token, &keys);
        }
        let claims =
            verified.map_err(|error| self.provider_error(format!("its ID token is refused: {error}")))?;

        let text = |name| claims.get(name).and_then(Value::as_str);
        // `find_invalid_claim` compares `iss` exactly, so it is given the token's own spelling if that is acceptable.
        let issuer = match text("iss") {
            Some(iss) if self.is_provider_issuer(metadata, iss) => iss,
            _ => &metadata.issuer,
        };
        // A token with several audiences must say in `azp` that it was issued to Grantry.
        let is_azp_valid = match text("azp") {
            Some(azp) => azp == self.client_id(),
            None => claims.get("aud").and_then(Value::as_array).is_none_or(|audiences| audiences.len() == 1),
        };
        let checks = [
            ("sub", text("sub").is_some()),
            ("azp", is_azp_valid),
            ("nonce", text("nonce") == Some(&pending.nonce)),
        ];

        let invalid_claim = find_invalid_claim(&claims, issuer, &[self.client_id().to_owned()], now)
            .or_else(|| checks.iter().find(|(_, is_valid)| !is_valid).map(|(claim, _)| *claim));
        match invalid_claim {
            Some(claim) => {
                Err(self.provider_error(format!("the `{claim}` of its ID token is missing or wrong")))
            }
            None => Ok(claims),
        }
    }
}
