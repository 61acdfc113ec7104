//! Has a behaviour deal with all that a connection has brought before it hears that the connection is closed.
//!
//! A busy swarm can report both with no poll between them. libp2p-autonat 0.13 then panics, on a request from
//! a peer that it has forgotten.

use libp2p::{
    Multiaddr, PeerId,
    core::{Endpoint, transport::PortUse},
    swarm::{
        ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, THandler, THandlerInEvent,
        THandlerOutEvent, ToSwarm,
    },
};
use std::{
    collections::VecDeque,
    task::{Context, Poll, Waker},
};

type Action<B> = ToSwarm<<B as NetworkBehaviour>::ToSwarm, THandlerInEvent<B>>;

pub(super) struct Prompt<B: NetworkBehaviour> {
    pub inner: B,
    /// What the inner one would have kept until the next poll.
    actions: VecDeque<Action<B>>,
}

impl<B: NetworkBehaviour> Prompt<B> {
    pub fn new(inner: B) -> Self {
        Self { inner, actions: VecDeque::new() }
    }
}

impl<B: NetworkBehaviour> NetworkBehaviour for Prompt<B> {
    type ConnectionHandler = B::ConnectionHandler;
    type ToSwarm = B::ToSwarm;

    fn handle_established_inbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.inner.handle_established_inbound_connection(connection, peer, local, remote)
    }

    fn handle_established_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        remote: &Multiaddr,
        role: Endpoint,
        port: PortUse,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.inner.handle_established_outbound_connection(connection, peer, remote, role, port)
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        if matches!(event, FromSwarm::ConnectionClosed(_)) {
            // The swarm polls after each event, and then brings its own waker.
            let mut context = Context::from_waker(Waker::noop());
            while let Poll::Ready(action) = self.inner.poll(&mut context) {
                self.actions.push_back(action);
            }
        }
        self.inner.on_swarm_event(event);
    }

    fn on_connection_handler_event(
        &mut self,
        peer: PeerId,
        connection: ConnectionId,
        event: THandlerOutEvent<Self>,
    ) {
        self.inner.on_connection_handler_event(peer, connection, event);
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Action<Self>> {
        self.actions.pop_front().map_or_else(|| self.inner.poll(context), Poll::Ready)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use libp2p::{
        core::ConnectedPoint,
        swarm::{ConnectionClosed, behaviour::ConnectionEstablished},
    };
    use libp2p_autonat::v1 as autonat;
    use std::time::Duration;

    /// Whether a probe that falls due in that time goes to a peer that then leaves, with no poll between.
    fn is_asked(wait: Duration) -> bool {
        let (peer, connection_id) = (PeerId::random(), ConnectionId::new_unchecked(0));
        let address: Multiaddr = "/ip4/198.18.0.1/tcp/1".parse().unwrap();
        let config = autonat::Config {
            boot_delay: Duration::ZERO,
            only_global_ips: false,
            ..Default::default()
        };
        let mut prompt = Prompt::new(autonat::Behaviour::new(PeerId::random(), config));
        prompt.inner.probe_address(address.clone());
        prompt
            .handle_established_inbound_connection(connection_id, peer, &address, &address)
            .unwrap();
        let endpoint =
            &ConnectedPoint::Listener { local_addr: address.clone(), send_back_addr: address };
        prompt.on_swarm_event(FromSwarm::ConnectionEstablished(ConnectionEstablished {
            peer_id: peer,
            connection_id,
            endpoint,
            failed_addresses: &[],
            other_established: 0,
        }));
        std::thread::sleep(wait);
        prompt.on_swarm_event(FromSwarm::ConnectionClosed(ConnectionClosed {
            peer_id: peer,
            connection_id,
            endpoint,
            cause: None,
            remaining_established: 0,
        }));
        let first = prompt.poll(&mut Context::from_waker(Waker::noop()));
        matches!(
            first,
            Poll::Ready(ToSwarm::GenerateEvent(autonat::Event::OutboundProbe(
                autonat::OutboundProbeEvent::Request { .. }
            )))
        )
    }

    #[test]
    fn what_is_due_is_done_while_the_peer_still_counts_as_connected() {
        // Its timer runs on another thread.
        assert!([10, 500, 10_000].map(Duration::from_millis).into_iter().any(is_asked));
    }
}
