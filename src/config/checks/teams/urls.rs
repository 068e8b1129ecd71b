//! The URLs of a team's client: those that Grantry calls, and those that name its sector of pairwise subjects.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv4Addr},
    path::Path,
};

use url::{Host, Url};

use crate::{
    config::{ConfigTree, ServerSettings, SourceLocation},
    model::{Client, SubjectType},
    policy::Violation,
};

/// The host that names the sector of a client with pairwise subjects (OpenID Connect Core section 8.1).
pub fn pairwise_sector(client: &Client) -> Option<String> {
    if client.subject_type != Some(SubjectType::Pairwise) {
        return None;
    }
    client.sector_hosts().pop_first().flatten()
}

/// Who has each sector. A team that joined another owner's sector would learn the subjects of its users.
pub struct SectorOwners<'t>(HashMap<String, Vec<&'t SourceLocation>>);

impl<'t> SectorOwners<'t> {
    pub fn new(tree: &'t ConfigTree) -> Self {
        let mut sectors = HashMap::<_, Vec<&SourceLocation>>::new();
        for entry in &tree.clients {
            let Some(sector) = pairwise_sector(&entry.value.client) else { continue };
            let owners = sectors.entry(sector).or_default();
            // Two owners are enough to find another one for each team.
            if owners.len() < 2 && owners.iter().all(|owner| owner.team_name() != entry.location.team_name())
            {
                owners.push(&entry.location);
            }
        }
        Self(sectors)
    }

    pub fn check(&self, client: &Client, team: &Path) -> Option<Violation> {
        const REMEDY: &str =
            "use a host of the team's own, or have the client declared outside the delegated folders";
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
        let is_on_sector = |uri: &&String| {
            let host = Url::parse(uri).ok().and_then(|url| url.host_str().map(str::to_owned));
            host.is_some_and(|host| host == sector || host.ends_with(&format!(".{sector}")))
        };
        let is_elsewhere =
            client.redirect_uris.is_empty() || !client.redirect_uris.iter().all(|uri| is_on_sector(&uri));
        is_elsewhere.then(|| {
            let message = format!(
                "a team's client can have the pairwise sector {sector:?} only with redirect URIs that are all on \
                 that host or its subdomains"
            );
            Violation::error(field, message, REMEDY)
        })
    }
}

/// Warns of each URL that Grantry will refuse to call. A name other than `localhost` shows only once it is resolved.
pub fn check_private_addresses(client: &Client, server: &ServerSettings) -> Vec<Violation> {
    let single = [("jwks_uri", &client.jwks_uri), ("backchannel_logout_uri", &client.backchannel_logout_uri)];
    let single = single.into_iter().filter_map(|(field, url)| Some((field, url.as_ref()?)));
    let urls = single.chain(client.request_uris.iter().map(|url| ("request_uris", url)));
    let is_fenced_off =
        |url: &str| address_of(url).is_some_and(|address| !server.team_address_filter().allows(address));
    let finding = |(field, url): (&'static str, &String)| {
        let message = format!("`{field}` is at a private address, which Grantry does not call for a team");
        Violation::warning(field, message, "have the platform list it in server.team_networks").at_item(url)
    };
    urls.filter(|(_, url)| is_fenced_off(url)).map(finding).collect()
}

fn address_of(url: &str) -> Option<IpAddr> {
    match Url::parse(url).ok()?.host()? {
        Host::Ipv4(address) => Some(address.into()),
        Host::Ipv6(address) => Some(address.into()),
        Host::Domain("localhost") => Some(Ipv4Addr::LOCALHOST.into()),
        Host::Domain(_) => None,
    }
}
