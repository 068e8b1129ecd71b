//! Proof Key for Code Exchange (PKCE, RFC 7636). Only the method S256 is supported.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

use crate::{
    crypto::{constant_time_eq, sha256},
    model::LegacyOption,
    oauth::{Parameters, Refusal},
    registry::RegisteredClient,
};

/// Reads the code challenge of an authorization request. A public client must send one (RFC 9700 section 2.1.1).
pub fn parse_challenge(
    client: &RegisteredClient,
    parameters: &Parameters,
) -> Result<Option<String>, Refusal> {
    let description = match (parameters.get("code_challenge")?, parameters.get("code_challenge_method")?) {
        (None, None) if !client.is_public() || client.legacy.contains(&LegacyOption::NoPkce) => {
            return Ok(None);
        }
        (None, None) => {
            let refusal = Refusal::invalid_request(
                "a public client must use PKCE: send code_challenge and code_challenge_method=S256",
            );
            return Err(refusal.decided_by(client.at_key("token_endpoint_auth_method")));
        }
        (None, Some(_)) => "code_challenge_method is given without code_challenge",
        (Some(challenge), Some("S256")) => match URL_SAFE_NO_PAD.decode(challenge) {
            Ok(digest) if digest.len() == 32 => return Ok(Some(challenge.to_owned())),
            _ => "code_challenge is not a SHA-256 digest in base64url without padding",
        },
        (Some(_), _) => "code_challenge_method must be S256",
    };
    Err(Refusal::invalid_request(description))
}

/// Checks the code verifier of a token request against the challenge of its code (section 4.6).
pub fn verify(challenge: Option<&str>, verifier: Option<&str>) -> Result<(), Refusal> {
    let reason = match (challenge, verifier) {
        (None, None) => return Ok(()),
        // RFC 9700 section 4.8.2: in a downgrade attack, the challenge was removed from the request.
        (None, Some(_)) => "there is a code_verifier, but the authorization request had no code_challenge",
        (Some(_), None) => "code_verifier is missing",
        (Some(_), Some(verifier)) if !is_well_formed(verifier) => {
            "code_verifier is not 43 to 128 unreserved characters"
        }
        (Some(challenge), Some(verifier)) => {
            let expected = URL_SAFE_NO_PAD.encode(sha256(verifier.as_bytes()));
            if constant_time_eq(challenge.as_bytes(), expected.as_bytes()) {
                return Ok(());
            }
            "code_verifier does not match code_challenge"
        }
    };
    Err(Refusal::invalid_grant(reason))
}

/// Section 4.1.
fn is_well_formed(verifier: &str) -> bool {
    (43..=128).contains(&verifier.len())
        && verifier.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
}
