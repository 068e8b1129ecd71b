//! The host service `verify_jwt`.

use super::{Fault, PluginHost, misuse};
use crate::{
    fetch::{Access, KeyLocation, KeySource},
    keys::{ForeignFlaw, is_absent_or_past, verify_foreign, wrong_claim},
    oauth::Refusal,
    plugin::{
        Plugin,
        service::{JwtVerdict, VerifyJwt},
    },
};

impl PluginHost<'_> {
    pub(super) async fn verify_jwt(&self, plugin: &Plugin, asked: VerifyJwt) -> Result<JwtVerdict, Fault> {
        let VerifyJwt { token, issuer, audience, jwks_uri, jwks, ca_file, bearer_file } = asked;
        if issuer.is_empty() || audience.is_empty() || audience.iter().any(String::is_empty) {
            return Err(misuse("`verify_jwt` needs an `issuer` and an `audience`"));
        }
        let signed = match (jwks, jwks_uri) {
            (Some(_), Some(_)) => return Err(misuse("`verify_jwt` takes `jwks` or `jwks_uri`, not both")),
            (Some(keys), None) => verify_foreign(&token, &keys.into()),
            (None, url) => {
                let [ca_file, bearer_file] =
                    [ca_file, bearer_file].map(|path| path.map(|path| plugin.folder.join(path)));
                let location = url.map_or_else(|| KeyLocation::OfIssuer(issuer.clone()), KeyLocation::Url);
                let source = KeySource { location, access: Access { ca_file, bearer_file, fence: None } };
                let bounds = self.engine.settings().limits.outbound();
                let fetched = self.engine.services.fetcher.verify(&token, source, bounds, self.now).await;
                fetched.map_err(|cause| Refusal::unavailable(format!("plugin {:?}: {cause}", plugin.name)))?
            }
        };
        let good = signed.and_then(|claims| {
            wrong_claim(&claims, &issuer, &audience, self.now)
                .or_else(|| (!is_absent_or_past(&claims, "iat", self.now)).then_some("iat"))
                .map_or(Ok(claims), |claim| Err(ForeignFlaw::Claim(claim)))
        });
        Ok(match good {
            Ok(claims) => JwtVerdict { valid: true, claims: Some(claims), reason: None },
            Err(flaw) => JwtVerdict { valid: false, claims: None, reason: Some(flaw.to_string()) },
        })
    }
}
