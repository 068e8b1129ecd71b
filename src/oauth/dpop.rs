//! Proofs of possession (RFC 9449).

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use percent_encoding::percent_decode_str;
use serde_json::json;
use url::Url;

use super::{ClientRequest, Engine, Refusal};
use crate::{
    keys::{CLOCK_SKEW, Jws, Purpose, as_time, equal, sha256},
    model::{Period, Timestamp},
};

const INVALID_PROOF: &str = "invalid_dpop_proof";
const PROOF_LIFETIME: Period = Period::from_secs(300);
/// Nonces are not stored. Each minute has one, and those of the last five are good.
const NONCE_STEP: Period = Period::from_secs(60);
const NONCE_STEPS: i64 = 5;

/// One that has passed the checks of section 4.3.
pub struct Proof {
    /// The thumbprint of its key.
    pub key: String,
    id: String,
    expires: Timestamp,
}

/// What clients are to put in their proofs now, if anything (section 8).
pub fn nonce(engine: &Engine) -> Option<String> {
    engine.settings().dpop.require_nonce.then(|| nonce_of(engine, engine.services.clock.now(), 0))
}

fn nonce_of(engine: &Engine, now: Timestamp, steps_ago: i64) -> String {
    let step = now.0 / NONCE_STEP.seconds() - steps_ago;
    URL_SAFE_NO_PAD.encode(engine.services.vault.digest_of(Purpose::Nonce, json!(step)).0)
}

pub fn invalid(fault: &str) -> Refusal {
    Refusal::named(INVALID_PROOF, format!("the DPoP proof {fault}"))
}

/// Without query and fragment, and normalised (RFC 3986 section 6.2). An escaped slash stays one.
fn resource_at(url: &str) -> Option<(url::Origin, Vec<Vec<u8>>)> {
    let url = Url::parse(url).ok().filter(|url| !url.authority().contains('@'))?;
    Some((url.origin(), url.path_segments()?.map(|segment| percent_decode_str(segment).collect()).collect()))
}

impl Proof {
    /// That of the request, if it has one. It is not yet spent.
    pub fn of(
        engine: &Engine,
        request: &ClientRequest<'_>,
        access_token: Option<&str>,
        now: Timestamp,
    ) -> Result<Option<Self>, Refusal> {
        let Some(header) = request.proof else { return Ok(None) };
        let jws = std::str::from_utf8(header).ok().and_then(|text| Jws::parse(text).ok());
        let jws = jws.ok_or_else(|| invalid("must be one JWT with a supported signature"))?;
        let id = jws.text("jti").filter(|id| !id.is_empty()).ok_or_else(|| invalid("has no jti"))?;
        let made = jws.claims.get("iat").and_then(as_time).ok_or_else(|| invalid("has no iat"))?;
        let hash = access_token.map(|token| URL_SAFE_NO_PAD.encode(sha256(token.as_bytes())));
        let target = jws.text("htu").and_then(resource_at);
        let checks = [
            (jws.has_type("dpop+jwt"), "must have the typ dpop+jwt"),
            (jws.text("htm") == Some(request.method), "has an htm that is not this request's method"),
            (
                target.is_some() && target == resource_at(request.url),
                "has an htu that is not this request's URL",
            ),
            (made <= now + CLOCK_SKEW && now < made + PROOF_LIFETIME, "has an iat that is too far from now"),
            (
                hash.is_none() || jws.text("ath") == hash.as_deref(),
                "has an ath that is not this token's hash",
            ),
        ];
        if let Some((_, fault)) = checks.into_iter().find(|(holds, _)| !holds) {
            return Err(invalid(fault));
        }
        let key = jws.own_signer().ok_or_else(|| invalid("is not signed by a public key in its jwk"))?;
        // From one step ahead, since another replica's clock may be.
        let sent = jws.text("nonce").unwrap_or_default().as_bytes();
        let is_recent = || (-1..NONCE_STEPS).any(|ago| equal(sent, nonce_of(engine, now, ago).as_bytes()));
        if engine.settings().dpop.require_nonce && !is_recent() {
            return Err(Refusal::named(
                "use_dpop_nonce",
                "the DPoP proof must hold the nonce from DPoP-Nonce",
            ));
        }
        Ok(Some(Self { key, id: id.to_owned(), expires: made + PROOF_LIFETIME }))
    }

    /// Section 11.1. It is a write, so it comes after the checks that a stranger would fail.
    pub async fn spend(&self, engine: &Engine, now: Timestamp) -> Result<(), Refusal> {
        let key = engine.services.vault.digest_of(Purpose::Replay, json!(["proof", self.key, self.id]));
        let store = &engine.services.store;
        let is_new = store.leave_parcel_if_absent(key, String::new(), self.expires + CLOCK_SKEW, now).await?;
        is_new.then_some(()).ok_or_else(|| invalid("has a jti that was used before"))
    }
}
