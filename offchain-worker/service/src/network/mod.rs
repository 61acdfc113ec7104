//! The transport: libp2p over TCP with Noise, each connection bound to an account.
//!
//! The libp2p key is new at every start, so no second secret is stored. One frame to a peer is in
//! flight at a time, and what piles up meanwhile goes out as one batch.

mod directory;
mod frame;

pub use frame::PROTOCOL;

use crate::{folder::multiaddr, host::Host};
use anyhow::{Context, Result};
use ballast_primitives::{AccountId, Authored, Signed};
use ballast_protocol::{Input, Standing, wire::Message};
use codec::Encode;
use directory::{Directory, Learnt, MAX_CARDS};
pub(crate) use frame::Card;
use frame::{Codec, Frame, Hello, MAX_FRAME_BYTES};
use futures::StreamExt;
use libp2p::{
    PeerId, Swarm, SwarmBuilder,
    connection_limits::{self, ConnectionLimits},
    multiaddr::Protocol,
    noise,
    request_response::{self, ProtocolSupport},
    swarm::{ConnectionId, NetworkBehaviour, SwarmEvent, dial_opts::DialOpts},
    tcp, yamux,
};
use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    net::{IpAddr, SocketAddr},
    sync::atomic::Ordering,
    time::{Duration, Instant},
};
use tokio::sync::mpsc;

const MAX_CONNECTIONS: u32 = 1024;

/// The messages that wait for one account.
const MAX_QUEUED: usize = 2048;

/// The cards in one frame, which bounds the signatures that it can cost.
const CARDS_PER_FRAME: usize = 256;

const TICK: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(10);
const IDLE: Duration = Duration::from_secs(60);

#[derive(NetworkBehaviour)]
struct Behaviour {
    limits: connection_limits::Behaviour,
    frames: request_response::Behaviour<Codec>,
}

struct Connection {
    /// Once it has said hello.
    account: Option<AccountId>,
    /// When it was made, and then when a frame last went out.
    since: Instant,
    in_flight: bool,
    /// The accounts whose cards it is yet to get.
    cards: BTreeSet<AccountId>,
}

pub(crate) struct Network<'a> {
    host: &'a Host,
    swarm: Swarm<Behaviour>,
    directory: Directory,
    connections: HashMap<PeerId, Connection>,
    bound: HashMap<AccountId, PeerId>,
    queues: HashMap<AccountId, VecDeque<Message>>,
    /// The addresses that this peer is dialling or has dialled, while the connection lasts.
    dialled: HashMap<ConnectionId, SocketAddr>,
}

fn sign<T: Authored>(host: &Host, body: T) -> Signed<T> {
    Signed { signature: host.key.sign_digest(body.digest(&host.genesis())), body }
}

impl<'a> Network<'a> {
    /// Returns once the peer has seen the chain, which every signature names. Settings that cannot
    /// work fail before that.
    pub async fn listen(host: &'a Host) -> Result<Self> {
        let limits = ConnectionLimits::default()
            .with_max_pending_incoming(Some(128))
            .with_max_established_incoming(Some(MAX_CONNECTIONS))
            .with_max_established_per_peer(Some(4));
        let frames = request_response::Config::default()
            .with_request_timeout(TIMEOUT)
            .with_max_concurrent_streams(8);
        let mut swarm = SwarmBuilder::with_new_identity()
            .with_tokio()
            .with_tcp(
                tcp::Config::default().nodelay(true),
                noise::Config::new,
                yamux::Config::default,
            )?
            .with_behaviour(|_| Behaviour {
                limits: connection_limits::Behaviour::new(limits),
                frames: request_response::Behaviour::new(
                    [(PROTOCOL, ProtocolSupport::Full)],
                    frames,
                ),
            })?
            .with_swarm_config(|config| config.with_idle_connection_timeout(IDLE))
            .build();

        let mut address = host.settings.listen;
        // libp2p shares a port that is taken, so see first that it is not.
        std::net::TcpListener::bind(address)
            .with_context(|| format!("cannot listen on {address}"))?;
        swarm.listen_on(multiaddr(address))?;
        if let SwarmEvent::NewListenAddr { address: mut bound, .. } = swarm.select_next_some().await
            && let Some(Protocol::Tcp(port)) = bound.pop()
        {
            address.set_port(port);
        }
        tracing::info!(%address, "listening for peers");
        let address = host.settings.advertise.unwrap_or(address);
        anyhow::ensure!(
            !address.ip().is_unspecified(),
            "to listen on all addresses, set `advertise` to one that other peers can reach"
        );
        let ip = match address.ip() {
            IpAddr::V4(ip) => ip.to_ipv6_mapped(),
            IpAddr::V6(ip) => ip,
        };
        host.attached.subscribe().wait_for(|attached| *attached).await?;
        let card = Card {
            account: host.key.account(),
            ip: ip.octets(),
            port: address.port(),
            issued_ms: host.time_ms(),
        };
        let (connections, bound, queues, dialled) = Default::default();
        Ok(Self {
            host,
            swarm,
            directory: Directory::load(host, sign(host, card))?,
            connections,
            bound,
            queues,
            dialled,
        })
    }

