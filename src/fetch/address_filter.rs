//! Keeping the URLs that strangers and teams supply away from private addresses. The check is made on the addresses that
//! are connected to, so a name cannot pass it and then resolve elsewhere.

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

/// Holds the ranges that may be reached besides the public internet.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct AddressFilter(pub Arc<[Network]>);

#[derive(Debug, thiserror::Error)]
#[error(
    "is at a private address, which server.registration.private_networks does not list \
     (for a team's client, list it in server.team_networks)"
)]
pub(super) struct PrivateAddressError;

impl AddressFilter {
    pub fn allows(&self, address: IpAddr) -> bool {
        is_public_address(address) || self.0.iter().any(|network| network.contains(address.to_canonical()))
    }

    /// No resolver sees an address that is written in the URL.
    pub(super) fn check_literal(&self, url: &Url) -> Result<(), PrivateAddressError> {
        let is_admitted = match url.host() {
            Some(Host::Ipv4(address)) => self.allows(address.into()),
            Some(Host::Ipv6(address)) => self.allows(address.into()),
            host => host.is_some(),
        };
        is_admitted.then_some(()).ok_or(PrivateAddressError)
    }

    /// It uses no proxy, which would resolve the name itself, and keeps no connection to a stranger open.
    pub(super) fn client(&self) -> reqwest::Result<Client> {
        client_builder().no_proxy().pool_max_idle_per_host(0).dns_resolver(self.clone()).build()
    }
}

impl Resolve for AddressFilter {
    fn resolve(&self, name: Name) -> Resolving {
        let fence = self.clone();
        Box::pin(async move {
            let mut addresses = look_up(name.as_str()).await?;
            addresses.retain(|address| fence.allows(address.ip()));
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
        let own = hosts.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok());
        return Ok(own.map(|address| SocketAddr::new(address, 0)).collect());
    }
    Ok(tokio::net::lookup_host((name, 0)).await?.collect())
}
