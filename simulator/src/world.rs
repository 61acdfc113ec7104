//! All peers of a network, on one virtual clock.

use crate::{
    Account, Chain, Crash, Error, Faults, Network, Policies, Row, Tamper,
    faults::Conduct,
    seeded,
    shard::{Disk, Node, SHARDS, Shard, TICK_MS, Wire},
};
use ballast_primitives::*;
use ballast_protocol::{
    Command, Config, Event, Input, Key, Link, Meter, Peer, Reading, Refusal, Reply, Routing,
    wire::{Address, Message},
};
use rand::{Rng, seq::SliceRandom};
use rayon::prelude::*;
use std::sync::Arc;

/// Noon on 2026-01-01, so that no day ends during a run and no interest accrues.
pub(crate) const START_MS: u64 = 1_767_268_800_000;

const HEARTBEAT_MS: u64 = 5000;

/// How long the overlays get to settle after a change.
const SETTLE_MS: u64 = 5000;

#[derive(Clone, Copy, Debug, Default)]
pub struct Setup {
    pub seed: u64,
    pub routing: Routing,
    pub faults: Faults,
    /// An account that is never faulty or offline, such as the requestor.
    pub spared: Option<Account>,
    /// Gives each peer a disk to restart from, and records all that it receives.
    pub detailed: bool,
}

pub struct World {
    pub(crate) setup: Setup,
    pub(crate) wire: Wire,
    shards: Vec<Shard>,
    neighbours: Vec<Vec<Account>>,
    now_ms: u64,
    /// What peers have reported, for whoever wants to take it.
    pub events: Vec<(Account, Event)>,
}

fn key(seed: u64, account: Account) -> Key {
    Key::from_seed(&Digest::of((seed, "key", account)).0)
}

