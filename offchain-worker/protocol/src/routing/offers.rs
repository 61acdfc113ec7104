//! The offer broadcast.
//!
//! An offer floods over links and fans out over fingers, and is repeated to whoever does not
//! acknowledge it. A relay can acknowledge and then drop, so peers also tell all their ring
//! contacts what they have, and those who lack it ask.

use crate::{
    Peer, Quota,
    context::{Context, Purpose, RETRY_MS, Timer},
    recent::Recent,
    wire::{MAX_WINDOW_MS, OfferMessage, Vouched},
};
use ballast_primitives::{AccountId, Digest, Evidence, Offer, Relayed, RequestId, Signed};
use std::{collections::BTreeMap, sync::Arc};

/// How far a requestor's time may be ahead.
const SKEW_MS: u64 = 60_000;

/// From strangers, and as many from neighbours.
const MAX_LIVE: usize = 1024;
const MAX_PER_SENDER: usize = 64;
const MAX_PER_REQUESTOR: usize = 8;
const REPEATS: u8 = 4;

/// How long the sender of a forgery is not listened to.
const MUTE_MS: u64 = 60_000;

struct Live {
    offer: Arc<Signed<Offer>>,
    /// Signed when first needed, so a peer with nobody to tell signs nothing.
    vouched: Option<Arc<Vouched>>,
    /// Who has not acknowledged it, and any stretch of the ring that was theirs.
    silent: BTreeMap<AccountId, Option<u64>>,
    fanned_out: bool,
    repeats: u8,
}

#[derive(Default)]
pub(crate) struct Offers {
    live: Quota<RequestId, Live, MAX_LIVE, MAX_PER_SENDER>,
    muted_until: Recent<AccountId, u64, 1024>,
}

impl Offers {
    pub fn is_open(&self, request: &RequestId, time_ms: u64) -> bool {
        self.live.get(request).is_some_and(|live| live.offer.body.deadline_ms > time_ms)
    }
}

impl Peer {
    /// The offers of others whose deadline has not passed.
    pub fn offers(&self, now_ms: u64) -> impl Iterator<Item = &Arc<Signed<Offer>>> {
        let time_ms = self.time_ms(now_ms);
        let offers = self.offers.live.values().map(|live| &live.offer);
        offers.filter(move |offer| {
            offer.body.deadline_ms > time_ms && offer.body.requestor != self.cx.me
        })
    }

    pub(crate) fn on_offer_message(&mut self, from: AccountId, message: OfferMessage) {
        if let OfferMessage::Push { vouched, .. } = &message {
            self.hear_witness(&from, &vouched.offer.body);
        }
        self.cx.purpose = Purpose::Offers;
        match message {
            OfferMessage::Push { vouched, until } => self.on_push(from, &vouched, until),
            OfferMessage::Got(request) => {
                _ = self.offers.live.get_mut(&request).map(|live| live.silent.remove(&from))
            }
            OfferMessage::Have(request) if self.offers.live.get(&request).is_some() => {}
            OfferMessage::Have(request) => self.cx.send(&from, OfferMessage::Want(request)),
            OfferMessage::Want(request) => self.answer_want(request, &from),
        }
    }

    /// An old lender asks its borrower after the deadline, when the offer may no longer be live.
    fn answer_want(&mut self, request: RequestId, asker: &AccountId) {
        let is_live =
            |offer| self.offers.live.get(&request).is_some_and(|live| live.offer == offer);
        match self.offer_taken_from(request, asker).cloned() {
            Some(offer) if !is_live(offer.clone()) => {
                let vouched = vouch(&mut self.cx, &offer);
                self.cx.send(asker, OfferMessage::Push { vouched, until: None });
            }
            _ => self.push(request, asker, None),
        }
    }

    /// Whether its requestor signed `offer`, and this peer knows no other under its id.
    pub(crate) fn is_genuine(&mut self, offer: &Arc<Signed<Offer>>) -> bool {
        match self.offers.live.get(&offer.body.request()) {
            Some(live) => live.offer.body == offer.body,
            None => self.cx.verify(offer),
        }
    }

    /// Tells somebody who was out of reach what it may have missed.
    pub(crate) fn mention_offers(&mut self, to: &AccountId) {
        for (request, live) in self.offers.live.iter() {
            if live.offer.body.deadline_ms > self.cx.time_ms() {
                self.cx.send(to, OfferMessage::Have(*request));
            }
        }
    }

