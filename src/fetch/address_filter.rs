//! Keeps the URLs of self-registered clients and teams away from private addresses, against server-side request
//! forgery.
//!
//! The filter is the HTTP client's DNS resolver, so it sees the addresses that are actually connected to. A name
//! cannot pass the check and then resolve to another address.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use reqwest::{
    Client,
    dns::{Addrs, Name, Resolve, Resolving},
};
use url::{Host, Url};

use super::client_builder;
use crate::model::{Network, is_public_address};

/// Allows every public address, and the private addresses in the listed ranges.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct AddressFilter(pub Arc<[Network]>);

#[derive(Debug, thiserror::Error)]
#[error(
    "is at a private address, which server.registration.private_networks does not list \
     (for a team's client, list it in server.team_networks)"
)]
/// The URL leads only to addresses that the filter does not allow.
pub(super) struct PrivateAddressError;

impl AddressFilter {
    pub fn allows(&self, address: IpAddr) -> bool {
        is_public_address(address) || self.0.iter().any(|network| network.contains(address.to_canonical()))
    }

    /// Checks an IP address that is written in the URL itself, which no resolver sees.
    pub(super) fn check_ip_literal(&self, url: &Url) -> Result<(), PrivateAddressError> {
        let is_allowed = match url.host() {
            Some(Host::Ipv4(address)) => self.allows(address.into()),
            Some(Host::Ipv6(address)) => self.allows(address.into()),
            host => host.is_some(),
        };
        if is_allowed { Ok(()) } else { Err(PrivateAddressError) }
    }

    /// Builds an HTTP client with this filter. It uses no proxy, because a proxy would resolve the name itself. It
    /// keeps no idle connection to an untrusted host.
    pub(super) fn client(&self) -> reqwest::Result<Client> {
        client_builder().no_proxy().pool_max_idle_per_host(0).dns_resolver(self.clone()).build()
    }
}

impl Resolve for AddressFilter {
    fn resolve(&self, name: Name) -> Resolving {
        let filter = self.clone();
        Box::pin(async move {
            let mut addresses = look_up(name.as_str()).await?;
            addresses.retain(|address| filter.allows(address.ip()));
            if addresses.is_empty() {
                Err(PrivateAddressError.into())
            } else {
                Ok(Box::new(addresses.into_iter()) as Addrs)
            }
        })
    }
}

async fn look_up(name: &str) -> io::Result<Vec<SocketAddr>> {
    // A file of lines `name address` stands in for DNS.
    #[cfg(feature = "test-hooks")]
    if let Some(file) = std::env::var_os("GRANTRY_TEST_HOSTS") {
        let hosts = std::fs::read_to_string(file)?;
        let addresses =
            hosts.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok());
        return Ok(addresses.map(|address| SocketAddr::new(address, 0)).collect());
    }
    Ok(tokio::net::lookup_host((name, 0)).await?.collect())
}
