use std::collections::HashMap;

use percent_encoding::percent_decode_str;
use url::{Host, Url};

use super::Violation;
use crate::model::Origin;

const MAX_URI_LENGTH: usize = 2000;

/// A blacklist entry, compared with URIs as a browser reads them. In doubt it covers more, not less:
/// the scheme is ignored, and so is the case of a path.
#[derive(Clone, Debug)]
pub struct BlacklistPattern {
    site: BlacklistedHost,
    port: Option<u16>,
    path: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum BlacklistedHost {
    Host(String),
    /// Holds the suffix, with its leading dot.
    Subdomains(String),
    /// An application's own scheme, as in `com.example.app:/`.
    Scheme(String),
}

impl BlacklistPattern {
    pub fn parse(uri: &str) -> Result<Self, Violation> {
        let refuse = |problem: &str| {
            let remedy = "write https://host/, https://*.host/ or https://host/path";
            Violation::error("uri", format!("{uri:?} {problem}"), remedy)
        };
        let url = Url::parse(uri).ok().filter(|url| !url.cannot_be_a_base());
        let url = url.ok_or_else(|| refuse("is not an absolute URI"))?;
        if uri.len() > MAX_URI_LENGTH || uri.chars().any(char::is_control) {
            return Err(refuse("is too long, or holds a control character"));
        }
        if url.query().is_some() || url.fragment().is_some() {
            return Err(refuse("has a query or a fragment, which are not compared"));
        }
        let site = match host(&url) {
            None => BlacklistedHost::Scheme(url.scheme().to_owned()),
            Some(host) if host.starts_with("*.") => BlacklistedHost::Subdomains(host[1..].to_owned()),
            Some(host) => BlacklistedHost::Host(host),
        };
        if uri.matches('*').count() > usize::from(matches!(site, BlacklistedHost::Subdomains(_))) {
            return Err(refuse("has a wildcard elsewhere than before the host"));
        }
        // The parser drops a default port, so whether one was named is read from the text.
        let authority = uri.split_once("://").and_then(|(_, rest)| rest.split('/').next());
        let written = authority.and_then(|authority| authority.rsplit_once(':')?.1.parse().ok());
        let port = url.port().or(url.port_or_known_default().filter(|default| written == Some(*default)));
        Ok(Self { site, port, path: segments(&url) })
    }
}

/// All blacklist entries, by site and then by path. A lookup costs the same however many entries there are.
#[derive(Default)]
pub struct BlacklistIndex {
    /// The number of each site's top folder.
    sites: HashMap<BlacklistedHost, usize>,
    /// The number of a folder, by the number of its parent and its name.
    folders: HashMap<(usize, String), usize>,
    /// Where an entry is declared, by the number of its folder and by its port if it names one.
    entries: HashMap<(usize, Option<u16>), Origin>,
}

impl BlacklistIndex {
    pub fn insert(&mut self, pattern: BlacklistPattern, origin: Origin) {
        let unused_number = self.sites.len() + self.folders.len();
        let mut folder = *self.sites.entry(pattern.site).or_insert(unused_number);
        for segment in pattern.path {
            let unused_number = self.sites.len() + self.folders.len();
            folder = *self.folders.entry((folder, segment)).or_insert(unused_number);
        }
        self.entries.entry((folder, pattern.port)).or_insert(origin);
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Where an entry that covers `url` is declared.
    pub fn find_match(&self, url: &Url) -> Option<&Origin> {
        if self.is_empty() {
            return None;
        }
        let host = host(url).unwrap_or_default();
        // No entry has a longer suffix.
        let suffixes =
            host.match_indices('.').map(|(dot, _)| &host[dot..]).filter(|own| own.len() <= MAX_URI_LENGTH);
        let sites = [BlacklistedHost::Host(host.clone()), BlacklistedHost::Scheme(url.scheme().to_owned())];
        let mut sites =
            sites.into_iter().chain(suffixes.map(|suffix| BlacklistedHost::Subdomains(suffix.to_owned())));
        sites.find_map(|site| self.covering_below(*self.sites.get(&site)?, url))
    }

    /// Follows the path of `url` down from a site's top folder.
    fn covering_below(&self, mut folder: usize, url: &Url) -> Option<&Origin> {
        let mut path = segments(url).into_iter();
        loop {
            let on_port = |port| self.entries.get(&(folder, port));
            if let Some(origin) = on_port(None).or_else(|| on_port(url.port_or_known_default())) {
                return Some(origin);
            }
            folder = *self.folders.get(&(folder, path.next()?))?;
        }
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
