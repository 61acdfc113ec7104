//! The spanning trees and the ring, as one map.

use super::{atlas::Near, chord::Ring, overlay::Overlay, prefix::Trees};
use crate::{
    context::Context,
    store::{Durable, Record, Stored, Table, TableId},
    wire::{Address, Addresses, Contact, Path, RingMessage, TreeMessage, Ways, Whereabouts},
};
use ballast_primitives::{AccountId, BlockHash, BlockNumber};
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};

/// The overlays that a peer takes part in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Routing {
    Prefix,
    Chord,
    /// Offers go over both. A response goes by prefix, and then by Chord.
    #[default]
    Auto,
}

impl std::str::FromStr for Routing {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let all = [Self::Prefix, Self::Chord, Self::Auto];
        all.into_iter()
            .find(|routing| routing.to_string() == text)
            .ok_or("expected prefix, chord or auto")
    }
}

impl std::fmt::Display for Routing {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// The block that gives this peer its place on the ring.
#[derive(Encode, Decode)]
pub(crate) struct Anchor(BlockNumber);

impl Stored for Anchor {
    const TABLE: TableId = TableId::Anchor;

    type Key = ();
}

pub(crate) struct Overlays {
    trees: Trees,
    ring: Ring,
    /// One row at most. With none, the anchor is the genesis.
    anchor: Table<Anchor>,
}

impl Overlays {
    /// `neighbours` names an account once for each open link with it.
    pub fn new(
        cx: &mut Context,
        routing: Routing,
        neighbours: Vec<AccountId>,
        anchor: Table<Anchor>,
    ) -> Self {
        let block = anchor.get(&()).map_or(0, |anchor| anchor.0);
        Self {
            trees: Trees::new(cx, routing != Routing::Chord, neighbours),
            ring: Ring::new(cx, routing != Routing::Prefix, block),
            anchor,
        }
    }

    pub fn on_tree_message(&mut self, cx: &mut Context, from: &AccountId, message: TreeMessage) {
        self.trees.receive(cx, from, message);
    }

    pub fn on_ring_message(&mut self, cx: &mut Context, from: &AccountId, message: RingMessage) {
        self.ring.receive(cx, from, message);
    }

    /// When [`Timer::Announce`](crate::context::Timer::Announce) is due.
    pub fn announce(&mut self, cx: &mut Context) {
        self.trees.announce(cx);
    }

    pub fn heartbeat(&mut self, cx: &mut Context) {
        self.trees.heartbeat(cx);
        self.ring.heartbeat(cx);
        // A neighbour can be on another ring, after a partition or a start. This merges the two.
        if self.ring.is_searching()
            && let Some(neighbour) = self.trees.any_neighbour(cx)
        {
            self.ring.join(cx, &neighbour);
        }
    }

    pub fn lost(&mut self, cx: &mut Context, account: &AccountId) {
        self.trees.lost(cx, account);
        self.ring.lost(cx, account);
    }

    pub fn regained(&mut self, cx: &mut Context, account: &AccountId) {
        self.trees.regained(cx, account);
        if self.trees.is_in_reach(account) {
            self.ring.stir();
        }
    }

    /// An account is a neighbour until each link that was added is removed.
    pub fn add_link(&mut self, cx: &mut Context, with: &AccountId) {
        self.trees.add_link(cx, with);
        // It may be on another ring, and a calm one seldom looks.
        self.ring.join(cx, with);
    }

    pub fn remove_link(&mut self, cx: &mut Context, with: &AccountId) {
        self.trees.remove_link(cx, with);
    }

    /// Joins the ring that `via` is on.
    pub fn join(&mut self, cx: &mut Context, via: &AccountId) {
        self.ring.join(cx, via);
    }

    /// Takes the place on the ring that the block `anchor` gives, from now on.
    pub fn move_to(&mut self, cx: &mut Context, anchor: BlockNumber) {
        self.anchor.insert((), Anchor(anchor));
        self.ring.move_to(cx, anchor);
    }

    pub fn learn_block(&mut self, cx: &mut Context, number: BlockNumber, hash: BlockHash) {
        self.ring.learn_block(cx, number, hash);
    }

