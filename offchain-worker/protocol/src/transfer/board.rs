//! All that requestors have told everybody, as far as it has reached this peer.

use crate::{
    context::Context,
    routing::Broadcast,
    wire::{Advert, Cutoff},
};
use ballast_primitives::{AccountId, Offer, RequestId};

#[derive(Default)]
pub(crate) struct Board {
    pub offers: Broadcast<Offer>,
    pub cutoffs: Broadcast<Cutoff>,
    pub adverts: Broadcast<Advert>,
}

impl Board {
    /// Tells somebody who was out of reach what it may have missed.
    pub fn mention(&self, cx: &mut Context, to: &AccountId) {
        self.cutoffs.mention(cx, to);
        self.offers.mention(cx, to);
        self.adverts.mention(cx, to);
    }

    /// Whether the requestor has said that it has enough, and wants no response with this turn.
    pub fn is_cut_off(&self, request: RequestId, turn_ms: u64) -> bool {
        self.cutoffs.get(&request).is_some_and(|cutoff| cutoff.body.last_turn_ms < turn_ms)
    }

    /// Of the offers that stand at `time_ms`.
    pub fn standing(&self, time_ms: u64) -> impl Iterator<Item = &Advert> {
        let adverts = self.adverts.open(time_ms).map(|signed| &signed.body);
        adverts.filter(move |advert| advert.stands(time_ms))
    }

    pub fn advert(&self, offer: RequestId, time_ms: u64) -> Option<&Advert> {
        Some(&self.adverts.latest_of(offer)?.body).filter(|advert| advert.stands(time_ms))
    }
}
