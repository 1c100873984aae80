//! Which address a request came from.

use std::net::{IpAddr, SocketAddr};

/// The address that the last `trusted_hops` proxies saw, or else `peer` (Envoy's `source.address`).
pub fn client_address<'a>(
    peer: Option<&str>,
    forwarded_for: impl Iterator<Item = &'a str>,
    trusted_hops: usize,
) -> Option<IpAddr> {
    let peer = peer.and_then(|text| text.parse::<SocketAddr>().ok());
    let forwarded = trusted_hops.checked_sub(1).and_then(|skipped| {
        let entries = forwarded_for.flat_map(|header| header.split(','));
        let mut entries: Vec<_> = entries.map(parse_entry).collect();
        // Under `use_remote_address` Envoy has appended its peer, or for a loopback peer its own
        // address, and that is no proxy's word. Without it, `peer` is from the header and has no port.
        if let Some(connected) = peer.filter(|peer| peer.port() != 0).map(|peer| peer.ip()) {
            entries.pop_if(|last| *last == Some(connected) || connected.is_loopback());
        }
        entries.into_iter().nth_back(skipped).flatten()
    });
    let address = forwarded.or(peer.map(|peer| peer.ip()))?;
    Some(address.to_canonical())
}

/// Some proxies add a port.
fn parse_entry(entry: &str) -> Option<IpAddr> {
    let entry = entry.trim();
    let with_port = || entry.parse::<SocketAddr>().ok().map(|socket| socket.ip());
    entry.parse().ok().or_else(with_port)
}
