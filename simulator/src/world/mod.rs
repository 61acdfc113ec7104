//! All peers of a network, on one virtual clock.
//!
//! This file runs them. `setup` makes them, `payments` has them pay, `autopilots` plays the
//! chain for those, `mishaps` cuts them off or crashes them, and `probes` measures them.

mod autopilots;
mod mishaps;
mod payments;
mod probes;
mod setup;

pub use {payments::Made, setup::Setup};

use crate::{
    Account, Chain,
    shard::{Node, SHARDS, Shard, TICK_MS, Wire},
};
use ballast_primitives::AccountId;
use ballast_protocol::{Attempt, Command, Event, Input, Key, Peer, Refusal, Repeat, Reply};
use rayon::prelude::*;
use std::collections::{BTreeMap, btree_map::Entry};

/// Noon on 2026-01-01, so that no day ends during a run and no interest accrues.
pub(crate) const START_MS: u64 = 1_767_268_800_000;

const HEARTBEAT_MS: u64 = 5000;

pub struct World {
    pub(crate) setup: Setup,
    pub(crate) wire: Wire,
    shards: Vec<Shard>,
    neighbours: Vec<Vec<Account>>,
    now_ms: u64,
    /// What peers have reported, for whoever wants to take it.
    pub events: Vec<(Account, Event)>,
}

/// Why an account's connections have changed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Cause {
    /// It has to find the ring again.
    Restart,
    Zone,
}

impl World {
    pub fn accounts(&self) -> std::ops::Range<Account> {
        0..self.wire.ids.len() as Account
    }

    pub fn id(&self, account: Account) -> &AccountId {
        &self.wire.ids[account as usize]
    }

    pub fn account(&self, id: &AccountId) -> Option<Account> {
        self.wire.index.get(id).copied()
    }

    pub fn key(&self, account: Account) -> Key {
        self.setup.key(account)
    }

    pub fn now_ms(&self) -> u64 {
        self.now_ms
    }

    fn node(&self, account: Account) -> &Node {
        &self.shards[account as usize % SHARDS].nodes[account as usize / SHARDS]
    }

    fn node_mut(&mut self, account: Account) -> &mut Node {
        self.shards[account as usize % SHARDS].node(account)
    }

    pub fn peer(&self, account: Account) -> &Peer {
        &self.node(account).peer
    }

    fn with_peer<T>(&mut self, account: Account, act: impl FnOnce(&mut Peer, u64) -> T) -> T {
        let shard = &mut self.shards[account as usize % SHARDS];
        let node = shard.node(account);
        node.catch_up(self.wire.head, self.now_ms);
        let result = act(&mut node.peer, self.now_ms);
        shard.flush(&self.wire, self.now_ms, account);
        result
    }

    pub fn command(&mut self, account: Account, command: Command) -> Result<Reply, Refusal> {
        self.with_peer(account, |peer, now_ms| peer.command(now_ms, command))
    }

    /// As a wallet gives a command: an earlier attempt at it is taken up.
    pub fn try_command(&mut self, account: Account, command: Command) -> Result<Attempt, Refusal> {
        let tried = self
            .with_peer(account, |peer, now_ms| peer.try_command(now_ms, command, Repeat::TakeUp));
        tried.map(|(attempt, _)| attempt)
    }

    /// Hands a peer an input at once.
    pub fn tell(&mut self, account: Account, input: Input) {
        self.with_peer(account, |peer, now_ms| peer.handle(now_ms, input));
    }

    pub fn heartbeat(&mut self) {
        for account in self.accounts() {
            self.shards[0].post(self.now_ms + TICK_MS, account, Input::Heartbeat);
        }
    }

    fn deliver_mail(&mut self) {
        for sender in 0..SHARDS {
            for account in std::mem::take(&mut self.shards[sender].restarted) {
                self.announce_reach(account, Cause::Restart);
            }
            self.events.append(&mut self.shards[sender].events);
        }
        for sender in 0..SHARDS {
            if !std::mem::take(&mut self.shards[sender].has_mail) {
                continue;
            }
            for receiver in 0..SHARDS {
                while let Some((at_ms, batch)) = self.shards[sender].outboxes[receiver].pop_first()
                {
                    self.shards[receiver].due.entry(at_ms).or_default().push(batch);
                }
            }
        }
    }

    /// Runs for `limit_ms`, or until `done`. Returns whether it is.
    pub fn run_until(&mut self, limit_ms: u64, mut done: impl FnMut(&Self) -> bool) -> bool {
        let end_ms = (self.now_ms + limit_ms).next_multiple_of(TICK_MS);
        while self.now_ms < end_ms && !done(self) {
            self.deliver_mail();
            let due = self.shards.iter().filter_map(|shard| shard.due.keys().next().copied());
            let beat_ms = self
                .setup
                .faults
                .need_heartbeats()
                .then(|| (self.now_ms + 1).next_multiple_of(HEARTBEAT_MS));
            self.now_ms = due.chain(beat_ms).fold(end_ms, u64::min);
            self.run_tick();
            if beat_ms == Some(self.now_ms) {
                self.heartbeat();
            }
        }
        self.deliver_mail();
        done(self)
    }

    fn run_tick(&mut self) {
        let due = self.shards.iter().filter_map(|shard| shard.due.get(&self.now_ms));
        let inputs: usize = due.flatten().map(Vec::len).sum();
        let tick = |shard: &mut Shard| shard.run_tick(&self.wire, self.now_ms);
        // Waking threads costs more than a few inputs.
        if self.wire.ids.len() < 500 || inputs < 32 {
            self.shards.iter_mut().for_each(tick);
        } else {
            self.shards.par_iter_mut().with_max_len(1).for_each(tick);
        }
    }

    pub fn run_for(&mut self, duration_ms: u64) {
        self.run_until(duration_ms, |_| false);
    }

    /// Tells `account` and its neighbours whether they reach each other, as a transport would.
    fn announce_reach(&mut self, account: Account, cause: Cause) {
        for &neighbour in &self.neighbours[account as usize] {
            let input =
                if self.wire.connects(account, neighbour) { Input::Up } else { Input::Down };
            for (to, about) in [(account, neighbour), (neighbour, account)] {
                let about = self.wire.ids[about as usize].clone();
                self.shards[0].post(self.now_ms + TICK_MS, to, input(about.clone()));
                if cause == Cause::Restart && to == account {
                    self.shards[0].post(self.now_ms + TICK_MS, to, Input::Join(about));
                }
            }
        }
    }

    /// Shows `accounts` the last finalized block.
    pub fn show_chain(
        &mut self,
        chain: &mut dyn Chain,
        accounts: impl IntoIterator<Item = Account>,
    ) -> Result<(), String> {
        for account in accounts {
            let mut watched = self.peer(account).watched();
            // A hub has thousands of links, and in a plain run the chain changes them by deals only.
            if !self.setup.detailed {
                watched.links = self.peer(account).proposed_links().collect();
            }
            let sight = chain.sight(watched, self.wire.head.reading(self.now_ms))?;
            self.tell(account, Input::Chain(Box::new(sight)));
        }
        self.deliver_mail();
        let mut hashes = BTreeMap::new();
        let wanted: Vec<_> =
            self.events.extract_if(.., |(_, event)| matches!(event, Event::NeedBlock(_))).collect();
        for (account, event) in wanted {
            let Event::NeedBlock(number) = event else { continue };
            let hash = match hashes.entry(number) {
                Entry::Occupied(known) => *known.get(),
                Entry::Vacant(place) => *place.insert(chain.block_hash(number)?),
            };
            self.tell(account, Input::Block(number, hash));
        }
        Ok(())
    }
}
