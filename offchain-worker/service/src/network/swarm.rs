//! libp2p over TCP with Noise, listening. Its key is new at every start, so no second secret is
//! stored.

use super::frame::{Codec, PROTOCOL};
use crate::folder::multiaddr;
use anyhow::{Context, Result};
use futures::StreamExt;
use libp2p::{
    Swarm, SwarmBuilder,
    connection_limits::{self, ConnectionLimits},
    multiaddr::Protocol,
    noise,
    request_response::{self, ProtocolSupport},
    swarm::{NetworkBehaviour, SwarmEvent},
    tcp, yamux,
};
use std::{net::SocketAddr, time::Duration};

pub(super) const MAX_CONNECTIONS: u32 = 1024;

/// For the answer to a frame.
pub(super) const TIMEOUT: Duration = Duration::from_secs(10);

/// How long a connection with no frame on it stays.
pub(super) const IDLE: Duration = Duration::from_secs(60);

#[derive(NetworkBehaviour)]
pub(super) struct Behaviour {
    limits: connection_limits::Behaviour,
    pub frames: request_response::Behaviour<Codec>,
}

impl Behaviour {
    fn new() -> Self {
        let limits = ConnectionLimits::default()
            .with_max_pending_incoming(Some(128))
            .with_max_established_incoming(Some(MAX_CONNECTIONS))
            .with_max_established_per_peer(Some(4));
        let frames = request_response::Config::default()
            .with_request_timeout(TIMEOUT)
            .with_max_concurrent_streams(8);
        Self {
            limits: connection_limits::Behaviour::new(limits),
            frames: request_response::Behaviour::new([(PROTOCOL, ProtocolSupport::Full)], frames),
        }
    }
}

/// Also returns the address, with the port that it got.
pub(super) async fn listen(mut address: SocketAddr) -> Result<(Swarm<Behaviour>, SocketAddr)> {
    let mut swarm = SwarmBuilder::with_new_identity()
        .with_tokio()
        .with_tcp(tcp::Config::default().nodelay(true), noise::Config::new, yamux::Config::default)?
        .with_behaviour(|_| Behaviour::new())?
        .with_swarm_config(|config| {
            // A frame need not wait for its stream's protocol to be confirmed: there is only one.
            let lazy = libp2p::core::upgrade::Version::V1Lazy;
            config.with_idle_connection_timeout(IDLE).with_substream_upgrade_protocol_override(lazy)
        })
        .build();
    // libp2p shares a port that is taken, so see first that it is not.
    std::net::TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))?;
    swarm.listen_on(multiaddr(address))?;
    if let SwarmEvent::NewListenAddr { address: mut bound, .. } = swarm.select_next_some().await
        && let Some(Protocol::Tcp(port)) = bound.pop()
    {
        address.set_port(port);
    }
    Ok((swarm, address))
}
