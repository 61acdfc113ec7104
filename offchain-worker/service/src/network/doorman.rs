//! Decides who may connect, so that no stranger keeps anybody else out.
//!
//! Keys are free, so connections are counted by where they come from. A full house still lets a newcomer
//! in: whoever has most connections loses its oldest.

use crate::Address;
use libp2p::{
    Multiaddr, PeerId,
    core::{Endpoint, transport::PortUse},
    multiaddr::Protocol,
    swarm::{
        CloseConnection, ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, THandler,
        THandlerInEvent, THandlerOutEvent, ToSwarm, dummy,
    },
};
use std::{
    collections::{HashMap, HashSet, VecDeque},
    net::{IpAddr, Ipv6Addr},
    task::{Context, Poll},
};

/// Connections with strangers, also those that this peer makes: libp2p dials back whoever asks for it.
pub(super) const MAX_STRANGERS: usize = 1024;
const MAX_HANDSHAKES: usize = 256;
/// Of either, from one network. A relay shows no address, so all that comes through relays is one network.
const MAX_OF_ONE: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Source {
    /// An IPv4 address, or the first 56 bits of an IPv6 one, which is what a household gets.
    Network(IpAddr),
    /// It may stand for many peers, as behind a tunnel.
    ThisMachine,
    Relays,
    /// By its relay's word, so that strangers cannot use up its handshakes.
    RelayedNeighbour(PeerId),
    /// Dialled by a name, or through a relay.
    Sought,
}

impl Source {
    fn of(remote: &Multiaddr) -> Self {
        let ip = match remote.iter().next() {
            Some(Protocol::Ip4(ip)) => IpAddr::from(ip),
            Some(Protocol::Ip6(ip)) => ip.to_canonical(),
            _ => return Self::Relays,
        };
        match ip {
            ip if ip.is_loopback() => Self::ThisMachine,
            IpAddr::V6(ip) => Self::Network(Ipv6Addr::from_bits(ip.to_bits() >> 72 << 72).into()),
            ip => Self::Network(ip),
        }
    }

    fn dialled(address: &Multiaddr) -> Self {
        match Address::of(address) {
            Some(Address::Ip(_)) => Self::of(address),
            _ => Self::Sought,
        }
    }
}

#[derive(Default)]
pub(super) struct Doorman {
    neighbours: HashSet<PeerId>,
    handshakes: HashMap<ConnectionId, Source>,
    /// The oldest first.
    strangers: HashMap<Source, VecDeque<(PeerId, ConnectionId)>>,
    to_close: Vec<(PeerId, ConnectionId)>,
}

impl Doorman {
    pub fn know(&mut self, neighbours: HashSet<PeerId>) {
        if neighbours != self.neighbours {
            self.retain(|peer, _| !neighbours.contains(peer));
            self.neighbours = neighbours;
        }
    }

    fn retain(&mut self, keep: impl Fn(&PeerId, &ConnectionId) -> bool) {
        self.strangers.retain(|_, of_one| {
            of_one.retain(|(peer, connection)| keep(peer, connection));
            !of_one.is_empty()
        });
    }

    fn begin_handshake(&mut self, connection: ConnectionId, source: Source) -> bool {
        let most = if source == Source::ThisMachine { MAX_HANDSHAKES / 2 } else { MAX_OF_ONE };
        let of_one = self.handshakes.values().filter(|other| **other == source).count();
        let has_room = of_one < most && self.handshakes.len() < MAX_HANDSHAKES;
        if has_room {
            self.handshakes.insert(connection, source);
        }
        has_room
    }

    fn admit(&mut self, peer: PeerId, connection: ConnectionId, source: Source) {
        if self.neighbours.contains(&peer) {
            return;
        }
        let all: usize = self.strangers.values().map(VecDeque::len).sum();
        let of_one = self.strangers.entry(source).or_default();
        of_one.push_back((peer, connection));
        if !matches!(source, Source::ThisMachine | Source::Sought) && of_one.len() > MAX_OF_ONE {
            self.to_close.extend(of_one.pop_front());
        } else if all >= MAX_STRANGERS {
            let largest = self.strangers.values_mut().max_by_key(|of_one| of_one.len());
            self.to_close.extend(largest.and_then(VecDeque::pop_front));
        }
    }
}

impl NetworkBehaviour for Doorman {
    type ConnectionHandler = dummy::ConnectionHandler;
    type ToSwarm = std::convert::Infallible;

