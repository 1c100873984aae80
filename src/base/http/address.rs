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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::{for_seeds, text_of};

    const PEER: &str = "10.0.0.1:50000";

    fn address(peer: &str, forwarded_for: &[&str], hops: usize) -> String {
        client_address(Some(peer), forwarded_for.iter().copied(), hops).unwrap().to_string()
    }

    #[test]
    fn hops_count_from_the_right_across_headers_and_without_envoys_own_entry() {
        for headers in
            [["192.0.2.1, 192.0.2.2", "192.0.2.3"], ["192.0.2.1", "192.0.2.2,192.0.2.3, 10.0.0.1"]]
        {
            let by_hops = [0, 1, 2, 3].map(|hops| address(PEER, &headers, hops));
            assert_eq!(by_hops, ["10.0.0.1", "192.0.2.3", "192.0.2.2", "192.0.2.1"]);
        }
    }

    #[test]
    fn a_peer_with_no_port_was_read_from_the_header_so_its_entry_counts() {
        assert_eq!(address("192.0.2.2:0", &["192.0.2.1, 192.0.2.2"], 1), "192.0.2.2");
    }

    #[test]
    fn an_entry_that_is_missing_or_no_address_leaves_the_peer() {
        for header in ["", "10.0.0.1", "192.0.2.1, unknown", "192.0.2.1,"] {
            assert_eq!(address(PEER, &[header], 1), "10.0.0.1", "{header}");
        }
    }

    #[test]
    fn an_address_has_one_spelling_and_no_port() {
        assert_eq!(address("[::ffff:192.0.2.1]:1", &[], 0), "192.0.2.1");
        assert_eq!(address(PEER, &["192.0.2.1:443"], 1), "192.0.2.1");
        assert_eq!(address(PEER, &["[2001:DB8:0::1]:443"], 1), "2001:db8::1");
    }

    #[test]
    fn a_unix_socket_has_no_address_unless_a_proxy_gives_one() {
        let from = |hops| client_address(Some("/run/envoy.sock"), ["192.0.2.1"].into_iter(), hops);
        assert_eq!([from(0), from(1)], [None, "192.0.2.1".parse().ok()]);
    }

    #[test]
    fn nothing_that_a_client_puts_first_changes_its_address() {
        for_seeds(200, |rng| {
            let own = text_of(rng, &["10.0.0.1", "198.51.100.1", ",", " ", ":1", "[", "x"], 8);
            assert_eq!(address(PEER, &[&format!("{own}, 192.0.2.1, 10.0.0.1")], 1), "192.0.2.1");
        });
    }
}
