//! The transport: each connection is bound to an account, and carries its frames.
//!
//! One frame to a peer is in flight at a time, and what piles up meanwhile goes out as one batch.
//! This file dials and sends, and `incoming` takes what the swarm brings.

mod directory;
mod frame;
mod incoming;
mod queues;
mod swarm;

pub(crate) use frame::Card;
pub use frame::PROTOCOL;

use crate::{folder::multiaddr, host::Host};
use anyhow::{Result, ensure};
use ballast_primitives::{AccountId, Authored, Signed};
use ballast_protocol::{Input, Standing, wire::Message};
use directory::Directory;
use frame::Frame;
use futures::{FutureExt, StreamExt};
use libp2p::{
    PeerId, Swarm,
    swarm::{ConnectionId, SwarmEvent, dial_opts::DialOpts},
};
use queues::{MAX_QUEUED, Queues};
use std::{
    collections::{BTreeSet, HashMap},
    net::{IpAddr, SocketAddr},
    sync::atomic::Ordering,
    time::{Duration, Instant},
};
use swarm::{Behaviour, BehaviourEvent, IDLE, MAX_CONNECTIONS, TIMEOUT};
use tokio::sync::mpsc;

/// The cards in one frame, which bounds the signatures that it can cost.
const CARDS_PER_FRAME: usize = 256;
const EVENTS_PER_STEP: usize = 256;

const TICK: Duration = Duration::from_secs(1);

struct Connection {
    /// Once it has said hello.
    account: Option<AccountId>,
    /// When it was made, and then when a frame last went out.
    since: Instant,
    in_flight: bool,
    /// Whether it reads only version 1 of the wire. The answer to the hello tells, and no message goes
    /// out before that.
    is_outdated: bool,
    /// The accounts whose cards it is yet to get.
    cards: BTreeSet<AccountId>,
}

pub(crate) struct Network<'a> {
    host: &'a Host,
    swarm: Swarm<Behaviour>,
    directory: Directory,
    connections: HashMap<PeerId, Connection>,
    bound: HashMap<AccountId, PeerId>,
    queues: Queues,
    /// The addresses that this peer is dialling or has dialled, while the connection lasts.
    dialled: HashMap<ConnectionId, SocketAddr>,
    /// What has come in, and the peer is about to get in one step.
    inputs: Vec<Input>,
}

fn sign<T: Authored>(host: &Host, body: T) -> Signed<T> {
    Signed { signature: host.key.sign_digest(body.digest(&host.genesis())), body }
}

fn is_neighbour(host: &Host, account: &AccountId) -> bool {
    host.read(|peer| peer.holder(account)).standing == Standing::Neighbour
}

impl<'a> Network<'a> {
    /// Returns once the peer has seen the chain, which every signature names. Settings that cannot
    /// work fail before that.
    pub async fn listen(host: &'a Host) -> Result<Self> {
        let (swarm, address) = swarm::listen(host.folder.settings.listen).await?;
        tracing::info!(%address, "listening for peers");
        let address = host.folder.settings.advertise.unwrap_or(address);
        ensure!(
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
        Ok(Self {
            host,
            swarm,
            directory: Directory::load(host, sign(host, card))?,
            connections: HashMap::new(),
            bound: HashMap::new(),
            queues: Queues::default(),
            dialled: HashMap::new(),
            inputs: Vec::new(),
        })
    }

    /// Runs until the database fails.
    pub async fn run(mut self, mut outbox: mpsc::Receiver<(AccountId, Message)>) -> anyhow::Error {
        let mut batch = Vec::new();
        let mut tick = tokio::time::interval(TICK);
        tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                event = self.swarm.select_next_some() => self.take_in(event),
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

    /// Hands the peer `first` and all else that has come by now, so that one write stores it all.
    fn take_in(&mut self, first: SwarmEvent<BehaviourEvent>) {
        self.on_event(first);
        for _ in 1..EVENTS_PER_STEP {
            let has_room = self.inputs.len() < MAX_QUEUED;
            match has_room.then(|| self.swarm.select_next_some().now_or_never()).flatten() {
                Some(event) => self.on_event(event),
                None => break,
            }
        }
        if !self.inputs.is_empty() {
            self.host.handle(self.inputs.drain(..));
        }
    }

    fn enqueue(&mut self, messages: Vec<(AccountId, Message)>) {
        let accounts: BTreeSet<_> = messages.iter().map(|(to, _)| to.clone()).collect();
        for (to, message) in messages {
            self.queues.push(to, message, |to| is_neighbour(self.host, to));
        }
        for account in &accounts {
            self.reach(account);
        }
    }

    /// Sends what waits for `account`, or dials it.
    fn reach(&mut self, account: &AccountId) {
        match (self.bound.get(account), self.directory.address(account)) {
            (Some(peer), _) => self.send_next(*peer),
            // Strangers can take all incoming connections, so a neighbour is always dialled.
            (None, Some(address))
                if self.dialled.len() < MAX_CONNECTIONS as usize
                    || is_neighbour(self.host, account) =>
            {
                self.dial(address)
            }
            (None, _) => {}
        }
    }

    /// A peer that listens on loopback connects to loopback only, whatever a card says.
    fn dial(&mut self, address: SocketAddr) {
        let allowed =
            address.ip().is_loopback() || !self.host.folder.settings.listen.ip().is_loopback();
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
        } else if let Some(mut messages) = self.queues.take_batch(account) {
            messages.retain(|message| !(connection.is_outdated && message.needs_version_2()));
            Frame::Messages(messages)
        } else {
            return;
        };
        connection.in_flight = true;
        connection.since = Instant::now();
        self.swarm.behaviour_mut().frames.send_request(&peer, Some(frame));
    }

    fn on_tick(&mut self) {
        // Whoever a dial does not reach within a tick is down, for now.
        let is_dialling = |account: &AccountId| {
            self.directory
                .address(account)
                .is_some_and(|address| self.dialled.values().any(|dialled| *dialled == address))
        };
        let unreached = self
            .queues
            .give_up(|account| !self.bound.contains_key(account) && !is_dialling(account));
        self.host.handle(unreached.into_iter().map(Input::Down));

        for address in &self.host.folder.settings.peers {
            self.dial(*address);
        }
        let neighbours: Vec<_> =
            self.host.read(|peer| peer.neighbours().map(|account| peer.holder(account)).collect());
        for neighbour in neighbours {
            let account = neighbour.account.clone();
            self.directory.shelter(neighbour);
            let connection = self.bound.get(&account).and_then(|peer| self.connections.get(peer));
            if connection.is_some_and(|connection| connection.since.elapsed() > IDLE / 3) {
                self.queues.keep_alive(account.clone());
            }
            self.reach(&account);
        }
        for (peer, connection) in &self.connections {
            if connection.account.is_none() && connection.since.elapsed() > TIMEOUT {
                _ = self.swarm.disconnect_peer_id(*peer);
            }
        }
        self.host.counts.connections.store(self.bound.len() as u64, Ordering::Relaxed);
    }
}