    /// Runs until the database fails.
    pub async fn run(mut self, mut outbox: mpsc::Receiver<(AccountId, Message)>) -> anyhow::Error {
        let (mut tick, mut batch) = (tokio::time::interval(TICK), Vec::new());
        tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                event = self.swarm.select_next_some() => self.on_event(event),
                _ = outbox.recv_many(&mut batch, MAX_QUEUED) => self.enqueue(std::mem::take(&mut batch)),
                _ = tick.tick() => {
                    self.on_tick();
                    if let Err(error) = self.directory.save(self.host) {
                        return error.context("cannot write the database");
                    }
                }
            }
        }
    }

    fn enqueue(&mut self, messages: Vec<(AccountId, Message)>) {
        let accounts: BTreeSet<_> = messages.iter().map(|(to, _)| to.clone()).collect();
        for (to, message) in messages {
            let has_room = match self.queues.get(&to) {
                Some(queue) => queue.len() < MAX_QUEUED,
                None => self.queues.len() < MAX_CARDS || self.is_neighbour(&to),
            };
            if has_room {
                self.queues.entry(to).or_default().push_back(message);
            }
        }
        accounts.iter().for_each(|account| self.reach(account));
    }

    fn is_neighbour(&self, account: &AccountId) -> bool {
        self.host.read(|peer| peer.holder(account)).standing == Standing::Neighbour
    }

    /// Sends what waits for `account`, or dials it.
    fn reach(&mut self, account: &AccountId) {
        match (self.bound.get(account), self.directory.address(account)) {
            (Some(peer), _) => self.send_next(*peer),
            // Strangers can take all incoming connections, so a neighbour is always dialled.
            (None, Some(address))
                if self.dialled.len() < MAX_CONNECTIONS as usize || self.is_neighbour(account) =>
            {
                self.dial(address)
            }
            (None, _) => {}
        }
    }

    /// A peer that listens on loopback connects to loopback only, whatever a card says.
    fn dial(&mut self, address: SocketAddr) {
        let allowed = address.ip().is_loopback() || !self.host.settings.listen.ip().is_loopback();
        if allowed && !self.dialled.values().any(|dialled| *dialled == address) {
            let options =
                DialOpts::unknown_peer_id().address(multiaddr(address)).allocate_new_port().build();
            let id = options.connection_id();
            if self.swarm.dial(options).is_ok() {
                self.dialled.insert(id, address);
            }
        }
    }

    fn send_next(&mut self, peer: PeerId) {
        let Some(connection) =
            self.connections.get_mut(&peer).filter(|connection| !connection.in_flight)
        else {
            return;
        };
        let Some(account) = connection.account.as_ref() else { return };
        let frame = if !connection.cards.is_empty() {
            let accounts =
                std::iter::from_fn(|| connection.cards.pop_first()).take(CARDS_PER_FRAME);
            Frame::Cards(accounts.filter_map(|account| self.directory.card(&account)).collect())
        } else if let Some(mut queue) = self.queues.remove(account) {
            let mut bytes = 0;
            let fitting = queue.iter().take_while(|message| {
                bytes += message.encoded_size();
                bytes < MAX_FRAME_BYTES - 8
            });
            let count = fitting.count().max(1).min(queue.len());
            let messages = queue.drain(..count).collect();
            self.queues.extend((!queue.is_empty()).then(|| (account.clone(), queue)));
            Frame::Messages(messages)
        } else {
            return;
        };
        (connection.in_flight, connection.since) = (true, Instant::now());
        self.swarm.behaviour_mut().frames.send_request(&peer, Some(frame));
    }

    fn on_tick(&mut self) {
        // Whoever a dial does not reach within a tick is down, for now.
        let is_dialling = |account: &AccountId| {
            self.directory
                .address(account)
                .is_some_and(|address| self.dialled.values().any(|dialled| *dialled == address))
        };
        let unreached: Vec<_> = self
            .queues
            .keys()
            .filter(|account| !self.bound.contains_key(account) && !is_dialling(account))
            .cloned()
            .collect();
        unreached.iter().for_each(|account| _ = self.queues.remove(account));
        self.host.handle(unreached.into_iter().map(Input::Down));

        self.host.settings.peers.iter().for_each(|address| self.dial(*address));
        let neighbours: Vec<_> =
            self.host.read(|peer| peer.neighbours().map(|account| peer.holder(account)).collect());
        for neighbour in neighbours {
            let account = neighbour.account.clone();
            self.directory.shelter(neighbour);
            let connection = self.bound.get(&account).and_then(|peer| self.connections.get(peer));
            if connection.is_some_and(|connection| connection.since.elapsed() > IDLE / 3) {
                self.queues.entry(account.clone()).or_default();
            }
            self.reach(&account);
        }
        let strangers = self.connections.iter().filter(|(_, connection)| {
            connection.account.is_none() && connection.since.elapsed() > TIMEOUT
        });
        strangers.for_each(|(peer, _)| _ = self.swarm.disconnect_peer_id(*peer));
        self.host.counts.connections.store(self.bound.len() as u64, Ordering::Relaxed);
    }

    fn on_event(&mut self, event: SwarmEvent<BehaviourEvent>) {
        use request_response::{Event, Message};
        match event {
            SwarmEvent::ConnectionEstablished { peer_id: peer, .. }
                if !self.connections.contains_key(&peer) =>
            {
                let hello = Hello {
                    account: self.host.key.account(),
                    sender: self.swarm.local_peer_id().to_bytes(),
                    receiver: peer.to_bytes(),
                };
                self.swarm
                    .behaviour_mut()
                    .frames
                    .send_request(&peer, Some(Frame::Hello(sign(self.host, hello))));
                let cards = self.directory.accounts().cloned().collect();
                self.connections.insert(
                    peer,
                    Connection { account: None, since: Instant::now(), in_flight: true, cards },
                );
            }
            SwarmEvent::ConnectionClosed {
                peer_id: peer, connection_id, num_established, ..
            } => {
                self.dialled.remove(&connection_id);
                let account = (num_established == 0)
                    .then(|| self.connections.remove(&peer)?.account)
                    .flatten();
                if let Some(account) =
                    account.filter(|account| self.bound.get(account) == Some(&peer))
                {
                    self.bound.remove(&account);
                    self.host.handle([Input::Down(account)]);
                }
            }
            SwarmEvent::OutgoingConnectionError { connection_id, .. } => {
                _ = self.dialled.remove(&connection_id)
            }
            SwarmEvent::Behaviour(BehaviourEvent::Frames(event)) => match event {
                Event::Message { peer, message: Message::Request { request, channel, .. } } => {
                    if request.and_then(|frame| self.on_frame(peer, frame)).is_some() {
                        _ = self.swarm.behaviour_mut().frames.send_response(channel, ());
                    } else {
                        tracing::warn!(%peer, "closing a connection that sent a bad frame");
                        self.host.counts.malformed.fetch_add(1, Ordering::Relaxed);
                        _ = self.swarm.disconnect_peer_id(peer);
                    }
                }
                Event::Message { peer, message: Message::Response { .. } } => {
                    self.connections
                        .entry(peer)
                        .and_modify(|connection| connection.in_flight = false);
                    self.send_next(peer);
                }
                Event::OutboundFailure { peer, .. } | Event::InboundFailure { peer, .. } => {
                    _ = self.swarm.disconnect_peer_id(peer)
                }
                Event::ResponseSent { .. } => {}
            },
            _ => {}
        }
    }

    fn pass_on_card(&mut self, account: &AccountId, source: PeerId) {
        for (peer, connection) in &mut self.connections {
            if *peer != source && connection.cards.len() < MAX_CARDS {
                connection.cards.insert(account.clone());
            }
        }
    }

    /// None if the frame costs its sender the connection.
    fn on_frame(&mut self, peer: PeerId, frame: Frame) -> Option<()> {
        let connection = self.connections.get_mut(&peer)?;
        match (frame, connection.account.clone()) {
            (Frame::Hello(hello), None) => {
                let Hello { account, sender, receiver } = &hello.body;
                let fits = *sender == peer.to_bytes()
                    && *receiver == self.swarm.local_peer_id().to_bytes();
                (fits && hello.is_valid(&self.host.genesis())).then_some(())?;
                connection.account = Some(account.clone());
                self.bound.insert(account.clone(), peer);
                self.host.handle([Input::Up(account.clone()), Input::Join(account.clone())]);
                self.send_next(peer);
            }
            (Frame::Cards(cards), Some(sender)) if cards.len() <= CARDS_PER_FRAME => {
                for card in cards {
                    let account = card.body.account.clone();
                    match self.directory.learn(self.host, &sender, card) {
                        Learnt::Forged => return None,
                        Learnt::Nothing => {}
                        Learnt::News => self.pass_on_card(&account, peer),
                    }
                    if self.queues.contains_key(&account) {
                        self.reach(&account);
                    }
                }
                self.connections
                    .keys()
                    .copied()
                    .collect::<Vec<_>>()
                    .into_iter()
                    .for_each(|other| self.send_next(other));
            }
            (Frame::Messages(messages), Some(from)) if messages.len() <= MAX_QUEUED => {
                self.host.counts.received.fetch_add(messages.len() as u64, Ordering::Relaxed);
                self.host.handle(
                    messages
                        .into_iter()
                        .map(|message| Input::Message { from: from.clone(), message }),
                );
            }
            _ => return None,
        }
        Some(())
    }
}