    pub fn neighbours(&self) -> impl Iterator<Item = &AccountId> {
        self.trees.neighbours()
    }

    pub fn coordinates(&self) -> &[Path] {
        self.trees.paths()
    }

    /// Its place on the ring, and its successors.
    pub fn ring(&self) -> Option<(&Contact, &[Contact])> {
        Some((self.ring.me()?, self.ring.successors()))
    }

    /// A rough count of the network's accounts.
    pub fn accounts(&self) -> u64 {
        self.ring.members().unwrap_or_else(|| self.trees.accounts())
    }

    /// The overlays that this peer takes part in, for a notice of its own.
    pub fn ways(&self) -> Ways {
        Ways {
            floods_links: self.trees.is_enabled(),
            ring_start: self.ring.me().map(|me| me.position),
        }
    }

    /// How packets get here. No two calls give return addresses that look alike.
    pub fn whereabouts(&self, cx: &mut Context) -> Whereabouts {
        Whereabouts {
            addresses: self.trees.return_addresses(cx, None),
            position: self.ring.me().map(|me| me.position),
        }
    }

    /// Fresh addresses that lead here by the trees, or else through the neighbour `door`.
    pub fn addresses(&self, cx: &mut Context, door: Option<&AccountId>) -> Addresses {
        self.trees.return_addresses(cx, door)
    }

    /// The neighbours that are worth a try for `addresses`, also if they are no closer, and the
    /// `favourites` too.
    pub fn near(&mut self, addresses: &Addresses, favourites: &[AccountId]) -> Vec<Near> {
        self.trees.atlas().near(addresses, favourites)
    }

    /// The neighbours through which a way may lead elsewhere than below this peer.
    pub fn crossings(&mut self) -> impl Iterator<Item = &AccountId> {
        self.trees.atlas().crossings()
    }

    /// The neighbours in reach, the best connected first, each with whether a way leads on from it.
    pub fn by_rank(&self) -> Vec<(&AccountId, bool)> {
        self.trees.by_rank()
    }

    /// Whether `account` is a neighbour that is not known to be out of reach.
    pub fn is_in_reach(&self, account: &AccountId) -> bool {
        self.trees.is_in_reach(account)
    }

    /// The ways to `target` in the order to try them: the best tree, the ring, and the other trees
    /// with the ring in between.
    pub fn routes(&mut self, target: &Whereabouts) -> Vec<Address> {
        let trees = self.trees.rank(&target.addresses).into_iter().cloned().map(Address::Prefix);
        let position = target.position.filter(|_| self.ring.me().is_some());
        match position.map(Address::Chord) {
            None => trees.collect(),
            Some(ring) if trees.len() == 0 => vec![ring],
            Some(ring) => trees.flat_map(|tree| [tree, ring.clone()]).collect(),
        }
    }

    /// Those that are closer to `target`, which gave `address`, the best first.
    pub fn toward(&mut self, target: &AccountId, address: &Address) -> Vec<AccountId> {
        match address {
            Address::Prefix(address) => self.trees.toward(target, address),
            Address::Chord(position) => self.ring.toward(target, position),
        }
    }

    /// The neighbours that are in reach, if this peer takes part in the trees.
    pub(super) fn tree_contacts(&self) -> Vec<AccountId> {
        self.trees.contacts()
    }

    pub(super) fn ring_contacts(&self) -> Vec<AccountId> {
        self.ring.contacts()
    }

    /// The first `count`.
    pub(super) fn successors(&self, count: usize) -> Vec<AccountId> {
        self.ring.successors().iter().take(count).map(|next| next.account.clone()).collect()
    }

    /// Splits the ring up to `until` among the fingers: each gets the stretch up to the next.
    pub(super) fn fan_out(&self, until: u64) -> Vec<(AccountId, u64)> {
        self.ring.fan_out(until)
    }
}

impl Durable for Overlays {
    fn has_changes(&self) -> bool {
        self.anchor.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.anchor.changes()
    }

    fn mark_stored(&mut self) {
        self.anchor.mark_stored();
    }
}

#[cfg(test)]
mod tests;