    fn handle_pending_inbound_connection(
        &mut self,
        connection: ConnectionId,
        _: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<(), ConnectionDenied> {
        let source = match remote.iter().next() {
            Some(Protocol::P2p(peer)) if self.neighbours.contains(&peer) => {
                Source::RelayedNeighbour(peer)
            }
            _ => Source::of(remote),
        };
        let has_room = self.begin_handshake(connection, source);
        has_room.then_some(()).ok_or_else(|| ConnectionDenied::new("too many handshakes"))
    }

    fn handle_established_inbound_connection(
        &mut self,
        _: ConnectionId,
        _: PeerId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        Ok(dummy::ConnectionHandler)
    }

    fn handle_established_outbound_connection(
        &mut self,
        _: ConnectionId,
        _: PeerId,
        _: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        Ok(dummy::ConnectionHandler)
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        match event {
            FromSwarm::ConnectionEstablished(made) => {
                let source = self.handshakes.remove(&made.connection_id);
                let source = source.unwrap_or(Source::dialled(made.endpoint.get_remote_address()));
                self.admit(made.peer_id, made.connection_id, source);
            }
            FromSwarm::ListenFailure(failed) => _ = self.handshakes.remove(&failed.connection_id),
            FromSwarm::ConnectionClosed(closed) => {
                self.retain(|_, connection| *connection != closed.connection_id)
            }
            _ => {}
        }
    }

    fn on_connection_handler_event(
        &mut self,
        _: PeerId,
        _: ConnectionId,
        event: THandlerOutEvent<Self>,
    ) {
        match event {}
    }

    /// The swarm polls after each event, so this needs no waker.
    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Self::ToSwarm, THandlerInEvent<Self>>> {
        let Some((peer_id, connection)) = self.to_close.pop() else { return Poll::Pending };
        Poll::Ready(ToSwarm::CloseConnection {
            peer_id,
            connection: CloseConnection::One(connection),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use libp2p::{core::ConnectedPoint, swarm::behaviour::ConnectionEstablished};

    fn source(ip: &str) -> Source {
        Source::of(&ip.parse::<IpAddr>().unwrap().into())
    }

    fn admit(doorman: &mut Doorman, number: usize, source: Source) -> PeerId {
        let peer = PeerId::random();
        doorman.admit(peer, ConnectionId::new_unchecked(number), source);
        peer
    }

    #[test]
    fn one_network_loses_only_its_own_connections_whatever_addresses_it_takes() {
        let mut doorman = Doorman::default();
        let other = admit(&mut doorman, 0, source("2001:db8:0:100::1"));
        for number in 1..=2 * MAX_STRANGERS {
            admit(
                &mut doorman,
                number,
                source(&format!("2001:db8:0:{:x}::{number:x}", number % 256)),
            );
        }
        assert_eq!(doorman.to_close.len(), 2 * MAX_STRANGERS - MAX_OF_ONE);
        assert!(doorman.to_close.iter().all(|(peer, _)| *peer != other));
    }

    #[test]
    fn a_full_house_takes_a_newcomer_and_keeps_a_neighbour() {
        let mut doorman = Doorman::default();
        let neighbour = admit(&mut doorman, 0, Source::ThisMachine);
        doorman.know([neighbour].into());
        let oldest = admit(&mut doorman, 1, Source::ThisMachine);
        for number in 2..=MAX_STRANGERS {
            admit(&mut doorman, number, Source::ThisMachine);
        }
        assert_eq!(doorman.to_close, []);
        admit(&mut doorman, MAX_STRANGERS + 1, source("192.0.2.1"));
        assert_eq!(doorman.to_close, [(oldest, ConnectionId::new_unchecked(1))]);
    }

    #[test]
    fn connections_that_a_stranger_has_this_peer_make_count_too() {
        let mut doorman = Doorman::default();
        let endpoint = &ConnectedPoint::Dialer {
            address: "/ip4/192.0.2.1/tcp/1".parse().unwrap(),
            role_override: Endpoint::Dialer,
            port_use: PortUse::New,
        };
        for number in 0..100 {
            doorman.on_swarm_event(FromSwarm::ConnectionEstablished(ConnectionEstablished {
                peer_id: PeerId::random(),
                connection_id: ConnectionId::new_unchecked(number),
                endpoint,
                failed_addresses: &[],
                other_established: 0,
            }));
        }
        assert_eq!(doorman.to_close.len(), 100 - MAX_OF_ONE);
    }

    #[test]
    fn strangers_that_stall_on_a_relay_keep_no_neighbour_out() {
        let (mut doorman, neighbour) = (Doorman::default(), PeerId::random());
        doorman.know([neighbour].into());
        let mut comes = |number, peer| {
            let (connection, from) =
                (ConnectionId::new_unchecked(number), Protocol::P2p(peer).into());
            doorman
                .handle_pending_inbound_connection(connection, &Multiaddr::empty(), &from)
                .is_ok()
        };
        assert_eq!((0..100).filter(|number| comes(*number, PeerId::random())).count(), MAX_OF_ONE);
        assert!(comes(100, neighbour));
    }

    #[test]
    fn one_network_cannot_take_all_handshakes() {
        let mut doorman = Doorman::default();
        let mut begin =
            |number, ip| doorman.begin_handshake(ConnectionId::new_unchecked(number), source(ip));
        assert_eq!((0..1000).filter(|number| begin(*number, "192.0.2.1")).count(), MAX_OF_ONE);
        assert!(begin(1000, "192.0.2.2"));
    }
}