    fn on_push(&mut self, from: AccountId, vouched: &Vouched, until: Option<u64>) {
        let (offer, now_ms) = (&vouched.offer, self.cx.now_ms);
        let (request, deadline_ms) = (offer.body.request(), offer.body.deadline_ms);
        let left_ms = deadline_ms.saturating_sub(self.cx.time_ms());
        let in_time = (1..=MAX_WINDOW_MS + SKEW_MS).contains(&left_ms);
        if !in_time || self.offers.muted_until.get(&from).is_some_and(|until| now_ms < *until) {
            return;
        }
        self.cx.send(&from, OfferMessage::Got(request));
        // A borrower that passed on a second offer under one id would mislead its old lender.
        if self.cx.barred.contains(&offer.body.requestor) || self.has_taken_another(&offer.body) {
            return;
        }
        let known = self.offers.live.get(&request).map(|live| live.offer == *offer);
        if known != Some(true) {
            if known.is_none() && !self.has_room(&from, &offer.body.requestor) {
                return;
            }
            let genuine = self.cx.verify(offer);
            if !genuine {
                let body = Relayed { offer: Digest::of(offer), relay: from.clone() };
                let relayed = Signed { body, signature: vouched.signature.clone() };
                self.cx.accuse(Evidence::ForgedOffer { relayed, offer: (**offer).clone() });
                self.offers.muted_until.insert(from, now_ms + MUTE_MS);
                return;
            }
            // A requestor that signs two offers under one id gets no further with the second.
            if known.is_some() {
                return;
            }
            self.spread(request, offer.clone(), from);
            self.consider_offer(request, offer);
        }
        until.inspect(|until| self.fan_out(request, *until));
    }

    fn has_room(&mut self, sender: &AccountId, requestor: &AccountId) -> bool {
        let live = &mut self.offers.live;
        live.retain(|live| live.offer.body.deadline_ms > self.cx.time_ms());
        // An offer that was pushed out would come back and be spread again, so none is.
        live.has_room(&self.partners.holder(sender))
            && live.values().filter(|live| live.offer.body.requestor == *requestor).count()
                < MAX_PER_REQUESTOR
    }

    /// Broadcasts this peer's own offer.
    pub(crate) fn broadcast(&mut self, request: RequestId, offer: Arc<Signed<Offer>>) {
        self.offers.live.retain(|live| live.offer.body.deadline_ms > self.cx.time_ms());
        let position = offer.body.position;
        self.spread(request, offer, self.cx.me.clone());
        position.inspect(|position| self.fan_out(request, u64::from_be_bytes(*position)));
    }

    fn spread(&mut self, request: RequestId, offer: Arc<Signed<Offer>>, sender: AccountId) {
        let mut neighbours = self.overlays.tree_contacts();
        neighbours.retain(|neighbour| *neighbour != sender && !offer.body.addresses.is_empty());
        if !neighbours.is_empty() || offer.body.position.is_some() {
            self.cx.wake(Timer::Spread(request), RETRY_MS);
        }
        let silent = neighbours.iter().map(|neighbour| (neighbour.clone(), None)).collect();
        let live = Live { offer, vouched: None, silent, fanned_out: false, repeats: 0 };
        self.offers.live.insert(self.holder(&sender), request, live);
        neighbours.iter().for_each(|neighbour| self.push(request, neighbour, None));
    }

    fn fan_out(&mut self, request: RequestId, until: u64) {
        let Some(live) = self.offers.live.get_mut(&request) else { return };
        if !std::mem::replace(&mut live.fanned_out, true) {
            let stretches = self.overlays.fan_out(until);
            live.silent
                .extend(stretches.iter().map(|(finger, until)| (finger.clone(), Some(*until))));
            stretches.iter().for_each(|(finger, until)| self.push(request, finger, Some(*until)));
            self.cx.wake_by(Timer::Spread(request), RETRY_MS);
        }
    }

    fn push(&mut self, request: RequestId, to: &AccountId, until: Option<u64>) {
        let Some(Live { offer, vouched, .. }) = self.offers.live.get_mut(&request) else { return };
        let vouched = vouched.get_or_insert_with(|| vouch(&mut self.cx, offer));
        self.cx.send(to, OfferMessage::Push { vouched: vouched.clone(), until });
    }

    pub(crate) fn spread_again(&mut self, request: RequestId) {
        self.cx.purpose = Purpose::Offers;
        let Some(live) = self.offers.live.get_mut(&request).filter(|live| live.repeats < REPEATS)
        else {
            return;
        };
        live.repeats += 1;
        if live.repeats == 1 && live.offer.body.position.is_some() {
            self.overlays
                .ring_contacts()
                .iter()
                .for_each(|contact| self.cx.send(contact, OfferMessage::Have(request)));
        }
        for (account, until) in live.silent.clone() {
            self.push(request, &account, until);
            self.cx.wake_by(Timer::Spread(request), RETRY_MS);
        }
    }
}

fn vouch(cx: &mut Context, offer: &Arc<Signed<Offer>>) -> Arc<Vouched> {
    let relayed = cx.sign(Relayed { offer: Digest::of(offer), relay: cx.me.clone() });
    Arc::new(Vouched { offer: offer.clone(), signature: relayed.signature })
}
