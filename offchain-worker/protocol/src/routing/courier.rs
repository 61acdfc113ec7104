//! Carries sealed bytes hop by hop, against signed receipts (the paper's find route phase).
//!
//! A peer tries its next choice when it gets no receipt, is told that the way is stuck, or is not
//! shown the key to the packet's lock in time. With no choice left it says so to the peer before it,
//! which backtracks in turn.

use super::{
    overlays::Overlays,
    parcel::{Dispatch, Heading, Parcel},
};
use crate::{
    context::{Context, Timer},
    quota::{Holder, Quota},
    recent::Recent,
    wire::{Address, Allowance, HopMessage, MAX_HOPS, Packet, Sealed, Whereabouts},
};
use ballast_primitives::{AccountId, Digest, Evidence, Hop, LogEntry, Receipt, RequestId, Signed};
use rand::seq::SliceRandom;
use std::sync::Arc;

const MAX_DETOURS: u8 = 6;

const RECEIPT_MS: u64 = 300;

/// How long a relay waits for the key, for each contact that is closer to the receiver. Those get
/// fewer along the way, so the relay just before a fault is the first to act.
const KEY_MS: u64 = 150;

/// How long a packet may take. With a lock, relays go round faults by themselves.
const TRIP_MS: u64 = 1500;
const LOCKED_TRIP_MS: u64 = 5000;

/// What the courier has for the parts above it.
pub(crate) enum Carried {
    Delivery(Delivery),
    /// The sender of the message says that it has a parcel of this peer.
    Acknowledged {
        request: RequestId,
        hops_left: u8,
    },
}

/// A packet that is for this peer. Its last relay waits for [`Delivery::confirm`].
pub(crate) struct Delivery {
    relay: Holder,
    packet: Arc<Packet>,
    digest: Digest,
    hops_left: u8,
}

impl Delivery {
    pub fn relay(&self) -> &Holder {
        &self.relay
    }

    pub fn request(&self) -> RequestId {
        self.packet.request
    }

    pub fn sealed(&self) -> &Sealed {
        &self.packet.sealed
    }

    /// Tells the parcel's sender, whom only its content names, that it can stop.
    pub fn acknowledge(&self, cx: &mut Context, sender: &AccountId) {
        let request = self.packet.request;
        cx.send(sender, HopMessage::Acknowledged { request, hops_left: self.hops_left });
    }

    /// Tells the last relay, with the key to the packet's lock if the content was any good.
    pub fn confirm(self, cx: &mut Context, key: Option<Digest>) {
        let key = key.filter(|_| self.packet.lock.is_some()).map(Box::new);
        cx.send(&self.relay.account, HopMessage::Arrived { packet: self.digest, key });
    }
}

/// Where a packet came from.
enum Source {
    Own,
    Peer(AccountId),
}

/// A packet at this peer.
struct Visit {
    packet: Arc<Packet>,
    source: Source,
    allowance: Allowance,
    heading: Heading,
    tried: Vec<AccountId>,
    /// How many next hops there were to choose from.
    choices: usize,
    /// What this peer's receipt says.
    told: Option<Hop>,
    /// From the last of `tried`.
    receipt: Option<Signed<Receipt>>,
    key: Option<Box<Digest>>,
    is_audited: bool,
}

impl Visit {
    fn new(packet: Arc<Packet>, source: Source, allowance: Allowance, heading: Heading) -> Self {
        Self {
            packet,
            source,
            allowance,
            heading,
            tried: Vec::new(),
            choices: 0,
            told: None,
            receipt: None,
            key: None,
            is_audited: false,
        }
    }

    fn came_from(&self, account: &AccountId) -> bool {
        matches!(&self.source, Source::Peer(before) if before == account)
    }

    fn tell_source(&self, cx: &mut Context, message: HopMessage) {
        if let Source::Peer(before) = &self.source {
            cx.send(before, message);
        }
    }

    /// The next hops that are left, the best first. Each choice but the first costs a detour.
    fn next_hops(&mut self, cx: &mut Context, overlays: &mut Overlays) -> Vec<AccountId> {
        let cost = u8::from(!self.tried.is_empty());
        if self.allowance.hops == 0 || self.allowance.detours < cost {
            return Vec::new();
        }
        self.allowance.detours -= cost;
        let mut hops = match (self.heading, &self.packet.address) {
            (Heading::Closer, address) => overlays.toward(&self.packet.requestor, address),
            (Heading::Anywhere, Address::Prefix(_)) => overlays.tree_contacts(),
            (Heading::Anywhere, Address::Chord(_)) => overlays.ring_contacts(),
        };
        if self.heading == Heading::Anywhere {
            hops.shuffle(cx.rng());
        }
        self.choices = hops.len();
        hops.retain(|next| !self.tried.contains(next) && !self.came_from(next));
        hops
    }

