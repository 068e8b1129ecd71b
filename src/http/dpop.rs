//! The HTTP headers of DPoP (RFC 9449). The dispatcher adds them to any response, so no handler has to.

use http::{HeaderMap, HeaderName, HeaderValue, header};

use crate::{
    model::VerificationAlgorithm,
    oauth::{Engine, client_auth::basic::strip_scheme, tokens::dpop},
};

pub const PROOF_HEADER: HeaderName = HeaderName::from_static("dpop");
const NONCE_HEADER: HeaderName = HeaderName::from_static("dpop-nonce");

/// Whether a request has a DPoP proof, and whether its Authorization header uses the DPoP scheme.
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
        // Every response to a proof has the current nonce, so an active client's nonce never expires (section 8.2).
        if self.has_proof
            && let Some(nonce) = dpop::current_nonce(engine)
            && let Ok(nonce) = HeaderValue::try_from(nonce)
        {
            headers.insert(NONCE_HEADER, nonce);
        }

        // An error's challenge uses the scheme that the client used (section 7.2).
        if !self.has_scheme {
            return;
        }
        for (name, value) in headers.iter_mut() {
            if name == header::WWW_AUTHENTICATE
                && let Some(parameters) = value.to_str().ok().and_then(|text| text.strip_prefix("Bearer "))
                && parameters.contains("error=")
                && let Some(dpop_challenge) = challenge(parameters)
            {
                *value = dpop_challenge;
            }
        }
    }
}

/// A `WWW-Authenticate` challenge in the DPoP scheme (section 7.1).
pub fn challenge(parameters: &str) -> Option<HeaderValue> {
    let algorithms = VerificationAlgorithm::ASYMMETRIC.map(|algorithm| algorithm.to_string()).join(" ");
    HeaderValue::try_from(format!("DPoP {parameters}, algs=\"{algorithms}\"")).ok()
}
