//! The headers of RFC 9449, which any endpoint that takes a token or a proof may have to send.

use http::{HeaderMap, HeaderName, HeaderValue, header};

use crate::{
    model::VerificationAlgorithm,
    oauth::{Engine, client_auth::basic::strip_scheme, tokens::dpop},
};

pub const PROOF_HEADER: HeaderName = HeaderName::from_static("dpop");
const NONCE_HEADER: HeaderName = HeaderName::from_static("dpop-nonce");

/// What a request has of DPoP.
pub struct DpopUsage {
    has_proof: bool,
    has_scheme: bool,
}

impl DpopUsage {
    pub fn from_headers(headers: &HeaderMap) -> Self {
        let token =
            headers.get(header::AUTHORIZATION).and_then(|value| strip_scheme("DPoP", value.as_bytes()));
        Self { has_proof: headers.contains_key(PROOF_HEADER), has_scheme: token.is_some() }
    }

    pub fn add_response_headers(&self, engine: &Engine, headers: &mut HeaderMap) {
        // With every reply, so that a client at work never has a nonce that is too old (section 8.2).
        if let Some(Ok(nonce)) =
            self.has_proof.then(|| dpop::current_nonce(engine)).flatten().map(HeaderValue::try_from)
        {
            headers.insert(NONCE_HEADER, nonce);
        }
        // An error is told in the scheme that the client used (section 7.2).
        let challenges =
            headers.iter_mut().filter(|(name, _)| self.has_scheme && *name == header::WWW_AUTHENTICATE);
        for (_, value) in challenges {
            let parameters = value.to_str().ok().and_then(|text| text.strip_prefix("Bearer "));
            if let Some(own) = parameters.filter(|text| text.contains("error=")).and_then(challenge) {
                *value = own;
            }
        }
    }
}

/// Section 7.1.
pub fn challenge(parameters: &str) -> Option<HeaderValue> {
    let algorithms = VerificationAlgorithm::ASYMMETRIC.map(|algorithm| algorithm.to_string()).join(" ");
    HeaderValue::try_from(format!("DPoP {parameters}, algs=\"{algorithms}\"")).ok()
}