    /// Asks the next relay for its log, if that gave a receipt. Returns the receipt.
    fn audit(&mut self, cx: &mut Context) -> Option<Signed<Receipt>> {
        self.is_audited = true;
        let receipt = self.receipt.clone()?;
        let hop = &receipt.body.0;
        cx.send(&hop.relay, HopMessage::Audit(hop.packet));
        Some(receipt)
    }
}

#[derive(Default)]
pub(crate) struct Courier {
    /// One relay can bring nearly all packets, so it gives way only when the room is full.
    visits: Quota<Digest, Visit, 16_384, 16_384>,
    /// A relay's local standing: how often it was silent of late.
    strikes: Recent<AccountId, u8, 1024>,
}

impl Courier {
    /// Sends `parcel` by its next route. Returns how long that may take, unless it has given up.
    pub fn send(
        &mut self,
        cx: &mut Context,
        overlays: &mut Overlays,
        parcel: &mut Parcel,
        target: &Whereabouts,
    ) -> Option<u64> {
        let routes = overlays.routes(target);
        let Dispatch { packet, digest, hops, heading, to_audit } = parcel.dispatch(cx, &routes)?;
        if let Some(lost) = to_audit {
            self.on_lost(cx, lost);
        }
        let trip_ms = if packet.lock.is_some() { LOCKED_TRIP_MS } else { TRIP_MS };
        let allowance = Allowance { hops, detours: MAX_DETOURS };
        let visit = Visit::new(packet, Source::Own, allowance, heading);
        self.carry(cx, overlays, Holder::owner(cx.me()), digest, visit);
        Some(trip_ms)
    }

    /// `is_awaited` tells whether anybody still waits for the packets of a request.
    pub fn receive(
        &mut self,
        cx: &mut Context,
        overlays: &mut Overlays,
        sender: Holder,
        message: HopMessage,
        is_awaited: impl FnOnce(&RequestId) -> bool,
    ) -> Option<Carried> {
        let from = &sender.account;
        match message {
            HopMessage::Forward { packet, allowance } if packet.requestor == *cx.me() => {
                let digest = Digest::of(&packet);
                let delivery =
                    Delivery { relay: sender, packet, digest, hops_left: allowance.hops };
                return Some(Carried::Delivery(delivery));
            }
            HopMessage::Acknowledged { request, hops_left } => {
                return Some(Carried::Acknowledged { request, hops_left });
            }
            HopMessage::Forward { packet, allowance } => {
                self.relay(cx, overlays, sender, packet, allowance)
            }
            HopMessage::Receipt(receipt) => self.on_receipt(cx, from, *receipt, is_awaited),
            HopMessage::Arrived { packet, key } => self.on_arrived(cx, from, packet, key),
            HopMessage::Stuck(packet) => self.on_stuck(cx, overlays, from, packet),
            HopMessage::Audit(packet) => self.on_audit(cx, from, packet),
            HopMessage::Log(log) => self.on_log(cx, from, *log),
        }
        None
    }

    /// When [`Timer::Receipt`] is due.
    pub fn on_silence(&mut self, cx: &mut Context, overlays: &mut Overlays, packet: Digest) {
        let Some(visit) = self.visits.get(&packet) else { return };
        let Some(silent) = visit.tried.last() else { return };
        self.strike(silent.clone());
        self.pass_on(cx, overlays, packet);
    }

    fn strike(&mut self, relay: AccountId) {
        let strikes = self.strikes.get(&relay).copied().unwrap_or_default();
        self.strikes.insert(relay, strikes.saturating_add(1));
    }

    /// The visit of `packet`, if it was last passed to `next` and is not known to have arrived.
    fn passed_to(&mut self, packet: &Digest, next: &AccountId) -> Option<&mut Visit> {
        let visit = self.visits.get_mut(packet)?;
        (visit.tried.last() == Some(next) && visit.key.is_none()).then_some(visit)
    }

    fn relay(
        &mut self,
        cx: &mut Context,
        overlays: &mut Overlays,
        sender: Holder,
        packet: Arc<Packet>,
        allowance: Allowance,
    ) {
        let digest = Digest::of(&packet);
        let from = &sender.account;
        match self.visits.get(&digest) {
            Some(Visit { key: key @ Some(_), .. }) => {
                cx.send(from, HopMessage::Arrived { packet: digest, key: key.clone() })
            }
            // A copy of the message.
            Some(visit) if visit.came_from(from) => {}
            Some(_) => cx.send(from, HopMessage::Stuck(digest)),
            None => {
                let allowance = Allowance {
                    hops: allowance.hops.min(MAX_HOPS),
                    detours: allowance.detours.min(MAX_DETOURS),
                };
                let source = Source::Peer(from.clone());
                let visit = Visit::new(packet, source, allowance, Heading::Closer);
                self.carry(cx, overlays, sender, digest, visit);
            }
        }
    }

