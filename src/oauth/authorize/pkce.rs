//! Proof Key for Code Exchange (RFC 7636), by S256 alone.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

use crate::{
    crypto::{constant_time_eq, sha256},
    model::LegacyOption,
    oauth::{Parameters, Refusal},
    registry::RegisteredClient,
};

pub fn parse_challenge(
    client: &RegisteredClient,
    parameters: &Parameters,
) -> Result<Option<String>, Refusal> {
    let fault = match (parameters.get("code_challenge")?, parameters.get("code_challenge_method")?) {
        (None, None) if !client.is_public() || client.legacy.contains(&LegacyOption::NoPkce) => {
            return Ok(None);
        }
        (None, None) => {
            let refusal = Refusal::invalid_request(
                "a public client must use PKCE: send code_challenge and code_challenge_method=S256",
            );
            return Err(refusal.decided_by(&client.origin));
        }
        (None, Some(_)) => "code_challenge_method is given without code_challenge",
        (Some(challenge), Some("S256")) => match URL_SAFE_NO_PAD.decode(challenge) {
            Ok(digest) if digest.len() == 32 => return Ok(Some(challenge.to_owned())),
            _ => "code_challenge is not a SHA-256 digest in base64url without padding",
        },
        (Some(_), _) => "code_challenge_method must be S256",
    };
    Err(Refusal::invalid_request(fault))
}

pub fn verify(challenge: Option<&str>, verifier: Option<&str>) -> Result<(), Refusal> {
    let is_well_formed = |verifier: &str| {
        (43..=128).contains(&verifier.len())
            && verifier.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
    };
    Err(Refusal::invalid_grant(match (challenge, verifier) {
        (None, None) => return Ok(()),
        // RFC 9700 section 4.8.2: somebody took the challenge out of the request.
        (None, Some(_)) => "there is a code_verifier, but the authorization request had no code_challenge",
        (Some(_), None) => "code_verifier is missing",
        (Some(_), Some(verifier)) if !is_well_formed(verifier) => {
            "code_verifier is not 43 to 128 unreserved characters"
        }
        (Some(challenge), Some(verifier))
            if constant_time_eq(
                challenge.as_bytes(),
                URL_SAFE_NO_PAD.encode(sha256(verifier.as_bytes())).as_bytes(),
            ) =>
        {
            return Ok(());
        }
        _ => "code_verifier does not match code_challenge",
    }))
}
