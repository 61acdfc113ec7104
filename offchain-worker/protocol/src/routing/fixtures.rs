//! Overlays that have settled, for the tests of what goes over them.

use super::{
    overlays::{Overlays, Routing},
    parcel::Parcel,
};
use crate::{
    context::Context,
    fixtures::{account, context, sent},
    store::Table,
    wire::{Message, Sealed, Whereabouts},
};
use ballast_primitives::{AccountId, BoundedVec, Digest, RequestId};

/// What it takes opening a [`parcel`] to know.
pub const KEY: Digest = Digest([7; 32]);

/// Its bytes mean nothing, and no key opens them.
pub fn parcel(cx: &mut Context, to: u8) -> Parcel {
    let sealed = Sealed { sender: [0; 32], ciphertext: BoundedVec::truncate_from(vec![1, 2, 3]) };
    Parcel::new(cx, RequestId([1; 32]), account(to), sealed, KEY)
}

/// The trees of a party that has heard from none of its `neighbours`. It can reach those.
pub fn overlays(cx: &mut Context, neighbours: &[u8]) -> Overlays {
    let neighbours = neighbours.iter().copied().map(account).collect();
    Overlays::new(cx, Routing::Prefix, neighbours, Table::default())
}

/// By the number of each party.
pub struct Map(Vec<(Context, Overlays)>);

impl Map {
    pub fn new(routing: Routing, links: &[(u8, u8)]) -> Self {
        let last = links.iter().map(|(one, other)| *one.max(other)).max().unwrap();
        let mut map = Self(Vec::new());
        for me in 0..=last {
            let both_ways = links.iter().flat_map(|&(one, other)| [(one, other), (other, one)]);
            let mine = both_ways.filter(|(one, _)| *one == me);
            let neighbours = mine.map(|(_, other)| account(other)).collect();
            let mut cx = context(me);
            let overlays = Overlays::new(&mut cx, routing, neighbours, Table::default());
            map.0.push((cx, overlays));
        }
        for _ in 0..=2 * last {
            for (cx, overlays) in &mut map.0 {
                overlays.heartbeat(cx);
            }
            while map.deliver() {}
        }
        map
    }

    /// Returns whether there was any mail.
    pub fn deliver(&mut self) -> bool {
        let mut had_mail = false;
        for sender in 0..self.0.len() {
            let from = self.0[sender].0.me().clone();
            for (to, message) in sent(&mut self.0[sender].0) {
                had_mail = true;
                let (cx, overlays) = self.party(self.number_of(&to));
                match message {
                    Message::Tree(message) => overlays.on_tree_message(cx, &from, message),
                    Message::Ring(message) => overlays.on_ring_message(cx, &from, message),
                    other => panic!("an overlay sent {other:?}"),
                }
            }
        }
        had_mail
    }

    pub fn number_of(&self, account: &AccountId) -> u8 {
        self.0.iter().position(|(cx, _)| cx.me() == account).unwrap() as u8
    }

    pub fn party(&mut self, number: u8) -> (&mut Context, &mut Overlays) {
        let (cx, overlays) = &mut self.0[usize::from(number)];
        (cx, overlays)
    }

    pub fn overlays(&mut self, number: u8) -> &mut Overlays {
        self.party(number).1
    }

    pub fn whereabouts(&mut self, number: u8) -> Whereabouts {
        let (cx, overlays) = self.party(number);
        overlays.whereabouts(cx)
    }
}
