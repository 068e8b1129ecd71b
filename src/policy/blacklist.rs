//! Parses blacklist entries, and matches redirect URIs against them.

use std::{collections::HashMap, fmt};

use percent_encoding::percent_decode_str;
use url::{Host, Url};

use super::Violation;
use crate::model::Origin;

const MAX_URI_LENGTH: usize = 2000;

/// A parsed blacklist entry. It matches URIs as a browser reads them, and errs towards matching more: it ignores
/// the scheme of a web URI, and the case of the path.
#[derive(Clone, Debug)]
pub struct BlacklistPattern {
    /// The entry as it is written.
    uri: String,
    site: BlacklistedHost,
    port: Option<u16>,
    path: Vec<String>,
}

/// The blacklist entry that a URI matches.
#[derive(Clone, Debug, PartialEq)]
pub struct BlacklistMatch {
    /// The entry as it is written.
    pub uri: String,
    pub origin: Origin,
}

/// As in `the entry "https://bad.example/" (sites.yaml:3)`.
impl fmt::Display for BlacklistMatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the entry {:?} ({})", self.uri, self.origin)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum BlacklistedHost {
    Host(String),
    /// Every subdomain of a host. It contains the suffix, with its leading dot.
    Subdomains(String),
    /// An application's own scheme, as in `com.example.app:/`.
    Scheme(String),
}

impl BlacklistPattern {
    pub fn parse(uri: &str) -> Result<Self, Violation> {
        let refuse = |cause: &str| {
            let remedy = "write https://host/, https://*.host/ or https://host/path";
            Violation::error("uri", format!("{uri:?} {cause}"), remedy)
        };
        let url = Url::parse(uri).ok().filter(|url| !url.cannot_be_a_base());
        let url = url.ok_or_else(|| refuse("is not an absolute URI"))?;
        if uri.len() > MAX_URI_LENGTH || uri.chars().any(char::is_control) {
            return Err(refuse("is too long, or holds a control character"));
        }
        if url.query().is_some() || url.fragment().is_some() {
            return Err(refuse("has a query or a fragment, which are not compared"));
        }

        let site = match normalised_host(&url) {
            None => BlacklistedHost::Scheme(url.scheme().to_owned()),
            Some(host) if host.starts_with("*.") => BlacklistedHost::Subdomains(host[1..].to_owned()),
            Some(host) => BlacklistedHost::Host(host),
        };
        let allowed_wildcards = if matches!(site, BlacklistedHost::Subdomains(_)) { 1 } else { 0 };
        if uri.matches('*').count() > allowed_wildcards {
            return Err(refuse("has a wildcard elsewhere than before the host"));
        }
        Ok(Self { uri: uri.to_owned(), site, port: written_port(uri, &url), path: path_segments(&url) })
    }
}

/// The port that `uri` names. The URL parser drops a default port, so that case is read from the text.
fn written_port(uri: &str, url: &Url) -> Option<u16> {
    if let Some(port) = url.port() {
        return Some(port);
    }
    let (_, after_scheme) = uri.split_once("://")?;
    let authority = after_scheme.split('/').next()?;
    let port: u16 = authority.rsplit_once(':')?.1.parse().ok()?;
    url.port_or_known_default().filter(|default| *default == port)
}

/// All blacklist entries, as one tree of path segments for each host. A node is a number: the count of the nodes that
/// were added before it. A lookup costs the same however many entries there are.
#[derive(Default)]
pub struct BlacklistIndex {
    /// The root node of each host.
    sites: HashMap<BlacklistedHost, usize>,
    /// The child of a node for a path segment.
    children: HashMap<(usize, String), usize>,
    /// The entry at a node, by the port that the entry names, if any.
    entries: HashMap<(usize, Option<u16>), BlacklistMatch>,
}

impl BlacklistIndex {
    pub fn insert(&mut self, pattern: BlacklistPattern, origin: Origin) {
        let next_node = self.sites.len() + self.children.len();
        let mut node = *self.sites.entry(pattern.site).or_insert(next_node);
        for segment in pattern.path {
            let next_node = self.sites.len() + self.children.len();
            node = *self.children.entry((node, segment)).or_insert(next_node);
        }
        self.entries.entry((node, pattern.port)).or_insert(BlacklistMatch { uri: pattern.uri, origin });
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// An entry that matches `url`.
    pub fn find_match(&self, url: &Url) -> Option<&BlacklistMatch> {
        if self.is_empty() {
            return None;
        }
        let host = normalised_host(url).unwrap_or_default();
        // A longer suffix cannot match, because no entry is that long.
        let suffixes = host
            .match_indices('.')
            .map(|(dot, _)| &host[dot..])
            .filter(|suffix| suffix.len() <= MAX_URI_LENGTH);
        let sites = [BlacklistedHost::Host(host.clone()), BlacklistedHost::Scheme(url.scheme().to_owned())];
        let mut sites =
            sites.into_iter().chain(suffixes.map(|suffix| BlacklistedHost::Subdomains(suffix.to_owned())));
        sites.find_map(|site| self.find_in_path(*self.sites.get(&site)?, url))
    }

    /// Follows the path of `url` down from the root node of a host, and stops at the first entry.
    fn find_in_path(&self, mut node: usize, url: &Url) -> Option<&BlacklistMatch> {
        let mut path = path_segments(url).into_iter();
        loop {
            let on_port = |port| self.entries.get(&(node, port));
            if let Some(entry) = on_port(None).or_else(|| on_port(url.port_or_known_default())) {
                return Some(entry);
            }
            node = *self.children.get(&(node, path.next()?))?;
        }
    }
}

fn normalised_host(url: &Url) -> Option<String> {
    // The URL parser does not normalise the host of an unknown scheme, so it is parsed again as a web host.
    let written = url.host_str()?;
    let host = match Host::parse(written) {
        Ok(Host::Ipv6(address)) => address.to_canonical().to_string(),
        Ok(host) => host.to_string(),
        Err(_) => written.to_lowercase(),
    };
    Some(host.trim_end_matches('.').to_owned())
}

/// The segments of the path, decoded and in lower case.
fn path_segments(url: &Url) -> Vec<String> {
    let path = percent_decode_str(url.path()).decode_utf8_lossy().to_lowercase();
    path.split('/').filter(|segment| !segment.is_empty()).map(str::to_owned).collect()
}
