//! What a small or private network needs, where the SDK's defaults are for a large and public one.

use ballast_service::is_global;
use sc_network::{
    config::{MultiaddrWithPeerId, NetworkConfiguration},
    multiaddr::Protocol,
};
use std::net::ToSocketAddrs;

/// The SDK's own number.
const WARP_PEERS: usize = 3;

fn is_private(node: &MultiaddrWithPeerId) -> bool {
    match node.multiaddr.iter().next() {
        Some(Protocol::Ip4(ip)) => !is_global(ip.into()),
        Some(Protocol::Ip6(ip)) => !is_global(ip.into()),
        Some(Protocol::Dns(name) | Protocol::Dns4(name) | Protocol::Dns6(name)) => {
            // Many machines give their own name an address on loopback.
            let mut found = (&*name, 0).to_socket_addrs().into_iter().flatten();
            found.any(|address| !is_global(address.ip()) && !address.ip().is_loopback())
        }
        _ => false,
    }
}

pub fn adapt(network: &mut NetworkConfiguration) {
    // Else nodes pass on no private address, and each knows only its boot nodes.
    network.allow_non_globals_in_dht |= network.boot_nodes.iter().any(is_private);
    // Warp sync would wait for more nodes than the chain has. A proof is checked, whoever sends it.
    let known = network.boot_nodes.len() + network.default_peers_set.reserved_nodes.len();
    network.min_peers_to_start_warp_sync.get_or_insert(known.clamp(1, WARP_PEERS));
}
