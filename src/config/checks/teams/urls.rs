//! Checks the URLs of a team's client: those that decide its pairwise sector, and those that Grantry calls.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv4Addr},
};

use url::{Host, Url};

use crate::{
    config::{ConfigTree, Diagnostic, ServerSettings, SourceLocation},
    model::{Client, SubjectType},
    policy::Violation,
};

const SECTOR_REMEDY: &str =
    "use a host that only this team uses, or have the client declared outside the delegated folders";

/// The host that identifies the sector of a client with pairwise subjects (OpenID Connect Core section 8.1).
pub fn pairwise_sector(client: &Client) -> Option<String> {
    if client.subject_type != Some(SubjectType::Pairwise) {
        return None;
    }
    client.sector_hosts().pop_first().flatten()
}

/// The key at which an error about the client's sector is reported.
fn sector_field(client: &Client) -> &'static str {
    if client.sector_identifier_uri.is_some() { "sector_identifier_uri" } else { "subject_type" }
}

/// Reports each client of a team whose pairwise sector also has a client of another team or of the platform. A team
/// that joined another owner's sector would learn the subjects of that owner's users.
pub fn check_shared_sectors(tree: &ConfigTree) -> Vec<Diagnostic> {
    let with_sector = tree
        .clients_that_may_clash
        .iter()
        .filter_map(|entry| Some((pairwise_sector(&entry.value.client)?, entry)));
    let with_sector: Vec<_> = with_sector.collect();

    // Two different owners always include one other than the team that is checked. The platform comes first.
    let mut owners_by_sector = HashMap::<&str, Vec<&SourceLocation>>::new();
    for (sector, entry) in &with_sector {
        let owners = owners_by_sector.entry(sector).or_default();
        if owners.len() < 2 && owners.iter().all(|owner| owner.team_name() != entry.location.team_name()) {
            owners.push(&entry.location);
        }
    }

    let mut errors = Vec::new();
    for (sector, entry) in with_sector.iter().filter(|(_, entry)| entry.location.team().is_some()) {
        let owners = &owners_by_sector[sector.as_str()];
        if let Some(other) = owners.iter().find(|owner| owner.team_name() != entry.location.team_name()) {
            let message = format!(
                "the pairwise sector {sector:?} is also that of the client at {}",
                other.file_and_line()
            );
            let violation = Violation::error(sector_field(&entry.value.client), message, SECTOR_REMEDY);
            errors.push(entry.location.conflict_diagnostic(violation, other));
        }
    }
    errors
}

/// Checks the URLs of one client of a team.
pub fn check_client_urls(client: &Client, server: Option<&ServerSettings>) -> Vec<Violation> {
    let mut violations = Vec::from_iter(check_runs_on_sector_host(client));
    if let Some(server) = server {
        violations.extend(check_private_addresses(client, server));
    }
    violations
}

fn check_runs_on_sector_host(client: &Client) -> Option<Violation> {
    let sector = pairwise_sector(client)?;
    if !client.redirect_uris.is_empty() && client.redirect_uris.iter().all(|uri| is_in_domain(uri, &sector)) {
        return None;
    }
    let message = format!(
        "a team's client can have the pairwise sector {sector:?} only with redirect URIs that are all on that host \
         or its subdomains"
    );
    Some(Violation::error(sector_field(client), message, SECTOR_REMEDY))
}

/// Whether the host of `uri` is `domain` or one of its subdomains.
fn is_in_domain(uri: &str, domain: &str) -> bool {
    let Ok(url) = Url::parse(uri) else { return false };
    url.host_str().is_some_and(|host| host == domain || host.ends_with(&format!(".{domain}")))
}

/// Warns of each URL that Grantry will refuse to call because it is at a private address. This check resolves no
/// host name other than `localhost`. The address filter in `fetch` enforces the restriction for every name.
fn check_private_addresses(client: &Client, server: &ServerSettings) -> Vec<Violation> {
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
