//! From a network to peers that know their own links, and to the overlays between them.

use super::{START_MS, World};
use crate::{
    Account, Chain, Error, Faults, Network, Policies, Row,
    faults::Conduct,
    seeded,
    shard::{Disk, Head, Node, SHARDS, Shard, Truce, Wire},
};
use ballast_primitives::{
    AccountId, BlockHash, BlockNumber, Day, Digest, LinkKey, Nonce, Opening, Side, Terms,
};
use ballast_protocol::{Barrier, Checked, Config, Cover, Input, Key, Link, Peer, Reading, Routing};
use rand::{Rng, seq::SliceRandom};
use rand_chacha::ChaCha12Rng;
use rayon::prelude::*;
use std::{collections::HashSet, convert::Infallible, sync::Arc};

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
    /// Has one peer check the signature of an offer for all. That changes only the time that a run takes.
    pub shares_checks: bool,
}

impl Setup {
    /// For a run that is after figures of money, with no faults. The trees reach everybody on a network
    /// that is in one piece, and are much quicker to build than the ring.
    pub fn for_study(network: &Network, seed: u64) -> Self {
        let routing = if network.is_in_one_piece() { Routing::Prefix } else { Routing::Auto };
        Self { seed, routing, shares_checks: true, ..Self::default() }
    }

    pub(super) fn key(&self, account: Account) -> Key {
        Key::from_seed(&Digest::of((self.seed, "key", account)).0)
    }
}

/// A row, with the secrets that both its parties have.
#[derive(Clone, Copy)]
struct Agreed<'a> {
    row: &'a Row,
    nonce: Nonce,
    salt: Nonce,
}

impl<'a> Agreed<'a> {
    fn draw(row: &'a Row, rng: &mut ChaCha12Rng) -> Self {
        Self { row, nonce: Nonce(rng.r#gen()), salt: Nonce(rng.r#gen()) }
    }
}

/// All that peers are made from. Each list is by account.
struct Founding<'a> {
    setup: Setup,
    network: &'a Network,
    policies: &'a Policies,
    genesis: BlockHash,
    block: BlockNumber,
    keys: Vec<Key>,
    ids: Vec<AccountId>,
    links: Vec<Vec<Agreed<'a>>>,
    checked: Option<Checked>,
}

fn agree_on_links(network: &Network, seed: u64) -> Vec<Vec<Agreed<'_>>> {
    let rng = &mut seeded(seed, "links");
    let mut links = vec![Vec::new(); network.accounts().len()];
    for row in &network.rows {
        let agreed = Agreed::draw(row, rng);
        links[row.borrower as usize].push(agreed);
        links[row.lender as usize].push(agreed);
    }
    links
}

