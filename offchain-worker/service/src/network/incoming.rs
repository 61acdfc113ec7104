//! What the swarm brings: connections that come and go, and their frames.

use super::{
    CARDS_PER_FRAME, Connection, Network,
    frame::{Frame, Hello, WIRE_VERSION},
    is_neighbour,
    listings::Forged,
    place::{Card, Listing, Place},
    queues::MAX_QUEUED,
    sign,
    swarm::{BehaviourEvent, IDLE},
};
use ballast_primitives::{AccountId, Signed};
use ballast_protocol::Input;
use libp2p::{
    PeerId,
    request_response::{Event, InboundFailure, Message, OutboundFailure},
    swarm::SwarmEvent,
};
use std::{
    sync::atomic::Ordering,
    time::{Duration, Instant},
};

/// The least time between two joins through strangers. Those merge rings that no link connects.
const JOIN_PAUSE: Duration = Duration::from_secs(30);

/// It costs its sender the connection.
struct BadFrame;

impl From<Forged> for BadFrame {
    fn from(_: Forged) -> Self {
        Self
    }
}

impl Network<'_> {
    pub(super) fn on_event(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::ConnectionEstablished { peer_id, connection_id, endpoint, .. } => {
                self.on_dialled(connection_id, Some(peer_id));
                let Connection { direct, relayed, .. } = self.greet(peer_id);
                if endpoint.is_relayed() { relayed } else { direct }.push(connection_id);
            }
            SwarmEvent::ConnectionClosed { peer_id, num_established: 0, .. } => {
                self.forget(peer_id)
            }
            SwarmEvent::ConnectionClosed { peer_id, connection_id, .. } => {
                if let Some(Connection { direct, relayed, .. }) = self.connections.get_mut(&peer_id)
                {
                    direct.retain(|other| *other != connection_id);
                    relayed.retain(|other| *other != connection_id);
                }
            }
            SwarmEvent::OutgoingConnectionError { connection_id, error, .. } => {
                tracing::debug!(%error, "a dial has failed");
                self.on_dialled(connection_id, None);
            }
            SwarmEvent::NewListenAddr { listener_id, address } => {
                self.presence.on_listening(listener_id, &address)
            }
            SwarmEvent::ExpiredListenAddr { address, .. } => self.presence.on_expired(&address),
            SwarmEvent::ListenerClosed { listener_id, .. } => self.presence.on_closed(listener_id),
            SwarmEvent::Behaviour(BehaviourEvent::Frames(event)) => self.on_exchange(event),
            SwarmEvent::Behaviour(BehaviourEvent::Dht(event)) => self.on_dht(event),
            _ => {}
        }
    }

    /// Says hello on the first connection to a peer.
    fn greet(&mut self, peer: PeerId) -> &mut Connection {
        self.connections.entry(peer).or_insert_with(|| {
            let hello = Hello {
                account: self.host.key.account(),
                sender: self.swarm.local_peer_id().to_bytes(),
                receiver: peer.to_bytes(),
            };
            let frame = Frame::Hello(sign(self.host, hello));
            self.swarm.behaviour_mut().frames.send_request(&peer, Some(frame));
            Connection::new()
        })
    }

    fn forget(&mut self, peer: PeerId) {
        self.on_met(peer, None);
        let Some(Connection { account: Some(account), since, .. }) = self.connections.remove(&peer)
        else {
            return;
        };
        if self.bound.get(&account) == Some(&peer) {
            self.bound.remove(&account);
            // An idle connection ends by itself. Whether that stranger is gone shows at the next message.
            if since.elapsed() < IDLE / 2 || is_neighbour(self.host, &account) {
                self.inputs.push(Input::Down(account));
            }
        }
    }

    pub(super) fn drop_for_bad_frame(&mut self, peer: PeerId) {
        tracing::warn!(%peer, "closing a connection that sent a bad frame");
        self.host.counts.malformed.fetch_add(1, Ordering::Relaxed);
        _ = self.swarm.disconnect_peer_id(peer);
    }

    /// A request of None is a frame that could not be read.
    fn on_exchange(&mut self, event: Event<Option<Frame>, u8>) {
        match event {
            Event::Message { peer, message: Message::Request { request, channel, .. } } => {
                if request.is_some_and(|frame| self.on_frame(peer, frame).is_ok()) {
                    _ = self.swarm.behaviour_mut().frames.send_response(channel, WIRE_VERSION);
                } else {
                    self.drop_for_bad_frame(peer);
                }
            }
            Event::Message { peer, message: Message::Response { response, .. } } => {
                self.on_answer(peer, response)
            }
            Event::OutboundFailure { peer, error: OutboundFailure::ConnectionClosed, .. } => {
                self.on_lost_frame(peer)
            }
            Event::InboundFailure { error: InboundFailure::ConnectionClosed, .. } => {}
            Event::OutboundFailure { peer, .. } | Event::InboundFailure { peer, .. } => {
                _ = self.swarm.disconnect_peer_id(peer);
            }
            Event::ResponseSent { .. } => {}
        }
    }

    fn on_answer(&mut self, peer: PeerId, version: u8) {
        let Some(connection) = self.connections.get_mut(&peer) else { return };
        connection.in_flight = false;
        if !connection.is_answered {
            connection.is_answered = true;
            connection.is_outdated = version < WIRE_VERSION;
            connection.introduce(&self.host.key.account());
            if connection.is_outdated {
                connection.cards.extend(self.directory.with_cards().cloned());
                self.inputs.extend(connection.account.clone().map(Input::Outdated));
            }
        }
        self.send_next(peer);
    }

    /// One of several connections has closed under a frame. The protocol repeats what it must when an
    /// account comes up, so the others can stay, and among them a hole that was hard to punch.
    fn on_lost_frame(&mut self, peer: PeerId) {
        let Some(connection) = self.connections.get_mut(&peer) else { return };
        match connection.account.clone() {
            Some(account) if connection.is_answered && !connection.is_outdated => {
                connection.in_flight = false;
                connection.introduce(&self.host.key.account());
                self.inputs.extend([Input::Down(account.clone()), Input::Up(account)]);
                self.send_next(peer);
            }
            _ => _ = self.swarm.disconnect_peer_id(peer),
        }
    }

    fn on_frame(&mut self, peer: PeerId, frame: Frame) -> Result<(), BadFrame> {
        let sender = self.connections.get(&peer).ok_or(BadFrame)?.account.clone();
        match (frame, sender) {
            (Frame::Hello(hello), None) => self.on_hello(peer, &hello),
            // It has lost connections that look whole from here, as when its address has changed.
            (Frame::Hello(_), Some(_)) => self.swarm.disconnect_peer_id(peer).or(Err(BadFrame)),
            (Frame::Place(place), Some(sender)) => self.on_place(peer, &sender, place),
            (Frame::Cards(cards), Some(sender)) if cards.len() <= CARDS_PER_FRAME => {
                self.on_cards(peer, &sender, cards)
            }
            (Frame::Messages(messages), Some(sender)) if messages.len() <= MAX_QUEUED => {
                self.host.counts.received.fetch_add(messages.len() as u64, Ordering::Relaxed);
                let input = |message| Input::Message { from: sender.clone(), message };
                self.inputs.extend(messages.into_iter().map(input));
                Ok(())
            }
            _ => Err(BadFrame),
        }
    }

    fn on_hello(&mut self, peer: PeerId, hello: &Signed<Hello>) -> Result<(), BadFrame> {
        let Hello { account, sender, receiver } = &hello.body;
        let fits = *sender == peer.to_bytes() && *receiver == self.swarm.local_peer_id().to_bytes();
        if !fits || !hello.is_valid(&self.host.genesis()) {
            return Err(BadFrame);
        }
        let connection = self.connections.get_mut(&peer).ok_or(BadFrame)?;
        connection.account = Some(account.clone());
        self.bound.insert(account.clone(), peer);
        self.inputs.push(Input::Up(account.clone()));
        if connection.is_outdated {
            self.inputs.push(Input::Outdated(account.clone()));
        }
        self.on_met(peer, Some(account));
        self.join_through(peer, account);
        self.send_next(peer);
        Ok(())
    }

    /// Each join costs several others a message, and most connections are only for one lookup.
    fn join_through(&mut self, peer: PeerId, account: &AccountId) {
        let is_first = self.searches.first().any(|first| first == peer);
        if !is_first && !is_neighbour(self.host, account) {
            if self.stranger_join.is_some_and(|last| last.elapsed() < JOIN_PAUSE) {
                return;
            }
            self.stranger_join = Some(Instant::now());
        }
        self.inputs.push(Input::Join(account.clone()));
    }

    fn on_place(
        &mut self,
        peer: PeerId,
        sender: &AccountId,
        place: Signed<Place>,
    ) -> Result<(), BadFrame> {
        if place.body.account != *sender || place.body.peer() != Some(peer) {
            return Err(BadFrame);
        }
        self.add_to_dht(peer, &place.body);
        self.learn(sender, Listing::Place(place))?;
        Ok(())
    }

    fn on_cards(
        &mut self,
        peer: PeerId,
        sender: &AccountId,
        cards: Vec<Signed<Card>>,
    ) -> Result<(), BadFrame> {
        for card in cards {
            let is_own = card.body.account == *sender;
            let is_news = self.learn(sender, Listing::Card(card))?;
            if is_news && is_own && self.directory.place(sender).is_none() {
                self.publish_for(peer, sender);
            }
        }
        self.send_cards();
        Ok(())
    }
}
