//! Gets a signed notice to everybody (the paper's broadcast of `BT`).
//!
//! A notice floods over links and fans out over fingers, and is repeated to whoever does not
//! acknowledge it. A relay can acknowledge and then drop, so each peer also tells its next successors
//! what it has, and those who lack it ask. One that had to ask tells all its ring contacts, because it
//! is unlikely to be the only one that was left out.

use super::overlays::Overlays;
use crate::{
    context::{Context, RETRY_MS, Timer},
    map::Map,
    quota::{Holder, Quota},
    recent::Recent,
    wire::{Advert, Cutoff, Label, Message, Notice, OfferMessage, Vouched, Ways},
};
use ballast_primitives::{AccountId, Digest, Offer, Relayed, RequestId, Signed};
use std::sync::Arc;

/// How far an author's time may be ahead.
const SKEW_MS: u64 = 60_000;

/// From strangers, and as many from neighbours.
const MAX_LIVE: usize = 1024;
const MAX_PER_SENDER: usize = 64;
const MAX_PER_AUTHOR: usize = 8;
const REPEATS: u8 = 4;
/// How many successors a peer tells of a notice that it did not have to ask for.
const TOLD: usize = 2;

/// The editions of a series may come a few at once, and then one in so many milliseconds. Each is a
/// broadcast, and no honest round is quicker.
const EDITION_BURST: u64 = 4;
const EDITION_MS: u64 = 2000;

/// How long the sender of a forgery is not listened to.
const MUTE_MS: u64 = 60_000;

/// What came of a notice that another peer pushed.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Pushed {
    /// It is genuine, and on its way to others.
    New,
    /// It is known, late, unwanted, or past a quota.
    Ignored,
    /// Its author did not sign it.
    Forged,
}

/// What differs from one kind of notice to another.
pub(crate) trait Spread: Notice + Sized {
    fn timer(id: RequestId) -> Timer;

    fn vouch(cx: &mut Context, notice: &Signed<Self>) -> Self::Voucher;
}

impl Spread for Offer {
    fn timer(id: RequestId) -> Timer {
        Timer::Spread(id)
    }

    fn vouch(cx: &mut Context, notice: &Signed<Self>) -> Self::Voucher {
        cx.sign(Relayed { offer: Digest::of(notice), relay: cx.me().clone() }).signature
    }
}

impl Spread for Cutoff {
    fn timer(id: RequestId) -> Timer {
        Timer::SpreadCutoff(id)
    }

    fn vouch(_: &mut Context, _: &Signed<Self>) {}
}

impl Spread for Advert {
    fn timer(id: RequestId) -> Timer {
        Timer::SpreadAdvert(id)
    }

    fn vouch(_: &mut Context, _: &Signed<Self>) {}
}

struct Live<N: Notice> {
    notice: Arc<Signed<N>>,
    label: Label,
    /// Signed when first needed, so a peer with nobody to tell signs nothing.
    vouched: Option<Arc<Vouched<N>>>,
    /// Who has not acknowledged it, and any stretch of the ring that was theirs.
    silent: Map<AccountId, Option<u64>>,
    has_fanned_out: bool,
    /// Whether no peer had pushed it when this one asked for it.
    was_missed: bool,
    repeats: u8,
    /// On the driver's clock: when its series would have got this far at the steady pace.
    paced_ms: u64,
}

impl<N: Notice> Live<N> {
    fn is_of_series(&self, label: Label) -> bool {
        label.series.is_some() && self.label.series == label.series
    }
}

pub(crate) struct Broadcast<N: Notice> {
    live: Quota<RequestId, Live<N>, MAX_LIVE, MAX_PER_SENDER>,
    muted_until: Recent<AccountId, u64, 1024>,
    /// The last notice that this peer asked for.
    asked_for: Option<RequestId>,
}

impl<N: Notice> Default for Broadcast<N> {
    fn default() -> Self {
        Self { live: Quota::default(), muted_until: Recent::default(), asked_for: None }
    }
}