impl Founding<'_> {
    fn id(&self, account: Account) -> AccountId {
        self.ids[account as usize].clone()
    }

    fn shard(&self, first: usize) -> Shard {
        let mut rng = seeded(self.setup.seed, ("shard", first as u32));
        let accounts = (first..self.ids.len()).step_by(SHARDS);
        let nodes = accounts.map(|account| self.node(account as Account, &mut rng)).collect();
        Shard::new(nodes, rng)
    }

    fn node(&self, account: Account, rng: &mut ChaCha12Rng) -> Node {
        let conduct = self.conduct(account, rng);
        let named = self.policies.of(account);
        let Ok(mut policy) = named.resolve(|other| Ok::<_, Infallible>(self.id(other)));
        if conduct.is_faulty() {
            policy.borrower = None;
        }
        let config = Config {
            key: self.keys[account as usize].clone(),
            genesis: self.genesis,
            block: self.block,
            reading: Reading::still(START_MS),
            cover: Cover::Tokens,
            routing: self.setup.routing,
            policy: Arc::new(policy),
            seed: rng.r#gen(),
        };
        let disk = self.setup.detailed.then(|| {
            Box::new(Disk { config: config.clone(), records: Default::default(), crash: None })
        });
        let links = self.links[account as usize].iter().map(|agreed| self.link(*agreed));
        let mut peer = Peer::with_links(config, START_MS, links);
        if let Some(checked) = &self.checked {
            peer.share_checks(checked.clone());
        }
        self.set_barriers(account, &mut peer);
        Node {
            peer,
            conduct,
            tamper: None,
            disk,
            received: self.setup.detailed.then(Vec::new),
            wake_ms: None,
            epoch: 0,
        }
    }

    fn set_barriers(&self, account: Account, peer: &mut Peer) {
        for Agreed { row, .. } in &self.links[account as usize] {
            let neighbour = if row.borrower == account { row.lender } else { row.borrower };
            let barrier = self.network.barrier(account, neighbour, row.currency);
            if barrier != Barrier::default() {
                peer.set_barrier(self.id(neighbour), row.currency, barrier);
            }
        }
    }

    fn conduct(&self, account: Account, rng: &mut ChaCha12Rng) -> Conduct {
        let is_faulty = rng.gen_bool(self.setup.faults.faulty);
        if self.setup.spared == Some(account) {
            Conduct::Honest
        } else if is_faulty {
            Conduct::any_fault(rng)
        } else if self.setup.faults.censor {
            let rows = self.links[account as usize].iter().map(|agreed| agreed.row);
            let borrowers =
                rows.filter(|row| row.lender == account).map(|row| self.id(row.borrower));
            Conduct::Censors { borrowers: borrowers.collect(), packets: Default::default() }
        } else {
            Conduct::Honest
        }
    }

    fn link(&self, Agreed { row, nonce, salt }: Agreed) -> Link {
        let key = LinkKey { borrower: self.id(row.borrower), lender: self.id(row.lender), nonce };
        let terms = row.terms(Day::from_unix_ms(START_MS));
        Link::new(key, Opening { terms, salt, agreed_at: 0 })
    }
}

impl World {
    /// A peer for each account, which knows its own links only. None has sent anything yet.
    pub fn new(
        network: &Network,
        policies: &Policies,
        setup: Setup,
        chain: &mut dyn Chain,
    ) -> Result<Self, Error> {
        let keys: Vec<_> =
            network.accounts().into_par_iter().map(|account| setup.key(account)).collect();
        let founding = Founding {
            setup,
            network,
            policies,
            genesis: chain.genesis(),
            block: chain.observe(Vec::new(), Vec::new()).map_err(Error::Chain)?.block,
            ids: keys.iter().map(Key::account).collect(),
            keys,
            links: agree_on_links(network, setup.seed),
            checked: setup.shares_checks.then(Checked::default),
        };
        let shards = (0..SHARDS).into_par_iter().map(|first| founding.shard(first)).collect();
        let wire = Wire {
            index: founding.ids.iter().cloned().zip(0..).collect(),
            zones: vec![Some(0); founding.ids.len()],
            ids: founding.ids,
            faults: setup.faults,
            truce: Truce::None,
            head: Head::default(),
        };
        let neighbours = network.neighbours();
        Ok(Self { setup, wire, shards, neighbours, now_ms: START_MS, events: Vec::new() })
    }

    /// `network`, which this world was made from, as it is now. Links that have opened since come last.
    pub fn now(&self, network: &Network) -> Network {
        let rng = &mut seeded(self.setup.seed, "links");
        let mut founded = HashSet::new();
        let mut rows = Vec::new();
        for row in &network.rows {
            let nonce = Agreed::draw(row, rng).nonce;
            let borrower = self.id(row.borrower).clone();
            let id = LinkKey { borrower, lender: self.id(row.lender).clone(), nonce }.id();
            founded.insert(id);
            if let Some(link) = self.peer(row.borrower).link(id).filter(|link| link.is_open()) {
                let Terms { limit, owed, .. } = link.terms();
                rows.push(Row { limit, owed, ..*row });
            }
        }
        rows.extend(self.rows_where(Side::Borrower, |id| !founded.contains(&id)));
        let mut after = network.clone();
        after.rows = rows;
        after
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
}
