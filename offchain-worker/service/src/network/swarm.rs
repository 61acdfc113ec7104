//! libp2p over TCP with Noise, and the protocols that let peers find and reach each other.

use super::{
    directory::MAX_CARDS,
    doorman::Doorman,
    fence::Fence,
    frame::{Codec, PROTOCOL},
    prompt::Prompt,
};
use crate::{Address, Settings};
use anyhow::{Context, Result};
use libp2p::{
    PeerId, StreamProtocol, Swarm, Transport,
    connection_limits::{self, ConnectionLimits},
    core::upgrade::Version::V1Lazy,
    dns, identify,
    identity::Keypair,
    kad::{
        self,
        store::{MemoryStore, MemoryStoreConfig},
    },
    noise,
    request_response::{self, ProtocolSupport},
    swarm::{self, NetworkBehaviour, behaviour::toggle::Toggle},
    tcp, yamux,
};
use libp2p_autonat::v1 as autonat;
use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener},
    num::{NonZeroU32, NonZeroUsize},
    time::Duration,
};

/// For a handshake, for a lookup, and for the answer to a frame.
pub(super) const TIMEOUT: Duration = Duration::from_secs(10);

/// How long a connection with no frame on it stays.
pub(super) const IDLE: Duration = Duration::from_secs(60);

/// How many nodes of the DHT keep a place. Each query connects to more than that.
const COPIES: NonZeroUsize = NonZeroUsize::new(8).unwrap();

const DHT_PROTOCOL: StreamProtocol = StreamProtocol::new("/ballast/kad/1");

/// Those that can refuse a connection come first, so that no other has counted it by then.
#[derive(NetworkBehaviour)]
pub(super) struct Behaviour {
    pub doorman: Doorman,
    limits: connection_limits::Behaviour,
    pub frames: request_response::Behaviour<Codec>,
    /// Tells a peer the address that others see it at.
    identify: identify::Behaviour,
    pub dht: kad::Behaviour<MemoryStore>,
    pub autonat: Toggle<Prompt<autonat::Behaviour>>,
    relay: Toggle<libp2p_relay::Behaviour>,
    relayed: libp2p_relay::client::Behaviour,
    hole_punching: libp2p_dcutr::Behaviour,
}

/// The directory decides what is stored, and each peer publishes its own place.
fn dht(me: PeerId) -> kad::Behaviour<MemoryStore> {
    let mut config = kad::Config::new(DHT_PROTOCOL);
    config
        .set_query_timeout(TIMEOUT)
        .set_replication_factor(COPIES)
        .set_kbucket_inserts(kad::BucketInserts::Manual)
        .set_record_filtering(kad::StoreInserts::FilterBoth)
        .set_record_ttl(None)
        .set_publication_interval(None)
        .set_replication_interval(None)
        .set_provider_publication_interval(None)
        .set_periodic_bootstrap_interval(None);
    let store = MemoryStoreConfig { max_records: 4 * MAX_CARDS + 1, ..Default::default() };
    let mut dht = kad::Behaviour::with_config(me, MemoryStore::with_config(me, store), config);
    dht.set_mode(Some(kad::Mode::Client));
    dht
}

fn autonat(me: PeerId) -> autonat::Behaviour {
    let config = autonat::Config {
        boot_delay: Duration::from_secs(3),
        retry_interval: Duration::from_secs(20),
        refresh_interval: Duration::from_secs(300),
        throttle_server_period: Duration::from_secs(15),
        confidence_max: 1,
        // Whoever is asked can name any address as the one that works.
        use_connected: false,
        // A community may live on one private network. Only the asker's own address is ever dialled back.
        only_global_ips: false,
        ..Default::default()
    };
    autonat::Behaviour::new(me, config)
}

