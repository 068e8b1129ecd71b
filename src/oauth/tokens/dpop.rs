//! DPoP proofs (RFC 9449), by which a client proves possession of the key of a sender-constrained token.

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use percent_encoding::percent_decode_str;
use serde_json::json;
use url::Url;

use super::{Confirmation, replay_cache};
use crate::{
    crypto::{CLOCK_SKEW, Jws, Purpose, constant_time_eq, parse_numeric_date, sha256},
    model::{Period, Timestamp},
    oauth::{ClientRequest, Engine, Refusal},
};

const INVALID_PROOF: &str = "invalid_dpop_proof";
const PROOF_LIFETIME: Period = Period::from_secs(300);
/// Nonces are derived from the time, and are not stored. Each minute has one, and those of the last five minutes are
/// valid.
const NONCE_STEP: Period = Period::from_secs(60);
const NONCE_STEPS: i64 = 5;

/// A proof that has passed the checks of section 4.3.
pub struct DpopProof {
    /// The JWK thumbprint of the key that signed the proof.
    pub thumbprint: String,
    jti: String,
    expires: Timestamp,
}

/// The nonce that clients must put in their proofs now, if the config requires one (section 8).
pub fn current_nonce(engine: &Engine) -> Option<String> {
    engine.settings().dpop.require_nonce.then(|| nonce_at(engine, engine.services.clock.now(), 0))
}

fn nonce_at(engine: &Engine, now: Timestamp, steps_ago: i64) -> String {
    let step = now.0 / NONCE_STEP.seconds() - steps_ago;
    URL_SAFE_NO_PAD.encode(engine.services.vault.digest_json(Purpose::DpopNonce, json!(step)).0)
}

/// The refusal for an invalid proof. `cause` completes the sentence "the DPoP proof ...".
pub fn invalid_proof(cause: &str) -> Refusal {
    Refusal::extension(INVALID_PROOF, format!("the DPoP proof {cause}"))
}

/// Reduces a URL to its origin and decoded path segments, for comparing `htu` (RFC 3986 section 6.2). An escaped
/// slash stays within its segment.
fn normalize_url(url: &str) -> Option<(url::Origin, Vec<Vec<u8>>)> {
    let url = Url::parse(url).ok().filter(|url| !url.authority().contains('@'))?;
    Some((url.origin(), url.path_segments()?.map(|segment| percent_decode_str(segment).collect()).collect()))
}

impl DpopProof {
    /// Verifies the request's proof, if it has one. The caller must also call [`Self::consume`]. `access_token` is
    /// the token that the request presents to a resource.
    pub fn from_request(
        engine: &Engine,
        request: &ClientRequest<'_>,
        access_token: Option<&str>,
        now: Timestamp,
    ) -> Result<Option<Self>, Refusal> {
        let Some(header) = request.dpop_proof else { return Ok(None) };
        let jws = std::str::from_utf8(header).ok().and_then(|text| Jws::parse(text).ok());
        let jws = jws.ok_or_else(|| invalid_proof("must be one JWT with a supported signature"))?;
        let jti = jws
            .string_claim("jti")
            .filter(|jti| !jti.is_empty())
            .ok_or_else(|| invalid_proof("has no jti"))?;
        let issued_at =
            jws.claims.get("iat").and_then(parse_numeric_date).ok_or_else(|| invalid_proof("has no iat"))?;

        let hash = access_token.map(|token| URL_SAFE_NO_PAD.encode(sha256(token.as_bytes())));
        let target = jws.string_claim("htu").and_then(normalize_url);
        let checks = [
            (jws.has_type("dpop+jwt"), "must have the typ dpop+jwt"),
            (jws.string_claim("htm") == Some(request.method), "has an htm that is not this request's method"),
            (
                target.is_some() && target == normalize_url(request.url),
                "has an htu that is not this request's URL",
            ),
            (
                issued_at <= now + CLOCK_SKEW && now < issued_at + PROOF_LIFETIME,
                "has an iat that is too far from now",
            ),
            (
                hash.is_none() || jws.string_claim("ath") == hash.as_deref(),
                "has an ath that is not this token's hash",
            ),
        ];
        if let Some((_, cause)) = checks.into_iter().find(|(passes, _)| !passes) {
            return Err(invalid_proof(cause));
        }

        let thumbprint = jws
            .verified_jwk_thumbprint()
            .ok_or_else(|| invalid_proof("is not signed by a public key in its jwk"))?;

        // The next step's nonce is valid too, because another replica's clock may be ahead.
        let nonce = jws.string_claim("nonce").unwrap_or_default().as_bytes();
        let is_recent =
            || (-1..NONCE_STEPS).any(|ago| constant_time_eq(nonce, nonce_at(engine, now, ago).as_bytes()));
        if engine.settings().dpop.require_nonce && !is_recent() {
            return Err(Refusal::extension(
                "use_dpop_nonce",
                "the DPoP proof must contain the nonce from DPoP-Nonce",
            ));
        }
        Ok(Some(Self { thumbprint, jti: jti.to_owned(), expires: issued_at + PROOF_LIFETIME }))
    }

    /// The confirmation that this proof satisfies, and that new tokens are bound to.
    pub(in crate::oauth) fn confirmation(&self) -> Confirmation<'_> {
        Confirmation::DpopKey(&self.thumbprint)
    }

    /// Puts the proof in the replay cache, and refuses it if it is there already (section 11.1). This writes to the
    /// database, so call it after the checks that an unauthenticated caller would fail.
    pub async fn consume(&self, engine: &Engine, now: Timestamp) -> Result<(), Refusal> {
        let identity = json!(["proof", self.thumbprint, self.jti]);
        if !replay_cache::record_first_use(engine, identity, self.expires + CLOCK_SKEW, now).await? {
            return Err(invalid_proof("has a jti that was used before"));
        }
        Ok(())
    }
}