impl World {
    /// A peer for each account, which knows its own links only. None has sent anything yet.
    pub fn new(
        network: &Network,
        policies: &Policies,
        setup: Setup,
        chain: &mut dyn Chain,
    ) -> Result<Self, Error> {
        let (genesis, block) =
            (chain.genesis(), chain.observe(Vec::new(), Vec::new()).map_err(Error::Chain)?.block);
        let keys: Vec<_> =
            network.accounts().into_par_iter().map(|account| key(setup.seed, account)).collect();
        let ids: Vec<_> = keys.iter().map(Key::account).collect();
        let (rng, mut rows) = (&mut seeded(setup.seed, "links"), vec![Vec::new(); ids.len()]);
        for row in &network.rows {
            let secrets = [Nonce(rng.r#gen()), Nonce(rng.r#gen())];
            [row.borrower, row.lender]
                .into_iter()
                .for_each(|party| rows[party as usize].push((row, secrets)));
        }

        let id = |account: Account| ids[account as usize].clone();
        let node = |account: usize, rng: &mut rand_chacha::ChaCha12Rng| {
            let (mine, spared) = (&rows[account], setup.spared == Some(account as Account));
            let borrowers = mine
                .iter()
                .filter(|(row, _)| row.lender as usize == account)
                .map(|(row, _)| id(row.borrower));
            let conduct = match rng.gen_bool(setup.faults.faulty) {
                true if !spared => Conduct::any_fault(rng),
                false if !spared && setup.faults.censor => {
                    Conduct::Censors { borrowers: borrowers.collect(), packets: Default::default() }
                }
                _ => Conduct::Honest,
            };
            let Ok(mut policy) = policies
                .of(account as Account)
                .resolve(|account| Ok::<_, std::convert::Infallible>(id(account)));
            policy.borrower.take_if(|_| conduct.is_faulty());
            let config = Config {
                key: keys[account].clone(),
                genesis,
                block,
                reading: Reading::still(START_MS),
                routing: setup.routing,
                policy: Arc::new(policy),
                seed: rng.r#gen(),
            };
            let links = mine.iter().map(|&(row, [nonce, salt])| {
                let opening =
                    Opening { terms: row.terms(Day::from_unix_ms(START_MS)), salt, agreed_at: 0 };
                Link::new(
                    LinkKey { borrower: id(row.borrower), lender: id(row.lender), nonce },
                    opening,
                )
            });
            let disk = setup.detailed.then(|| {
                Box::new(Disk { config: config.clone(), records: Default::default(), crash: None })
            });
            let peer = Peer::with_links(config, START_MS, links);
            Node {
                peer,
                conduct,
                tamper: None,
                disk,
                received: setup.detailed.then(Vec::new),
                wake_ms: None,
            }
        };
        let shard = |first: usize| {
            let mut rng = seeded(setup.seed, ("shard", first as u32));
            Shard::new(
                (first..ids.len()).step_by(SHARDS).map(|account| node(account, &mut rng)).collect(),
                rng,
            )
        };
        let shards = (0..SHARDS).into_par_iter().map(shard).collect();
        let (index, zones) = (ids.iter().cloned().zip(0..).collect(), vec![Some(0); ids.len()]);
        let wire = Wire { ids, index, faults: setup.faults, zones };
        Ok(Self {
            setup,
            wire,
            shards,
            neighbours: network.neighbours(),
            now_ms: START_MS,
            events: Vec::new(),
        })
    }

    /// Builds the trees and the ring by messages. Peers join the ring in waves that double it.
    pub fn build_overlays(&mut self) {
        for account in self.accounts() {
            self.with_peer(account, |_, _| {});
        }
        let mut order: Vec<_> =
            self.accounts().filter(|_| self.setup.routing != Routing::Prefix).collect();
        let rng = &mut seeded(self.setup.seed, "joins");
        order.shuffle(rng);
        let mut members = 1;
        while members < order.len() {
            for &joiner in order.iter().skip(members).take(members) {
                let via = self.id(order[rng.gen_range(0..members)]).clone();
                self.tell(joiner, Input::Join(via));
            }
            self.run_for(SETTLE_MS);
            members *= 2;
        }
        self.run_for(SETTLE_MS);
    }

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
        key(self.setup.seed, account)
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

    pub fn messages(&self) -> u64 {
        self.shards.iter().map(|shard| shard.messages).sum()
    }

    pub fn meter(&self) -> Meter {
        self.accounts().map(|account| self.peer(account).meter()).sum()
    }

    /// The open links, as the parties on `side` have them.
    pub fn rows(&self, side: Side) -> Vec<Row> {
        let rows_of = |account| {
            let links = self.peer(account).links().filter(move |(_, link)| {
                link.is_open() && link.key.party(side) == self.id(account)
            });
            links.filter_map(|(_, Link { key, opening, .. })| {
                Some(Row::new(
                    self.account(&key.borrower)?,
                    self.account(&key.lender)?,
                    opening.terms,
                ))
            })
        };
        let mut rows: Vec<_> = self.accounts().flat_map(rows_of).collect();
        rows.sort_unstable();
        rows
    }

    fn with_peer<T>(&mut self, account: Account, act: impl FnOnce(&mut Peer, u64) -> T) -> T {
        let shard = &mut self.shards[account as usize % SHARDS];
        let result = act(&mut shard.node(account).peer, self.now_ms);
        shard.flush(&self.wire, self.now_ms, account);
        result
    }

    pub fn command(&mut self, account: Account, command: Command) -> Result<Reply, Refusal> {
        self.with_peer(account, |peer, now_ms| peer.command(now_ms, command))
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
                self.announce_reach(account, true);
            }
            self.events.append(&mut self.shards[sender].events);
        }
        for (sender, receiver) in
            (0..SHARDS).flat_map(|sender| (0..SHARDS).map(move |receiver| (sender, receiver)))
        {
            while let Some((at_ms, batch)) = self.shards[sender].outboxes[receiver].pop_first() {
                self.shards[receiver].due.entry(at_ms).or_default().push(batch);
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
            let (wire, now_ms) = (&self.wire, self.now_ms);
            // Waking threads costs more than a small network's tick.
            if wire.ids.len() < 500 {
                self.shards.iter_mut().for_each(|shard| shard.run_tick(wire, now_ms));
            } else {
                self.shards
                    .par_iter_mut()
                    .with_max_len(1)
                    .for_each(|shard| shard.run_tick(wire, now_ms));
            }
            if beat_ms == Some(now_ms) {
                self.heartbeat();
            }
        }
        self.deliver_mail();
        done(self)
    }

    pub fn run_for(&mut self, duration_ms: u64) {
        self.run_until(duration_ms, |_| false);
    }

    /// Tells `account` and its neighbours whether they reach each other, as a transport would.
    fn announce_reach(&mut self, account: Account, restarted: bool) {
        for &neighbour in &self.neighbours[account as usize] {
            let input =
                if self.wire.connects(account, neighbour) { Input::Up } else { Input::Down };
            for (to, about) in [(account, neighbour), (neighbour, account)] {
                let about = self.wire.ids[about as usize].clone();
                self.shards[0].post(self.now_ms + TICK_MS, to, input(about.clone()));
                if restarted && to == account {
                    self.shards[0].post(self.now_ms + TICK_MS, to, Input::Join(about));
                }
            }
        }
    }

    /// Moves accounts between zones. Accounts reach each other within one zone; None is offline.
    pub fn set_zones(&mut self, zone: impl Fn(Account) -> Option<u8>) {
        let moved: Vec<_> = self
            .accounts()
            .filter(|account| self.wire.zones[*account as usize] != zone(*account))
            .collect();
        moved.iter().for_each(|account| self.wire.zones[*account as usize] = zone(*account));
        moved.into_iter().for_each(|account| self.announce_reach(account, false));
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
                watched.links.clear();
            }
            let sight = chain.sight(watched, Reading::still(self.now_ms))?;
            self.tell(account, Input::Chain(Box::new(sight)));
        }
        self.deliver_mail();
        let mut hashes = std::collections::BTreeMap::new();
        let wanted: Vec<_> =
            self.events.extract_if(.., |(_, event)| matches!(event, Event::NeedBlock(_))).collect();
        for (account, event) in wanted {
            let Event::NeedBlock(number) = event else { continue };
            let hash = hashes.get(&number).copied().map_or_else(|| chain.block_hash(number), Ok)?;
            hashes.insert(number, hash);
            self.tell(account, Input::Block(number, hash));
        }
        Ok(())
    }

    /// An offer of `requestor` with its addresses and no terms.
    pub(crate) fn blank_offer(&mut self, requestor: Account) -> Offer {
        let whereabouts = self.node_mut(requestor).peer.whereabouts();
        Offer {
            requestor: self.id(requestor).clone(),
            nonce: Nonce::default(),
            amount: Amount::ZERO,
            currency: Currency::BAL,
            rate: Rate::ZERO,
            deadline_ms: 0,
            expiry: 0,
            key: [0; 32],
            addresses: whereabouts.addresses,
            position: whereabouts.position.map(u64::to_be_bytes),
        }
    }

    /// The hops that a response takes from one account to another, by each relay's first choice.
    pub fn hops(&mut self, from: Account, to: Account) -> Option<u32> {
        let target = self.node_mut(to).peer.whereabouts();
        let address = self.node_mut(from).peer.first_route(&target)?;
        self.hops_to(from, to, &address)
    }

    /// The same, for a given address of `to`.
    pub fn hops_to(&mut self, from: Account, to: Account, address: &Address) -> Option<u32> {
        let (target, mut at) = (self.id(to).clone(), from);
        for hops in 0..100 {
            if at == to {
                return Some(hops);
            }
            let next = self.node_mut(at).peer.next_hop(&target, address)?;
            at = self.account(&next).filter(|next| self.wire.connects(at, *next))?;
        }
        None
    }

    pub fn set_tamper(&mut self, account: Account, tamper: Option<Tamper>) {
        self.node_mut(account).tamper = tamper;
    }
}

/// These need [`Setup::detailed`].
impl World {
    /// Plans a crash, and returns the one that was planned and has not happened.
    pub fn plan_crash(&mut self, account: Account, crash: Option<Crash>) -> Option<Crash> {
        std::mem::replace(&mut self.node_mut(account).disk.as_mut()?.crash, crash)
    }

    pub fn received(&self, account: Account) -> &[Message] {
        self.node(account).received.as_deref().unwrap_or_default()
    }

    /// Copies a peer's disk. The function that it returns starts the peer again from that copy.
    pub fn back_up(&self, account: Account) -> impl FnOnce(&mut World) + use<> {
        let records = self.node(account).disk.as_ref().map(|disk| disk.records.clone());
        move |world| {
            let (now_ms, shard) = (world.now_ms, &mut world.shards[account as usize % SHARDS]);
            let seed = shard.rng.r#gen();
            shard
                .node(account)
                .disk
                .iter_mut()
                .zip(records)
                .for_each(|(disk, records)| disk.records = records);
            shard.node(account).restart(now_ms, seed);
            shard.restarted.push(account);
            shard.flush(&world.wire, now_ms, account);
        }
    }
}
