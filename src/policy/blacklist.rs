use percent_encoding::percent_decode_str;
use url::{Host, Url};

use super::Finding;

const LONGEST_URI: usize = 2000;

/// A blacklist entry, compared with URIs as a browser reads them. In doubt it covers more, not less:
/// the scheme is ignored, and so is the case of a path.
#[derive(Clone, Debug)]
pub struct BlacklistPattern {
    site: Site,
    port: Option<u16>,
    path: Vec<String>,
}

#[derive(Clone, Debug)]
enum Site {
    Host(String),
    /// Holds the suffix, with its leading dot.
    Subdomains(String),
    /// An application's own scheme, as in `com.example.app:/`.
    Scheme(String),
}

impl BlacklistPattern {
    pub fn parse(uri: &str) -> Result<Self, Finding> {
        let refuse = |problem: &str| {
            let remedy = "write https://host/, https://*.host/ or https://host/path";
            Finding::error("uri", format!("{uri:?} {problem}"), remedy)
        };
        let url = Url::parse(uri).ok().filter(|url| !url.cannot_be_a_base());
        let url = url.ok_or_else(|| refuse("is not an absolute URI"))?;
        if uri.len() > LONGEST_URI || uri.chars().any(char::is_control) {
            return Err(refuse("is too long, or holds a control character"));
        }
        if url.query().is_some() || url.fragment().is_some() {
            return Err(refuse("has a query or a fragment, which are not compared"));
        }
        let site = match host(&url) {
            None => Site::Scheme(url.scheme().to_owned()),
            Some(host) if host.starts_with("*.") => Site::Subdomains(host[1..].to_owned()),
            Some(host) => Site::Host(host),
        };
        if uri.matches('*').count() > usize::from(matches!(site, Site::Subdomains(_))) {
            return Err(refuse("has a wildcard elsewhere than before the host"));
        }
        // The parser drops a default port, so whether one was named is read from the text.
        let authority = uri.split_once("://").and_then(|(_, rest)| rest.split('/').next());
        let written = authority.and_then(|authority| authority.rsplit_once(':')?.1.parse().ok());
        let port = url.port().or(url.port_or_known_default().filter(|default| written == Some(*default)));
        Ok(Self { site, port, path: segments(&url) })
    }

    pub fn covers(&self, url: &Url) -> bool {
        let on_site = match &self.site {
            Site::Host(name) => host(url).as_ref() == Some(name),
            Site::Subdomains(suffix) => host(url).is_some_and(|host| host.ends_with(suffix)),
            Site::Scheme(scheme) => url.scheme() == scheme,
        };
        on_site
            && self.port.is_none_or(|port| url.port_or_known_default() == Some(port))
            && segments(url).starts_with(&self.path)
    }
}

fn host(url: &Url) -> Option<String> {
    // An unknown scheme's host is left as it was written, so it is parsed again as a web host.
    let written = url.host_str()?;
    let host = match Host::parse(written) {
        Ok(Host::Ipv6(address)) => address.to_canonical().to_string(),
        Ok(host) => host.to_string(),
        Err(_) => written.to_lowercase(),
    };
    Some(host.trim_end_matches('.').to_owned())
}

fn segments(url: &Url) -> Vec<String> {
    let path = percent_decode_str(url.path()).decode_utf8_lossy().to_lowercase();
    path.split('/').filter(|segment| !segment.is_empty()).map(str::to_owned).collect()
}
