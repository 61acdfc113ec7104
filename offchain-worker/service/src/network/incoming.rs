//! What the swarm brings: connections that come and go, and their frames.

use super::{
    CARDS_PER_FRAME, Connection, Network,
    directory::{Learnt, MAX_CARDS},
    frame::{Card, Frame, Hello, WIRE_VERSION},
    queues::MAX_QUEUED,
    sign,
    swarm::BehaviourEvent,
};
use ballast_primitives::{AccountId, Signed};
use ballast_protocol::Input;
use libp2p::{
    PeerId,
    request_response::{Event, Message},
    swarm::SwarmEvent,
};
use std::{sync::atomic::Ordering, time::Instant};

/// It costs its sender the connection.
struct BadFrame;

impl Network<'_> {
    pub(super) fn on_event(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::ConnectionEstablished { peer_id, .. } => self.greet(peer_id),
            SwarmEvent::ConnectionClosed { peer_id, connection_id, num_established, .. } => {
                self.dialled.remove(&connection_id);
                if num_established == 0 {
                    self.forget(peer_id);
                }
            }
            SwarmEvent::OutgoingConnectionError { connection_id, .. } => {
                self.dialled.remove(&connection_id);
            }
            SwarmEvent::Behaviour(BehaviourEvent::Frames(event)) => self.on_exchange(event),
            _ => {}
        }
    }

    fn greet(&mut self, peer: PeerId) {
        if self.connections.contains_key(&peer) {
            return;
        }
        let hello = Hello {
            account: self.host.key.account(),
            sender: self.swarm.local_peer_id().to_bytes(),
            receiver: peer.to_bytes(),
        };
        let frame = Frame::Hello(sign(self.host, hello));
        self.swarm.behaviour_mut().frames.send_request(&peer, Some(frame));
        let cards = self.directory.accounts().cloned().collect();
        let connection = Connection {
            account: None,
            since: Instant::now(),
            in_flight: true,
            is_outdated: false,
            cards,
        };
        self.connections.insert(peer, connection);
    }

    fn forget(&mut self, peer: PeerId) {
        let Some(Connection { account: Some(account), .. }) = self.connections.remove(&peer) else {
            return;
        };
        if self.bound.get(&account) == Some(&peer) {
            self.bound.remove(&account);
            self.inputs.push(Input::Down(account));
        }
    }

    /// A request of None is a frame that could not be read.
    fn on_exchange(&mut self, event: Event<Option<Frame>, u8>) {
        match event {
            Event::Message { peer, message: Message::Request { request, channel, .. } } => {
                if request.is_some_and(|frame| self.on_frame(peer, frame).is_ok()) {
                    _ = self.swarm.behaviour_mut().frames.send_response(channel, WIRE_VERSION);
                } else {
                    tracing::warn!(%peer, "closing a connection that sent a bad frame");
                    self.host.counts.malformed.fetch_add(1, Ordering::Relaxed);
                    _ = self.swarm.disconnect_peer_id(peer);
                }
            }
            Event::Message { peer, message: Message::Response { response, .. } } => {
                if let Some(connection) = self.connections.get_mut(&peer) {
                    connection.in_flight = false;
                    if !connection.is_outdated && response < WIRE_VERSION {
                        connection.is_outdated = true;
                        self.inputs.extend(connection.account.clone().map(Input::Outdated));
                    }
                }
                self.send_next(peer);
            }
            Event::OutboundFailure { peer, .. } | Event::InboundFailure { peer, .. } => {
                _ = self.swarm.disconnect_peer_id(peer);
            }
            Event::ResponseSent { .. } => {}
        }
    }

    fn on_frame(&mut self, peer: PeerId, frame: Frame) -> Result<(), BadFrame> {
        let sender = self.connections.get(&peer).ok_or(BadFrame)?.account.clone();
        match (frame, sender) {
            (Frame::Hello(hello), None) => self.on_hello(peer, &hello),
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
        self.inputs.extend([Input::Up(account.clone()), Input::Join(account.clone())]);
        if connection.is_outdated {
            self.inputs.push(Input::Outdated(account.clone()));
        }
        self.send_next(peer);
        Ok(())
    }

    fn on_cards(
        &mut self,
        peer: PeerId,
        sender: &AccountId,
        cards: Vec<Signed<Card>>,
    ) -> Result<(), BadFrame> {
        for card in cards {
            let account = card.body.account.clone();
            match self.directory.learn(self.host, sender, card) {
                Learnt::Forged => return Err(BadFrame),
                Learnt::Nothing => {}
                Learnt::News => self.pass_on_card(&account, peer),
            }
            if self.queues.has(&account) {
                self.reach(&account);
            }
        }
        let everybody: Vec<_> = self.connections.keys().copied().collect();
        for other in everybody {
            self.send_next(other);
        }
        Ok(())
    }

    fn pass_on_card(&mut self, account: &AccountId, source: PeerId) {
        for (peer, connection) in &mut self.connections {
            if *peer != source && connection.cards.len() < MAX_CARDS {
                connection.cards.insert(account.clone());
            }
        }
    }
}
