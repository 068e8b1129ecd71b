//! Fuzz targets for the parts of a request: forms, Basic credentials and URIs.

use base64::{Engine, engine::general_purpose::STANDARD};
use url::Url;

use crate::{
    crypto::Jws,
    model::{Origin, is_loopback},
    oauth::{Parameters, Refusal, client_auth::basic, loggable},
    policy::{BlacklistIndex, BlacklistPattern, redirect_matches},
};

/// Splits the input at its first newline, for a target that needs two strings.
fn two_lines(bytes: &[u8]) -> Option<(&str, &str)> {
    std::str::from_utf8(bytes).ok()?.split_once('\n')
}

/// A form is the same after it is encoded and parsed again, and no value breaks a log line or an error description.
pub fn form(bytes: &[u8]) {
    let form = Parameters::parse(bytes);
    assert!(Parameters::parse(form.encode().as_bytes()).iter().eq(form.iter()));
    for (name, value) in form.iter() {
        assert_eq!(form.get(name).is_ok(), form.all(name).count() == 1);
        assert!(!loggable(value).contains(char::is_control));
        assert!(Refusal::invalid_request(value).description.bytes().all(|byte| matches!(byte, b' '..=b'~')));
        let _ = Jws::parse(value).map(|jws| jws.verified_jwk_thumbprint());
    }
}

/// Basic credentials are decoded correctly, whether they are form-encoded as RFC 6749 asks or sent unencoded.
pub fn basic(bytes: &[u8]) {
    let _ = basic::strip_scheme("Basic", bytes).map(basic::client_credential_candidates);
    let Some((id, secret)) = two_lines(bytes) else { return };
    let is_decoded = |sent: [String; 2]| {
        let candidates =
            basic::client_credential_candidates(STANDARD.encode(sent.join(":")).as_bytes()).ok().unwrap();
        candidates.iter().any(|candidate| (candidate.id.as_str(), candidate.secret.as_str()) == (id, secret))
    };
    assert!(is_decoded([id, secret].map(|part| form_urlencoded::byte_serialize(part.as_bytes()).collect())));
    // An id with a colon cannot be sent unencoded, because the first colon ends the id.
    assert!(id.contains(':') || is_decoded([id, secret].map(str::to_owned)));
}

/// Two redirect URIs that match lead a browser to the same place, except for the port on loopback.
pub fn redirect(bytes: &[u8]) {
    let Some((registered, requested)) = two_lines(bytes) else { return };
    if registered != requested && redirect_matches(registered, requested) {
        let [registered_url, requested_url] = [registered, requested].map(|uri| {
            let mut url = Url::parse(uri).unwrap();
            url.set_port(None).unwrap();
            url
        });
        assert_eq!(registered_url, requested_url);
        assert!(is_loopback(&registered_url));
    }
}

/// A blacklist entry matches itself, and a URI that it matches cannot escape by another spelling.
pub fn blacklist(bytes: &[u8]) {
    let Some((entry, uri)) = two_lines(bytes) else { return };
    let Ok(pattern) = BlacklistPattern::parse(entry) else { return };
    let mut index = BlacklistIndex::default();
    index.insert(pattern, Origin::Api);
    let is_blacklisted = |url: &Url| index.find_match(url).is_some();
    assert!(is_blacklisted(&Url::parse(entry).unwrap()));
    let Some(mut url) = Url::parse(uri).ok().filter(is_blacklisted) else { return };
    let _ = url.set_username("trusted.example");
    url.set_query(Some("x"));
    assert!(is_blacklisted(&url));
    assert!(Url::parse(&uri.to_ascii_uppercase()).ok().is_none_or(|uppercase| is_blacklisted(&uppercase)));
}
