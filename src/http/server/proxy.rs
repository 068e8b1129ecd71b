//! Finds the caller's IP address behind `server.trusted_proxies`. Here, "client" means the HTTP client.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Once,
};

use http::HeaderMap;

use crate::model::Network;

const FORWARDED_FOR: &str = "x-forwarded-for";

pub fn is_trusted(proxies: &[Network], address: IpAddr) -> bool {
    proxies.iter().any(|network| network.contains(address))
}

/// The client's address according to `X-Forwarded-For`.
///
/// Each proxy appends the address of its caller, so the list is read from the end, and only as far as trusted proxies
/// wrote it. `Forwarded` is ignored: a proxy that sets one of the two headers passes the other on unchecked.
pub fn client_address(proxies: &[Network], peer: IpAddr, headers: &HeaderMap) -> IpAddr {
    if headers.contains_key(FORWARDED_FOR) && !is_trusted(proxies, peer) {
        warn_of_ignored_header(peer);
    }
    let lines = headers.get_all(FORWARDED_FOR).iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b',')).map(parse_hop);
    let mut client = peer;
    while is_trusted(proxies, client)
        && let Some(Some(hop)) = hops.next()
    {
        client = hop.to_canonical();
    }
    client
}

/// Logs a proxy that may be missing from the config. It does so once, since any caller can send the header.
fn warn_of_ignored_header(peer: IpAddr) {
    static WARNED: Once = Once::new();
    WARNED.call_once(|| {
        tracing::warn!(
            %peer,
            "X-Forwarded-For is ignored; if this peer is your proxy, add it to server.trusted_proxies, or all its \
             callers share one address's limits"
        );
    });
}

/// Parses one address of `X-Forwarded-For`. Some proxies add the port.
fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = std::str::from_utf8(hop).ok()?.trim();
    hop.parse().ok().or_else(|| hop.parse::<SocketAddr>().ok().map(|address| address.ip()))
}
