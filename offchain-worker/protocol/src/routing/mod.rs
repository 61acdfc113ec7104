//! Gets offers to everybody, and responses back to the requestor.

mod address;
mod chord;
mod courier;
mod offers;
mod prefix;

pub(crate) use {courier::Courier, offers::Offers};

use crate::{
    Peer,
    context::Context,
    wire::{Address, Contact},
};
use ballast_primitives::{AccountId, BlockNumber, Offer};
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

/// What prefix embedding and Chord have in common.
pub(crate) trait Overlay {
    type Message;
    type Address;

    fn receive(&mut self, cx: &mut Context, from: &AccountId, message: Self::Message);

    fn heartbeat(&mut self, cx: &mut Context);

    fn lost(&mut self, cx: &mut Context, account: &AccountId);

    /// Everybody that it can send to.
    fn contacts(&self) -> Vec<AccountId>;

    /// Those that are closer to `target`, which gave `address`, the best first.
    fn toward(&mut self, target: &AccountId, address: &Self::Address) -> Vec<AccountId>;
}

pub(crate) struct Overlays {
    pub trees: prefix::Trees,
    pub ring: chord::Ring,
}

impl Overlays {
    pub fn new(
        cx: &mut Context,
        routing: Routing,
        neighbours: Vec<AccountId>,
        anchor: BlockNumber,
    ) -> Self {
        Self {
            trees: prefix::Trees::new(cx, routing != Routing::Chord, neighbours),
            ring: chord::Ring::new(cx, routing != Routing::Prefix, anchor),
        }
    }

    pub fn heartbeat(&mut self, cx: &mut Context) {
        self.trees.heartbeat(cx);
        self.ring.heartbeat(cx);
        // A neighbour can be on another ring, after a partition or a start. This merges the two.
        if let Some(neighbour) = self.trees.any_neighbour(cx) {
            self.ring.join(cx, &neighbour);
        }
    }

    pub fn lost(&mut self, cx: &mut Context, account: &AccountId) {
        self.trees.lost(cx, account);
        self.ring.lost(cx, account);
    }

    pub fn toward(&mut self, target: &AccountId, address: &Address) -> Vec<AccountId> {
        match address {
            Address::Prefix(address) => self.trees.toward(target, address),
            Address::Chord(position) => self.ring.toward(target, position),
        }
    }

    pub fn contacts(&self, address: &Address) -> Vec<AccountId> {
        match address {
            Address::Prefix(_) => self.trees.contacts(),
            Address::Chord(_) => self.ring.contacts(),
        }
    }

    /// The ways to the requestor of `offer` in the order to try them: the best tree, the ring,
    /// and the other trees with the ring in between.
    pub fn routes(&mut self, offer: &Offer) -> Vec<Address> {
        let trees = self.trees.rank(&offer.addresses).into_iter().cloned().map(Address::Prefix);
        let position = offer.position.filter(|_| self.ring.me().is_some());
        match position.map(|position| Address::Chord(u64::from_be_bytes(position))) {
            None => trees.collect(),
            Some(ring) if trees.len() == 0 => vec![ring],
            Some(ring) => trees.flat_map(|tree| [tree, ring.clone()]).collect(),
        }
    }

    /// Fills in how responses to `offer` get here.
    pub fn address(&self, cx: &mut Context, offer: &mut Offer) {
        offer.addresses = self.trees.return_addresses(cx);
        offer.position = self.ring.me().map(|me| me.position.to_be_bytes());
    }
}

/// Routing state, for whoever measures or checks an overlay.
impl Peer {
    /// The other parties of its open links, and of temporary ones.
    pub fn neighbours(&self) -> impl Iterator<Item = &AccountId> {
        self.overlays.trees.neighbours()
    }

    pub fn coordinates(&self) -> &[crate::wire::Path] {
        self.overlays.trees.paths()
    }

    /// Its place on the ring, and its successors.
    pub fn ring(&self) -> Option<(&Contact, &[Contact])> {
        Some((self.overlays.ring.me()?, self.overlays.ring.successors()))
    }

    /// Fills in this peer's addresses, as it does for an offer of its own.
    pub fn address(&mut self, offer: &mut Offer) {
        self.overlays.address(&mut self.cx, offer);
    }

    /// The address that a response to `offer` would go to first.
    pub fn first_route(&mut self, offer: &Offer) -> Option<Address> {
        self.overlays.routes(offer).into_iter().next()
    }

    pub fn next_hop(&mut self, target: &AccountId, address: &Address) -> Option<AccountId> {
        self.overlays.toward(target, address).into_iter().next()
    }
}