impl<N: Spread> Broadcast<N>
where
    OfferMessage<N>: Into<Message>,
{
    /// The notices whose deadline is after `time_ms`.
    pub fn open(&self, time_ms: u64) -> impl Iterator<Item = &Arc<Signed<N>>> {
        let open = self.live.values().filter(move |live| live.label.deadline_ms > time_ms);
        open.map(|live| &live.notice)
    }

    /// Also if its deadline has just passed.
    pub fn get(&self, id: &RequestId) -> Option<&Arc<Signed<N>>> {
        self.live.get(id).map(|live| &live.notice)
    }

    pub fn latest_of(&self, series: RequestId) -> Option<&Arc<Signed<N>>> {
        self.live.values().find(|live| live.label.series == Some(series)).map(|live| &live.notice)
    }

    pub fn is_open(&self, id: &RequestId, time_ms: u64) -> bool {
        self.live.get(id).is_some_and(|live| live.label.deadline_ms > time_ms)
    }

    /// Whether its author signed `notice`, and this peer knows no other under its id.
    pub fn is_genuine(&self, cx: &mut Context, notice: &Signed<N>) -> bool {
        match self.live.get(&notice.body.label().id) {
            Some(live) => live.notice.body == notice.body,
            None => cx.verify(notice),
        }
    }

    /// Broadcasts a notice of this peer.
    pub fn publish(&mut self, cx: &mut Context, overlays: &Overlays, notice: Arc<Signed<N>>) {
        let label = notice.body.label();
        self.forget_ended(cx);
        self.flood(cx, overlays, Holder::owner(cx.me()), notice, label);
        if let Some(start) = label.ways.ring_start {
            self.fan_out(cx, overlays, label.id, start);
        }
    }

    /// Sends a live notice to `account`, and again until that acknowledges it.
    pub fn invite(&mut self, cx: &mut Context, id: RequestId, account: &AccountId) {
        if let Some(live) = self.live.get_mut(&id) {
            live.silent.insert(account.clone(), None);
            self.push(cx, id, account, None);
            cx.wake_by(N::timer(id), RETRY_MS);
        }
    }

    /// A notice that is not `wanted` is acknowledged, and goes no further.
    pub fn on_push(
        &mut self,
        cx: &mut Context,
        overlays: &Overlays,
        sender: Holder,
        vouched: &Vouched<N>,
        until: Option<u64>,
        wanted: impl FnOnce(RequestId) -> bool,
    ) -> Pushed {
        let notice = &vouched.offer;
        let label = notice.body.label();
        let left_ms = label.deadline_ms.saturating_sub(cx.time_ms());
        let is_in_time = (1..=N::LIFE_MS + SKEW_MS).contains(&left_ms);
        let is_muted = self.muted_until.get(&sender.account).is_some_and(|end| cx.now_ms() < *end);
        if !is_in_time || is_muted {
            return Pushed::Ignored;
        }
        cx.send(&sender.account, OfferMessage::<N>::Got(label.id));
        if cx.is_barred(notice.body.author()) || !wanted(label.id) {
            return Pushed::Ignored;
        }

        let known = self.live.get(&label.id);
        let is_known = known.is_some();
        let is_copy = known.is_some_and(|live| live.notice == *notice);
        if !is_known && !self.has_room(cx, &sender, notice.body.author(), label) {
            return Pushed::Ignored;
        }
        if !is_copy && !cx.verify_notice(notice) {
            self.muted_until.insert(sender.account, cx.now_ms() + MUTE_MS);
            return Pushed::Forged;
        }
        // An author that signs two notices under one id gets no further with the second.
        if is_known && !is_copy {
            return Pushed::Ignored;
        }

        if !is_known {
            self.flood(cx, overlays, sender, notice.clone(), label);
        }
        if let Some(until) = until.filter(|_| label.ways != Ways::NONE) {
            self.fan_out(cx, overlays, label.id, until);
        }
        if is_known { Pushed::Ignored } else { Pushed::New }
    }

    /// Takes any message of the broadcast. Returns the notice, if that is new.
    pub fn receive(
        &mut self,
        cx: &mut Context,
        overlays: &Overlays,
        sender: Holder,
        message: OfferMessage<N>,
    ) -> Option<Arc<Signed<N>>> {
        match message {
            OfferMessage::Push { vouched, until } => {
                let pushed = self.on_push(cx, overlays, sender, &vouched, until, |_| true);
                return (pushed == Pushed::New).then(|| vouched.offer.clone());
            }
            OfferMessage::Got(id) => self.on_got(&sender.account, id),
            OfferMessage::Have(id) => self.on_have(cx, &sender.account, id),
            OfferMessage::Want(id) => self.on_want(cx, &sender.account, id),
        }
        None
    }

    pub fn on_got(&mut self, from: &AccountId, id: RequestId) {
        if let Some(live) = self.live.get_mut(&id) {
            live.silent.remove(from);
        }
    }

    pub fn on_have(&mut self, cx: &mut Context, from: &AccountId, id: RequestId) {
        if self.live.get(&id).is_none() {
            self.asked_for = Some(id);
            cx.send(from, OfferMessage::<N>::Want(id));
        }
    }

    pub fn on_want(&mut self, cx: &mut Context, from: &AccountId, id: RequestId) {
        self.push(cx, id, from, None);
    }

    /// Sends `notice` to one peer, also if it is no longer live.
    pub fn show(&mut self, cx: &mut Context, to: &AccountId, notice: &Arc<Signed<N>>) {
        let id = notice.body.label().id;
        if self.live.get(&id).is_some_and(|live| live.notice == *notice) {
            self.push(cx, id, to, None);
        } else {
            let vouched = vouch(cx, notice);
            cx.send(to, OfferMessage::Push { vouched, until: None });
        }
    }

    /// Tells somebody who was out of reach what it may have missed.
    pub fn mention(&self, cx: &mut Context, to: &AccountId) {
        for live in self.live.values() {
            if live.label.deadline_ms > cx.time_ms() && live.label.ways != Ways::NONE {
                cx.send(to, OfferMessage::<N>::Have(live.label.id));
            }
        }
    }

    /// When its [timer](Spread::timer) is due.
    pub fn repeat(&mut self, cx: &mut Context, overlays: &Overlays, id: RequestId) {
        let Some(live) = self.live.get_mut(&id) else { return };
        if live.repeats >= REPEATS {
            return;
        }
        live.repeats += 1;
        if live.repeats == 1 && live.label.ways.ring_start.is_some() {
            let contacts =
                if live.was_missed { overlays.ring_contacts() } else { overlays.successors(TOLD) };
            for contact in contacts {
                cx.send(&contact, OfferMessage::<N>::Have(id));
            }
        }
        for (account, until) in live.silent.clone().iter() {
            self.push(cx, id, account, *until);
            cx.wake_by(N::timer(id), RETRY_MS);
        }
    }

    fn forget_ended(&mut self, cx: &Context) {
        self.live.retain(|live| live.label.deadline_ms > cx.time_ms());
    }

    /// A notice that was pushed out would come back and be spread again, so none is.
    fn has_room(
        &mut self,
        cx: &Context,
        sender: &Holder,
        author: &AccountId,
        label: Label,
    ) -> bool {
        self.forget_ended(cx);
        if let Some(present) = self.live.values().find(|live| live.is_of_series(label)) {
            let is_too_fast = present.paced_ms >= cx.now_ms() + EDITION_BURST * EDITION_MS;
            return present.label.deadline_ms < label.deadline_ms && !is_too_fast;
        }
        let by_author = self.live.values().filter(|live| live.notice.body.author() == author);
        self.live.has_room(sender) && by_author.count() < MAX_PER_AUTHOR
    }

    /// Keeps a new notice, and passes it to all neighbours but its sender.
    fn flood(
        &mut self,
        cx: &mut Context,
        overlays: &Overlays,
        sender: Holder,
        notice: Arc<Signed<N>>,
        label: Label,
    ) {
        let Ways { floods_links, ring_start } = label.ways;
        let mut neighbours = if floods_links { overlays.tree_contacts() } else { Vec::new() };
        neighbours.retain(|neighbour| *neighbour != sender.account);
        if !neighbours.is_empty() || ring_start.is_some() {
            cx.wake(N::timer(label.id), RETRY_MS);
        }
        let earlier = self.live.iter().find(|(_, live)| live.is_of_series(label));
        let paced_ms = earlier.map_or(0, |(_, live)| live.paced_ms).max(cx.now_ms()) + EDITION_MS;
        let earlier = earlier.map(|(id, _)| *id);
        let live = Live {
            notice,
            label,
            vouched: None,
            silent: neighbours.iter().map(|neighbour| (neighbour.clone(), None)).collect(),
            has_fanned_out: false,
            was_missed: self.asked_for == Some(label.id),
            repeats: 0,
            paced_ms,
        };
        // It takes the place of an earlier one in that one's quota, so it pushes out no other.
        let holder = earlier.and_then(|id| self.live.holder_of(&id).cloned()).unwrap_or(sender);
        if let Some(id) = earlier {
            self.live.remove(&id);
        }
        self.live.insert(holder, label.id, live);
        for neighbour in &neighbours {
            self.push(cx, label.id, neighbour, None);
        }
    }

    /// Passes a notice on over the fingers, once.
    fn fan_out(&mut self, cx: &mut Context, overlays: &Overlays, id: RequestId, until: u64) {
        let Some(live) = self.live.get_mut(&id) else { return };
        if live.has_fanned_out {
            return;
        }
        live.has_fanned_out = true;
        let stretches = overlays.fan_out(until);
        for (finger, until) in &stretches {
            live.silent.insert(finger.clone(), Some(*until));
        }
        for (finger, until) in &stretches {
            self.push(cx, id, finger, Some(*until));
        }
        cx.wake_by(N::timer(id), RETRY_MS);
    }

    fn push(&mut self, cx: &mut Context, id: RequestId, to: &AccountId, until: Option<u64>) {
        let Some(Live { notice, vouched, .. }) = self.live.get_mut(&id) else { return };
        let vouched = vouched.get_or_insert_with(|| vouch(cx, notice)).clone();
        cx.send(to, OfferMessage::Push { vouched, until });
    }
}

fn vouch<N: Spread>(cx: &mut Context, notice: &Arc<Signed<N>>) -> Arc<Vouched<N>> {
    Arc::new(Vouched { offer: notice.clone(), signature: N::vouch(cx, notice) })
}

#[cfg(test)]
mod tests;