/// One network has 16 connections, and so half of all circuits at most. Strangers that come to a peer get
/// half of its circuits at most, since it takes 16 of their connections and 16 handshakes.
fn relay(me: PeerId) -> libp2p_relay::Behaviour {
    const BURST: NonZeroU32 = NonZeroU32::new(256).unwrap();
    let config = libp2p_relay::Config {
        max_reservations: 512,
        max_reservations_per_peer: 1,
        max_circuits: 2048,
        max_circuits_per_peer: 63,
        max_circuit_duration: Duration::from_secs(3600),
        max_circuit_bytes: 16 << 20,
        circuit_src_rate_limiters: Vec::new(),
        ..Default::default()
    };
    libp2p_relay::Behaviour::new(me, config.circuit_src_per_ip(BURST, Duration::from_secs(1)))
}

pub(super) fn build(identity: &Keypair, settings: &Settings) -> Result<Swarm<Behaviour>> {
    let me = identity.public().to_peer_id();
    let loopback_only = Address::from(settings.listen).is_loopback();
    let tcp = || tcp::tokio::Transport::new(tcp::Config::default().nodelay(true));
    let named = dns::tokio::Transport::system(tcp()).unwrap_or_else(|_| {
        // With no name server, the machine's hosts file still counts.
        dns::tokio::Transport::custom(tcp(), dns::ResolverConfig::new(), Default::default())
    });
    let (circuits, relayed) = libp2p_relay::client::new(me);
    let transport = circuits
        .or_transport(Fence { inner: named, loopback_only })
        .upgrade(V1Lazy)
        .authenticate(noise::Config::new(identity)?)
        .multiplex(yamux::Config::default())
        .timeout(TIMEOUT)
        .boxed();

    let limits = ConnectionLimits::default()
        .with_max_established_per_peer(Some(4))
        .with_max_pending_outgoing(Some(2048));
    let frames = request_response::Config::default()
        .with_request_timeout(TIMEOUT)
        .with_max_concurrent_streams(8);
    let identify = identify::Config::new("ballast/1".into(), identity.public()).with_cache_size(0);
    let behaviour = Behaviour {
        doorman: Doorman::default(),
        limits: connection_limits::Behaviour::new(limits),
        frames: request_response::Behaviour::new([(PROTOCOL, ProtocolSupport::Full)], frames),
        identify: identify::Behaviour::new(identify),
        dht: dht(me),
        autonat: (!loopback_only).then(|| Prompt::new(autonat(me))).into(),
        relay: settings.relay_connections.then(|| relay(me)).into(),
        relayed,
        hole_punching: libp2p_dcutr::Behaviour::new(me),
    };
    // A frame need not wait for its stream's protocol to be confirmed.
    let config = swarm::Config::with_tokio_executor()
        .with_idle_connection_timeout(IDLE)
        .with_substream_upgrade_protocol_override(V1Lazy);
    Ok(Swarm::new(transport, behaviour, me, config))
}

/// Returns the address with the port that it got. `[::]` stands for IPv4 too.
pub(super) fn listen(swarm: &mut Swarm<Behaviour>, wanted: SocketAddr) -> Result<SocketAddr> {
    let any_ipv4 = |port| SocketAddr::from((Ipv4Addr::UNSPECIFIED, port));
    let is_both = wanted.ip() == Ipv6Addr::UNSPECIFIED;
    let has_ipv6 = || TcpListener::bind((Ipv6Addr::UNSPECIFIED, 0)).is_ok();
    let wanted = if is_both && !has_ipv6() { any_ipv4(wanted.port()) } else { wanted };
    // libp2p shares a port that is taken, so see first that it is not.
    let address = TcpListener::bind(wanted).and_then(|free| free.local_addr());
    let address = address.with_context(|| format!("cannot listen on {wanted}"))?;
    swarm.listen_on(Address::from(address).multiaddr())?;
    if is_both && address.is_ipv6() {
        swarm.listen_on(Address::from(any_ipv4(address.port())).multiaddr())?;
    }
    Ok(address)
}
