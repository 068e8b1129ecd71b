//! The host service `verify_jwt`, which verifies a JWT from another issuer for a plugin.

use super::{HostServiceError, PluginHost, invalid_params};
use crate::{
    crypto::{JwtError, find_invalid_claim, is_absent_or_past, verify_jwt_signature},
    fetch::{FetchOptions, JwksLocation, JwksSource},
    oauth::Refusal,
    plugin::{
        Plugin,
        protocol::service::{VerifyJwtParams, VerifyJwtResult},
    },
};

impl PluginHost<'_> {
    pub(super) async fn verify_jwt(
        &self,
        plugin: &Plugin,
        params: VerifyJwtParams,
    ) -> Result<VerifyJwtResult, HostServiceError> {
        let VerifyJwtParams { token, issuer, audience, jwks_uri, jwks, ca_file, bearer_file } = params;
        if issuer.is_empty() || audience.is_empty() || audience.iter().any(String::is_empty) {
            return Err(invalid_params("`verify_jwt` needs an `issuer` and an `audience`"));
        }

        let signed = match (jwks, jwks_uri) {
            (Some(_), Some(_)) => {
                return Err(invalid_params("`verify_jwt` takes `jwks` or `jwks_uri`, not both"));
            }
            (Some(keys), None) => verify_jwt_signature(&token, &keys.into()),
            (None, url) => {
                let [ca_file, bearer_file] =
                    [ca_file, bearer_file].map(|path| path.map(|path| plugin.folder.join(path)));
                let location = url.map_or_else(|| JwksLocation::Issuer(issuer.clone()), JwksLocation::Url);
                let source = JwksSource {
                    location,
                    options: FetchOptions { ca_file, bearer_file, address_filter: None },
                };
                let limits = self.engine.settings().limits.fetch_limits();
                let fetched = self.engine.services.fetcher.verify_jwt(&token, source, limits, self.now).await;
                fetched.map_err(|cause| Refusal::unavailable(format!("plugin {:?}: {cause}", plugin.name)))?
            }
        };

        let verified = signed.and_then(|claims| {
            if let Some(claim) = find_invalid_claim(&claims, &issuer, &audience, self.now) {
                return Err(JwtError::InvalidClaim(claim));
            }
            if !is_absent_or_past(&claims, "iat", self.now) {
                return Err(JwtError::InvalidClaim("iat"));
            }
            Ok(claims)
        });
        Ok(match verified {
            Ok(claims) => VerifyJwtResult { valid: true, claims: Some(claims), reason: None },
            Err(error) => VerifyJwtResult { valid: false, claims: None, reason: Some(error.to_string()) },
        })
    }
}
