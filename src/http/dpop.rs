//! The headers of RFC 9449, which any endpoint that takes a token or a proof may have to send.

use http::{HeaderMap, HeaderName, HeaderValue, header};

use crate::{
    model::ForeignAlgorithm,
    oauth::{Engine, basic::after_scheme, dpop},
};

pub const PROOF: HeaderName = HeaderName::from_static("dpop");
const NONCE: HeaderName = HeaderName::from_static("dpop-nonce");

/// What a request has of DPoP.
pub struct Usage {
    has_proof: bool,
    has_scheme: bool,
}

impl Usage {
    pub fn of(headers: &HeaderMap) -> Self {
        let token =
            headers.get(header::AUTHORIZATION).and_then(|value| after_scheme("DPoP", value.as_bytes()));
        Self { has_proof: headers.contains_key(PROOF), has_scheme: token.is_some() }
    }

    pub fn answer(&self, engine: &Engine, headers: &mut HeaderMap) {
        // With every reply, so that a client at work never has a nonce that is too old (section 8.2).
        if let Some(Ok(nonce)) =
            self.has_proof.then(|| dpop::nonce(engine)).flatten().map(HeaderValue::try_from)
        {
            headers.insert(NONCE, nonce);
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
    let algorithms = ForeignAlgorithm::BY_KEY.map(|algorithm| algorithm.to_string()).join(" ");
    HeaderValue::try_from(format!("DPoP {parameters}, algs=\"{algorithms}\"")).ok()
}
