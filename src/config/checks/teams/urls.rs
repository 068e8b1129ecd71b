//! Checks the URLs of a team's client: those that decide its pairwise sector, and those that Grantry calls.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv4Addr},
    path::Path,
};

use url::{Host, Url};

use crate::{
    config::{ConfigTree, Located, ServerSettings, SourceLocation},
    model::{Client, SubjectType},
    policy::Violation,
};

/// The host that identifies the sector of a client with pairwise subjects (OpenID Connect Core section 8.1).
pub fn pairwise_sector(client: &Client) -> Option<String> {
    if client.subject_type != Some(SubjectType::Pairwise) {
        return None;
    }
    client.sector_hosts().pop_first().flatten()
}

/// For each pairwise sector, the locations of up to two clients with different owners. An owner is a team or the
/// platform. A team that joined another owner's sector would learn the subjects of that owner's users.
pub struct SectorOwners<'t>(HashMap<String, Vec<&'t SourceLocation>>);

impl<'t> SectorOwners<'t> {
    pub fn new(tree: &'t ConfigTree) -> Self {
        let mut sectors = HashMap::<_, Vec<&SourceLocation>>::new();
        for Located { value: entry, location } in &tree.clients {
            let Some(sector) = pairwise_sector(&entry.client) else { continue };
            let owners = sectors.entry(sector).or_default();
            // `check` needs only one owner other than the team that it checks, and two different owners always
            // include such an owner.
            if owners.len() < 2 && owners.iter().all(|owner| owner.team_name() != location.team_name()) {
                owners.push(location);
            }
        }
        Self(sectors)
    }

    /// Checks that the team is the only owner of the client's sector, and that the client runs on that host.
    pub fn check(&self, client: &Client, team: &Path) -> Option<Violation> {
        const REMEDY: &str =
            "use a host that only this team uses, or have the client declared outside the delegated folders";
        let sector = pairwise_sector(client)?;
        let field =
            if client.sector_identifier_uri.is_some() { "sector_identifier_uri" } else { "subject_type" };

        if let Some(other) = self.0.get(&sector)?.iter().find(|owner| owner.team_name() != Some(team)) {
            let message = format!(
                "the pairwise sector {sector:?} is also that of the client at {}",
                other.file_and_line()
            );
            return Some(Violation::error(field, message, REMEDY));
        }
        if client.redirect_uris.is_empty()
            || !client.redirect_uris.iter().all(|uri| is_in_domain(uri, &sector))
        {
            let message = format!(
                "a team's client can have the pairwise sector {sector:?} only with redirect URIs that are all on \
                 that host or its subdomains"
            );
            return Some(Violation::error(field, message, REMEDY));
        }
        None
    }
}

/// Whether the host of `uri` is `domain` or one of its subdomains.
fn is_in_domain(uri: &str, domain: &str) -> bool {
    let Ok(url) = Url::parse(uri) else { return false };
    url.host_str().is_some_and(|host| host == domain || host.ends_with(&format!(".{domain}")))
}

/// Warns of each URL that Grantry will refuse to call because it is at a private address. This check resolves no
/// host name other than `localhost`. The address filter in `fetch` enforces the restriction for every name.
pub fn check_private_addresses(client: &Client, server: &ServerSettings) -> Vec<Violation> {
    let mut urls = Vec::new();
    urls.extend(client.jwks_uri.iter().map(|url| ("jwks_uri", url)));
    urls.extend(client.backchannel_logout_uri.iter().map(|url| ("backchannel_logout_uri", url)));
    urls.extend(client.request_uris.iter().map(|url| ("request_uris", url)));

    let mut warnings = Vec::new();
    for (field, url) in urls {
        if literal_address(url).is_some_and(|address| !server.team_address_filter().allows(address)) {
            let message =
                format!("`{field}` is at a private address, which Grantry does not call for a team");
            let remedy = "have the platform list the address in server.team_networks";
            warnings.push(Violation::warning(field, message, remedy).at_item(url));
        }
    }
    warnings
}

/// The address of the URL's host, if it is known without DNS.
fn literal_address(url: &str) -> Option<IpAddr> {
    match Url::parse(url).ok()?.host()? {
        Host::Ipv4(address) => Some(address.into()),
        Host::Ipv6(address) => Some(address.into()),
        Host::Domain("localhost") => Some(Ipv4Addr::LOCALHOST.into()),
        Host::Domain(_) => None,
    }
}
