//! HTTP Basic authentication (RFC 7617), tolerant of the ways in which libraries encode it.

use base64::{Engine as _, engine::general_purpose::STANDARD_NO_PAD};
use percent_encoding::percent_decode_str;

use crate::{
    identity::{LoginError, LoginStep, User},
    model::Timestamp,
    oauth::{Caller, Engine, ErrorCode, Refusal},
};

/// A client id and secret, or a username and password.
pub struct BasicCredentials {
    pub id: String,
    pub secret: String,
}

/// The credentials are not the base64 of `id:secret`.
pub struct MalformedBasicError;

/// What follows `scheme` in an `Authorization` header (RFC 9110 section 11.4).
pub fn strip_scheme<'h>(scheme: &str, header: &'h [u8]) -> Option<&'h [u8]> {
    let (named, rest) = header.split_at_checked(scheme.len())?;
    let whole_word = rest.first().is_none_or(u8::is_ascii_whitespace);
    (named.eq_ignore_ascii_case(scheme.as_bytes()) && whole_word).then(|| rest.trim_ascii())
}

/// Returns each way to read a client's credentials: form-decoded as RFC 6749 section 2.3.1 asks, and then unchanged,
/// because many libraries do not encode them.
pub fn client_credential_candidates(encoded: &[u8]) -> Result<Vec<BasicCredentials>, MalformedBasicError> {
    let raw = decode(encoded)?;
    match (form_decode(&raw.id), form_decode(&raw.secret)) {
        (Some(id), Some(secret)) if id != raw.id || secret != raw.secret => {
            Ok(vec![BasicCredentials { id, secret }, raw])
        }
        _ => Ok(vec![raw]),
    }
}

/// Decodes credentials as RFC 7617 defines them, without form-decoding.
pub fn decode(encoded: &[u8]) -> Result<BasicCredentials, MalformedBasicError> {
    let unpadded = encoded.strip_suffix(b"==").or_else(|| encoded.strip_suffix(b"=")).unwrap_or(encoded);
    let bytes = STANDARD_NO_PAD.decode(unpadded).map_err(|_| MalformedBasicError)?;
    // Some libraries send Latin-1 (RFC 7617 appendix B.2).
    let text = String::from_utf8(bytes)
        .unwrap_or_else(|error| error.as_bytes().iter().copied().map(char::from).collect());
    let (id, secret) = text.split_once(':').ok_or(MalformedBasicError)?;
    Ok(BasicCredentials { id: id.to_owned(), secret: secret.to_owned() })
}

fn form_decode(text: &str) -> Option<String> {
    percent_decode_str(&text.replace('+', " ")).decode_utf8().ok().map(Into::into)
}

/// Authenticates a local user, for the APIs that accept a username and password. `encoded` is what follows `Basic` in
/// the header.
pub async fn user_by_basic(
    engine: &Engine,
    encoded: &[u8],
    caller: &Caller,
    now: Timestamp,
) -> Result<User, Refusal> {
    let wrong_password = || Refusal::new(ErrorCode::NoCredentials, "the username or password is wrong");
    let credentials =
        decode(encoded).map_err(|_| wrong_password().because("the Basic credentials are malformed"))?;

    match engine.directory(now).login_by_password(&credentials.id, &credentials.secret, caller.ip).await {
        Ok(LoginStep::Complete(login)) => Ok(login.user),
        Ok(LoginStep::NeedsFactor(partial)) => {
            Err(Refusal::from(partial.into_factor_required_error()).with_code(ErrorCode::NoCredentials))
        }
        Err(LoginError::WrongPassword(cause)) => Err(wrong_password().caused_by(cause)),
        Err(error) => Err(error.into()),
    }
}
