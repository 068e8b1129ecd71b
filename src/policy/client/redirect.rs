//! Validates and compares redirect URIs.

use std::collections::BTreeSet;

use url::{ParseError, Url};

use crate::{
    model::{Client, LegacyOption, is_loopback},
    policy::{Catalog, Violation},
};

/// Schemes that a browser runs or reads itself, instead of handing the response to an application.
const UNSAFE_SCHEMES: [&str; 8] =
    ["javascript", "data", "vbscript", "file", "blob", "about", "filesystem", "view-source"];

/// The redirect URI with which an application asks that the code be shown to the user, who copies it. It may be
/// followed by `:auto`.
pub const OUT_OF_BAND_REDIRECT_URI: &str = "urn:ietf:wg:oauth:2.0:oob";

/// Checks the client's `redirect_uris` and `post_logout_redirect_uris`.
pub fn check_redirect_uris(client: &Client, catalog: &Catalog<'_>) -> Vec<Violation> {
    let keys = [
        ("redirect_uris", &client.redirect_uris),
        ("post_logout_redirect_uris", &client.post_logout_redirect_uris),
    ];
    let mut violations = Vec::new();
    for (field, uris) in keys {
        violations.extend(uris.iter().filter_map(|uri| check_redirect_uri(field, uri, client, catalog)));
    }
    violations
}

/// Checks one URI against RFC 6749 section 3.1.2, RFC 9700 sections 2.1 and 2.6, and the blacklists.
fn check_redirect_uri(
    field: &'static str,
    uri: &str,
    client: &Client,
    catalog: &Catalog<'_>,
) -> Option<Violation> {
    let refuse = |cause: &str, remedy: &str| {
        Some(Violation::error(field, format!("{uri:?} {cause}"), remedy).at_item(uri))
    };
    let url = match Url::parse(uri) {
        Ok(url) if UNSAFE_SCHEMES.contains(&url.scheme()) => {
            return refuse(
                "has an unsafe scheme, which a browser would run or open itself",
                "use https, or an application's own scheme",
            );
        }
        Ok(_) if uri.starts_with(OUT_OF_BAND_REDIRECT_URI) => {
            return refuse(
                "is the out-of-band URI, which is not supported because a code that users copy is easily phished",
                "use a URI on loopback, as in http://127.0.0.1/callback, or the device grant",
            );
        }
        Ok(url) if url.cannot_be_a_base() || lacks_slashes(uri, &url) => {
            return refuse(
                &format!("lacks the slashes after `{}:`, which is read as its scheme", url.scheme()),
                "write it as in https://app.example.com/callback or com.example.app:/callback",
            );
        }
        Ok(url) => url,
        Err(ParseError::RelativeUrlWithoutBase) => {
            return refuse(
                "is not an absolute URI",
                "write it in full, as in https://app.example.com/callback",
            );
        }
        Err(cause) => {
            return refuse(
                &format!("is not a valid URI: {cause}"),
                "write it as in https://app.example.com/callback",
            );
        }
    };

    if !uri.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\') {
        return refuse("holds a space, a backslash or a character outside ASCII", "percent-encode it");
    }
    if url.fragment().is_some() {
        return refuse("has a fragment", "remove the part from # on");
    }
    if url.host_str().is_some_and(|host| host.contains('*')) || url.path().ends_with('*') {
        return refuse("has a wildcard, but redirect URIs match exactly", "list each URI in full");
    }
    if let Some(origin) = catalog.blacklists.find_match(&url) {
        return refuse(
            &format!("is blacklisted by {origin}"),
            "use another URI, or remove that blacklist entry",
        );
    }
    if is_forbidden_http_redirect(client, uri) {
        return refuse(
            "uses http, so it would carry codes unencrypted",
            "use https, or give the client `legacy: [http_redirect]`",
        );
    }
    None
}

/// Whether the URI uses http outside loopback, and the client has no `legacy` option that allows that.
pub fn is_forbidden_http_redirect(client: &Client, uri: &str) -> bool {
    let is_unencrypted = Url::parse(uri).is_ok_and(|url| url.scheme() == "http" && !is_loopback(&url));
    is_unencrypted && !client.legacy.contains(&LegacyOption::HttpRedirect)
}

/// Whether the URI is like `https:path`. A browser reads that as relative to the current page, but the URL parser
/// finds a host in it.
fn lacks_slashes(uri: &str, url: &Url) -> bool {
    url.is_special() && !uri.split_once(':').is_some_and(|(_, rest)| rest.starts_with("//"))
}

/// Compares two redirect URIs as strings. Only the port of a loopback URI may differ, because a native application
/// chooses its port when it starts (RFC 8252 section 7.3).
pub fn redirect_matches(registered: &str, requested: &str) -> bool {
    if registered == requested {
        return true;
    }
    let Some(parts) = split_loopback_uri(registered) else { return false };
    split_loopback_uri(requested) == Some(parts)
}

/// Splits an http URI on loopback into the parts before and after its port. Returns `None` for any other URI.
fn split_loopback_uri(uri: &str) -> Option<(&'static str, &str)> {
    let hosts = ["http://127.0.0.1", "http://[::1]", "http://localhost"];
    let (host, rest) = hosts.into_iter().find_map(|host| Some((host, uri.strip_prefix(host)?)))?;
    let (port, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let is_port =
        |digits: &str| digits.bytes().all(|byte| byte.is_ascii_digit()) && digits.parse::<u16>().is_ok();
    if port.is_empty() || port.strip_prefix(':').is_some_and(is_port) { Some((host, path)) } else { None }
}

/// The web origin of a URI, without the port if it is on loopback. It also works for the custom schemes of webviews
/// and browser extensions, such as `capacitor://localhost`.
pub fn web_origin(uri: &str) -> Option<String> {
    if let Some((host, _)) = split_loopback_uri(uri) {
        return Some(host.to_owned());
    }
    let url = Url::parse(uri).ok()?;
    let host = url.host_str()?.to_ascii_lowercase();
    Some(match url.port() {
        Some(port) => format!("{}://{host}:{port}", url.scheme()),
        None => format!("{}://{host}", url.scheme()),
    })
}

/// Where a redirect URI leads, as it is shown to users: the host, or the custom scheme of an application.
pub fn redirect_destination(uri: &str) -> String {
    match Url::parse(uri) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => url.host_str().unwrap_or_default().to_owned(),
        Ok(url) => url.scheme().to_owned(),
        Err(_) => uri.to_owned(),
    }
}

/// The destinations that the client's codes can be sent to. `None` stands for loopback, however it is spelt.
pub fn redirect_destinations(client: &Client) -> BTreeSet<Option<String>> {
    let is_local = |uri: &str| Url::parse(uri).is_ok_and(|url| url.is_special() && is_loopback(&url));
    client
        .redirect_uris
        .iter()
        .map(|uri| if is_local(uri) { None } else { Some(redirect_destination(uri)) })
        .collect()
}
