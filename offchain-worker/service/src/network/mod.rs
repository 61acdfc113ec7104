//! The transport: each connection is bound to an account, and carries its frames.
//!
//! One frame to a peer is in flight at a time, and what piles up meanwhile goes out as one batch.
//!
//! | file | job |
//! | --- | --- |
//! | this one | sends, and keeps time |
//! | `incoming` | takes what the swarm brings |
//! | `search` | gets a connection to an account |
//! | `presence` | lets others get one to this peer |
//! | `listings`, `directory`, `place` | spread and keep where accounts are |
//! | `swarm`, `prompt`, `doorman`, `fence` | libp2p, who may connect, and to where |

mod connection;
mod directory;
mod doorman;
mod fence;
mod frame;
mod incoming;
mod listings;
mod place;
mod presence;
mod prompt;
mod queues;
mod search;
mod swarm;

pub use frame::PROTOCOL;
pub(crate) use place::{Card, Place};

use crate::host::Host;
use anyhow::Result;
use ballast_primitives::{AccountId, Authored, Signed};
use ballast_protocol::{Input, Standing, wire::Message};
use connection::Connection;
use directory::Directory;
use frame::Frame;
use futures::{FutureExt, StreamExt};
use libp2p::{PeerId, Swarm, identity::Keypair, swarm::SwarmEvent};
use presence::Presence;
use queues::{MAX_QUEUED, Queues};
use search::Searches;
use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::atomic::Ordering,
    time::{Duration, Instant},
};
use swarm::{Behaviour, BehaviourEvent, IDLE, TIMEOUT};
use tokio::sync::mpsc;

/// The cards in one frame, which bounds the signatures that it can cost.
const CARDS_PER_FRAME: usize = 256;
const EVENTS_PER_STEP: usize = 256;

const TICK: Duration = Duration::from_secs(1);

pub(crate) struct Network<'a> {
    host: &'a Host,
    swarm: Swarm<Behaviour>,
    directory: Directory,
    connections: HashMap<PeerId, Connection>,
    bound: HashMap<AccountId, PeerId>,
    queues: Queues,
    searches: Searches,
    presence: Presence,
    /// Whether it has signed a place since it started.
    has_announced: bool,
    /// When it last joined the ring through a stranger.
    stranger_join: Option<Instant>,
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
    pub async fn listen(host: &'a Host, identity: &Keypair) -> Result<Self> {
        let settings = &host.folder.settings;
        let mut swarm = swarm::build(identity, settings)?;
        let address = swarm::listen(&mut swarm, settings.listen)?;
        tracing::info!(%address, "listening for peers");
        host.attached.subscribe().wait_for(|attached| *attached).await?;
        let mut network = Self {
            host,
            swarm,
            directory: Directory::load(host)?,
            connections: HashMap::new(),
            bound: HashMap::new(),
            queues: Queues::default(),
            searches: Searches::default(),
            presence: Presence::new(settings, address),
            has_announced: false,
            stranger_join: None,
            inputs: Vec::new(),
        };
        for account in network.directory.accounts().cloned().collect::<Vec<_>>() {
            network.offer_to_dht(&account);
        }
        let interfaces = async {
            while network.presence.awaits_interface() {
                let event = network.swarm.select_next_some().await;
                network.take_in(event);
            }
        };
        _ = tokio::time::timeout(2 * TICK, interfaces).await;
        network.announce();
        Ok(network)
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

    /// Sends what waits for `account`, or looks for it.
    fn reach(&mut self, account: &AccountId) {
        match self.bound.get(account) {
            Some(peer) => self.send_next(*peer),
            None => self.search(account),
        }
    }

    fn send_next(&mut self, peer: PeerId) {
        let Some(connection) =
            self.connections.get_mut(&peer).filter(|connection| !connection.in_flight)
        else {
            return;
        };
        let Some(account) = connection.account.as_ref() else { return };
        let own_place = self.directory.place(&self.host.key.account());
        // The place first, or for a moment the card would pass for that of version 1.
        let frame = if let Some(place) = own_place.filter(|_| connection.needs_place) {
            connection.needs_place = false;
            Frame::Place(place.clone())
        } else if !connection.cards.is_empty() {
            let accounts =
                std::iter::from_fn(|| connection.cards.pop_first()).take(CARDS_PER_FRAME);
            Frame::Cards(
                accounts.filter_map(|account| self.directory.card(&account).cloned()).collect(),
            )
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
        // Whoever a search has not reached is down, for now.
        let awaits_hello = |account: &AccountId| {
            let peer = self.directory.place(account).and_then(|place| place.body.peer());
            let connection = peer.and_then(|peer| self.connections.get(&peer));
            connection.is_some_and(|connection| connection.account.is_none())
        };
        let unreached = self.queues.give_up(|account| {
            !self.bound.contains_key(account)
                && !self.searches.is_under_way(account)
                && !awaits_hello(account)
        });
        self.host.handle(unreached.into_iter().map(Input::Down));

        self.searches.tidy();
        self.dial_first_peers();
        self.keep_in_touch();
        self.close_spent();
        self.take_relays();
        self.announce();
        self.host.counts.connections.store(self.bound.len() as u64, Ordering::Relaxed);
    }

    /// With neighbours and relays. The frames also keep a NAT's mapping, and show when it is gone.
    fn keep_in_touch(&mut self) {
        let neighbours: Vec<_> =
            self.host.read(|peer| peer.neighbours().map(|account| peer.holder(account)).collect());
        neighbours.iter().for_each(|neighbour| self.directory.shelter(neighbour));
        let neighbours: Vec<_> = neighbours.into_iter().map(|it| it.account).collect();
        let id = |account| {
            let listed = || self.directory.place(account)?.body.peer();
            self.bound.get(account).copied().or_else(listed)
        };
        let known: HashSet<_> =
            neighbours.iter().filter_map(id).chain(self.searches.first()).collect();
        let relays: Vec<_> = self.presence.relays().cloned().collect();
        let kept = known.iter().copied().chain(relays.iter().filter_map(id)).collect();
        self.swarm.behaviour_mut().doorman.know(kept);
        self.choose_witnesses(known);

        for account in neighbours.into_iter().chain(relays) {
            let connection = self.bound.get(&account).and_then(|peer| self.connections.get(peer));
            if connection.is_some_and(|connection| connection.since.elapsed() > IDLE / 3) {
                self.queues.keep_alive(account.clone());
            }
            self.reach(&account);
        }
    }

    /// Those with no hello, and those through a relay once there is a direct one.
    fn close_spent(&mut self) {
        for (peer, connection) in &self.connections {
            if connection.account.is_none() && connection.since.elapsed() > TIMEOUT {
                _ = self.swarm.disconnect_peer_id(*peer);
            } else if !connection.direct.is_empty() && !connection.in_flight {
                for relayed in &connection.relayed {
                    self.swarm.close_connection(*relayed);
                }
            }
        }
    }
}
