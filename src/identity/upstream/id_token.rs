//! Checking a provider's ID token (OpenID Connect Core section 3.1.3.7).

use serde_json::Value;

use super::{PendingLogin, ProviderMetadata, UpstreamClient};
use crate::{
    crypto::{JwtError, find_invalid_claim, verify_jwt_signature},
    identity::LoginError,
    model::JsonObject,
};

impl UpstreamClient<'_> {
    pub(super) async fn verified_claims(
        &self,
        endpoints: &ProviderMetadata,
        tokens: &Value,
        pending: &PendingLogin,
    ) -> Result<JsonObject, LoginError> {
        let (fetcher, now) = (self.fetcher(), self.directory.now);
        let token = tokens["id_token"].as_str().ok_or_else(|| self.provider_error("it gave no ID token"))?;
        let keys =
            fetcher.get_cached(&endpoints.jwks_uri, now).await.map_err(|cause| self.provider_error(cause))?;
        let mut verified = verify_jwt_signature(token, &keys);
        if matches!(verified, Err(JwtError::InvalidSignature)) {
            // It may have rotated its key.
            let keys = fetcher
                .get_fresh(&endpoints.jwks_uri, now)
                .await
                .map_err(|cause| self.provider_error(cause))?;
            verified = verify_jwt_signature(token, &keys);
        }
        let claims =
            verified.map_err(|flaw| self.provider_error(format!("its ID token is refused: {flaw}")))?;

        let text = |name| claims.get(name).and_then(Value::as_str);
        let audiences = claims.get("aud").and_then(Value::as_array);
        let checks = [
            ("sub", text("sub").is_some()),
            (
                "azp",
                text("azp")
                    .map_or(audiences.is_none_or(|all| all.len() == 1), |party| party == self.client_id()),
            ),
            ("nonce", text("nonce") == Some(&pending.nonce)),
        ];
        let issuer =
            text("iss").filter(|iss| self.is_provider_issuer(endpoints, iss)).unwrap_or(&endpoints.issuer);
        let general = find_invalid_claim(&claims, issuer, &[self.client_id().to_owned()], now);
        match general.or(checks.iter().find(|(_, holds)| !holds).map(|(claim, _)| *claim)) {
            Some(claim) => {
                Err(self.provider_error(format!("the `{claim}` of its ID token is missing or wrong")))
            }
            None => Ok(claims),
        }
    }
}