    fn carry(
        &mut self,
        cx: &mut Context,
        overlays: &mut Overlays,
        holder: Holder,
        packet: Digest,
        visit: Visit,
    ) {
        if let Some((forgotten, _)) = self.visits.insert(holder, packet, visit) {
            cx.cancel(Timer::Receipt(forgotten));
        }
        self.pass_on(cx, overlays, packet);
    }

    /// Sends `packet` to the best next hop that is left, or says that it is stuck.
    fn pass_on(&mut self, cx: &mut Context, overlays: &mut Overlays, packet: Digest) {
        cx.cancel(Timer::Receipt(packet));
        let Some(visit) = self.visits.get_mut(&packet) else { return };
        let strikes = |relay: &AccountId| self.strikes.get(relay).copied().unwrap_or_default();
        let Some(next) = visit.next_hops(cx, overlays).into_iter().min_by_key(strikes) else {
            visit.tell_source(cx, HopMessage::Stuck(packet));
            return;
        };
        if let (Source::Peer(before), None) = (&visit.source, &visit.told) {
            let hop = Hop {
                packet,
                visit: cx.nonce(),
                from: before.clone(),
                relay: cx.me().clone(),
                next: next.clone(),
            };
            let receipt = cx.sign(Receipt(hop.clone()));
            cx.send(before, HopMessage::Receipt(Box::new(receipt)));
            visit.told = Some(hop);
        }
        let allowance = Allowance { hops: visit.allowance.hops - 1, ..visit.allowance };
        cx.send(&next, HopMessage::Forward { packet: visit.packet.clone(), allowance });
        cx.wake(Timer::Receipt(packet), RECEIPT_MS);
        visit.tried.push(next);
        visit.receipt = None;
    }

    fn on_receipt(
        &mut self,
        cx: &mut Context,
        from: &AccountId,
        receipt: Signed<Receipt>,
        is_awaited: impl FnOnce(&RequestId) -> bool,
    ) {
        let hop = &receipt.body.0;
        let Some(visit) = self.passed_to(&hop.packet, from) else { return };
        let is_due = visit.receipt.is_none() && hop.relay == *from && hop.from == *cx.me();
        if !is_due || !cx.verify(&receipt) {
            return;
        }
        if visit.packet.lock.is_some() && is_awaited(&visit.packet.request) {
            let key_ms = KEY_MS * visit.choices.min(32) as u64;
            cx.wake(Timer::Receipt(hop.packet), RECEIPT_MS + key_ms);
        } else {
            cx.cancel(Timer::Receipt(hop.packet));
        }
        visit.receipt = Some(receipt);
    }

    fn on_arrived(
        &mut self,
        cx: &mut Context,
        from: &AccountId,
        packet: Digest,
        key: Option<Box<Digest>>,
    ) {
        let Some(visit) = self.visits.get_mut(&packet) else { return };
        if !visit.tried.contains(from) {
            return;
        }
        let unlocks = key.is_some() && key.as_ref().map(Digest::of) == visit.packet.lock;
        if !unlocks && *from != visit.packet.requestor {
            return;
        }
        cx.cancel(Timer::Receipt(packet));
        if unlocks && visit.key.is_none() {
            visit.key = key.clone();
            visit.tell_source(cx, HopMessage::Arrived { packet, key });
        }
        self.strikes.remove(from);
    }

    fn on_stuck(
        &mut self,
        cx: &mut Context,
        overlays: &mut Overlays,
        from: &AccountId,
        packet: Digest,
    ) {
        if self.passed_to(&packet, from).is_some() {
            self.pass_on(cx, overlays, packet);
        }
    }

    /// This peer's own packet was never acknowledged: asks the first relay for its log.
    fn on_lost(&mut self, cx: &mut Context, packet: Digest) {
        let Some(visit) = self.visits.get_mut(&packet) else { return };
        let Some(receipt) = visit.audit(cx) else { return };
        self.strike(receipt.body.0.relay.clone());
        cx.accuse(Evidence::Silence { receipt });
    }

    /// Answers an audit once, and passes it down the packet's way.
    fn on_audit(&mut self, cx: &mut Context, asker: &AccountId, packet: Digest) {
        let Some(visit) = self.visits.get_mut(&packet) else { return };
        let Some(hop) = visit.told.clone() else { return };
        if visit.is_audited || hop.from != *asker {
            return;
        }
        let log = cx.sign(LogEntry(hop));
        cx.send(asker, HopMessage::Log(Box::new(log)));
        visit.audit(cx);
    }

    fn on_log(&mut self, cx: &mut Context, from: &AccountId, log: Signed<LogEntry>) {
        let Some(visit) = self.passed_to(&log.body.0.packet, from) else { return };
        let Some(receipt) = visit.receipt.clone() else { return };
        if receipt.body.0 != log.body.0 {
            cx.accuse(Evidence::FalseLog { receipt, log });
        }
    }
}

#[cfg(test)]
mod tests;
