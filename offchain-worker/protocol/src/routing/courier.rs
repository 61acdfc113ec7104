//! Carries sealed responses hop by hop, against signed receipts.
//!
//! A peer tries its next choice when it gets no receipt, is told that the way is stuck, or is not
//! shown the key to the packet's lock in time. With no choice left it says so to the peer before it,
//! which backtracks in turn.

use crate::{
    Peer, Quota,
    context::{Purpose, Timer},
    recent::Recent,
    wire::{Address, Allowance, HopMessage, Packet},
};
use ballast_primitives::{AccountId, Digest, Evidence, Hop, LogEntry, Receipt, Signed};
use rand::seq::SliceRandom;
use std::sync::Arc;

const RECEIPT_MS: u64 = 300;

/// How long a relay waits for the key, for each contact that is closer to the requestor. Those get
/// fewer along the way, so the relay just before a fault is the first to act.
const KEY_MS: u64 = 150;

const MOST: Allowance = Allowance { hops: 96, detours: 6 };

/// A packet at this peer.
struct Visit {
    packet: Arc<Packet>,
    /// None at the borrower.
    from: Option<AccountId>,
    allowance: Allowance,
    /// Whether to set out in any direction, away from whoever failed an earlier attempt.
    anywhere: bool,
    tried: Vec<AccountId>,
    /// How many next hops there were to choose from.
    choices: usize,
    /// What this peer's receipt says.
    told: Option<Hop>,
    /// From the last of `tried`.
    receipt: Option<Signed<Receipt>>,
    key: Option<Box<Digest>>,
    audited: bool,
}

#[derive(Default)]
pub(crate) struct Courier {
    /// One relay can bring nearly all packets, so it gives way only when the room is full.
    visits: Quota<Digest, Visit, 16_384, 16_384>,
    /// A relay's local standing: how often it was silent of late.
    strikes: Recent<AccountId, u8, 1024>,
}

impl Courier {
    fn strikes(&self, relay: &AccountId) -> u8 {
        self.strikes.get(relay).copied().unwrap_or_default()
    }

    fn strike(&mut self, relay: AccountId) {
        self.strikes.insert(relay.clone(), self.strikes(&relay).saturating_add(1));
    }

    /// The visit of `packet`, if it was last passed to `next` and is not known to have arrived.
    fn passed_to(&mut self, packet: &Digest, next: &AccountId) -> Option<&mut Visit> {
        self.visits
            .get_mut(packet)
            .filter(|visit| visit.tried.last() == Some(next) && visit.key.is_none())
    }
}

impl Peer {
    pub(crate) fn on_hop_message(&mut self, from: AccountId, message: HopMessage) {
        self.cx.purpose = Purpose::Responses;
        match message {
            HopMessage::Forward { packet, allowance } => self.on_forward(from, packet, allowance),
            HopMessage::Receipt(receipt) => self.on_receipt(&from, *receipt),
            HopMessage::Arrived { packet, key } => self.on_arrived(&from, packet, key),
            HopMessage::Stuck(packet) if self.courier.passed_to(&packet, &from).is_some() => {
                self.pass_on(packet)
            }
            HopMessage::Stuck(_) => {}
            HopMessage::Audit(packet) => self.show_log(&from, packet),
            HopMessage::Log(log) => {
                let receipt = self
                    .courier
                    .passed_to(&log.body.0.packet, &from)
                    .and_then(|visit| visit.receipt.clone());
                if let Some(receipt) = receipt.filter(|receipt| receipt.body.0 != log.body.0) {
                    self.cx.accuse(Evidence::FalseLog { receipt, log: *log });
                }
            }
            HopMessage::Acknowledged { request, hops_left } => {
                self.on_acknowledged(&from, request, hops_left)
            }
        }
    }

    fn on_forward(&mut self, from: AccountId, packet: Arc<Packet>, allowance: Allowance) {
        let digest = Digest::of(&packet);
        if packet.requestor == self.cx.me {
            let key =
                self.on_response(&from, &packet, allowance.hops).filter(|_| packet.lock.is_some());
            return self
                .cx
                .send(&from, HopMessage::Arrived { packet: digest, key: key.map(Box::new) });
        }
        match self.courier.visits.get(&digest) {
            Some(Visit { key: key @ Some(_), .. }) => {
                self.cx.send(&from, HopMessage::Arrived { packet: digest, key: key.clone() })
            }
            // A copy of the message.
            Some(visit) if visit.from.as_ref() == Some(&from) => {}
            Some(_) => self.cx.send(&from, HopMessage::Stuck(digest)),
            None => {
                let (hops, detours) =
                    (allowance.hops.min(MOST.hops), allowance.detours.min(MOST.detours));
                self.carry(digest, packet, Some(from), Allowance { hops, detours }, false);
            }
        }
    }

    /// Sends this peer's own packet.
    pub(crate) fn send_packet(
        &mut self,
        digest: Digest,
        packet: Arc<Packet>,
        hops: u8,
        anywhere: bool,
    ) {
        self.carry(digest, packet, None, Allowance { hops, ..MOST }, anywhere);
    }

    fn carry(
        &mut self,
        digest: Digest,
        packet: Arc<Packet>,
        from: Option<AccountId>,
        allowance: Allowance,
        anywhere: bool,
    ) {
        let holder = self.holder(from.as_ref().unwrap_or(&self.cx.me));
        let (tried, choices, told, receipt, key, audited) = Default::default();
        let visit = Visit {
            packet,
            from,
            allowance,
            anywhere,
            tried,
            choices,
            told,
            receipt,
            key,
            audited,
        };
        if let Some((forgotten, _)) = self.courier.visits.insert(holder, digest, visit) {
            self.cx.cancel(Timer::Receipt(forgotten));
        }
        self.pass_on(digest);
    }

    fn choose_next(&mut self, digest: &Digest) -> Option<AccountId> {
        let visit = self.courier.visits.get_mut(digest).filter(|visit| visit.allowance.hops > 0)?;
        visit.allowance.detours =
            visit.allowance.detours.checked_sub(u8::from(!visit.tried.is_empty()))?;
        let Packet { requestor, address, .. } = &*visit.packet;
        let mut choices = if visit.anywhere {
            match address {
                Address::Prefix(_) => self.overlays.tree_contacts(),
                Address::Chord(_) => self.overlays.ring_contacts(),
            }
        } else {
            self.overlays.toward(requestor, address)
        };
        if visit.anywhere {
            choices.shuffle(&mut self.cx.rng);
        }
        visit.choices = choices.len();
        choices.retain(|next| !visit.tried.contains(next) && visit.from.as_ref() != Some(next));
        choices.into_iter().min_by_key(|next| self.courier.strikes(next))
    }

    fn pass_on(&mut self, digest: Digest) {
        self.cx.cancel(Timer::Receipt(digest));
        let next = self.choose_next(&digest);
        let Some(visit) = self.courier.visits.get_mut(&digest) else { return };
        let Some(next) = next else {
            return visit
                .from
                .iter()
                .for_each(|from| self.cx.send(from, HopMessage::Stuck(digest)));
        };
        if let (Some(from), None) = (&visit.from, &visit.told) {
            let (relay, next) = (self.cx.me.clone(), next.clone());
            let hop =
                Hop { packet: digest, visit: self.cx.nonce(), from: from.clone(), relay, next };
            let receipt = self.cx.sign(Receipt(visit.told.insert(hop).clone()));
            self.cx.send(from, HopMessage::Receipt(Box::new(receipt)));
        }
        let allowance = Allowance { hops: visit.allowance.hops - 1, ..visit.allowance };
        self.cx.send(&next, HopMessage::Forward { packet: visit.packet.clone(), allowance });
        self.cx.wake(Timer::Receipt(digest), RECEIPT_MS);
        visit.tried.push(next);
        visit.receipt = None;
    }

    fn on_receipt(&mut self, from: &AccountId, receipt: Signed<Receipt>) {
        let hop = &receipt.body.0;
        let Some(visit) =
            self.courier.passed_to(&hop.packet, from).filter(|visit| visit.receipt.is_none())
        else {
            return;
        };
        if hop.relay != *from || hop.from != self.cx.me || !self.cx.verify(&receipt) {
            return;
        }
        if visit.packet.lock.is_some()
            && self.offers.is_open(&visit.packet.request, self.cx.time_ms())
        {
            self.cx.wake(
                Timer::Receipt(hop.packet),
                RECEIPT_MS + KEY_MS * visit.choices.min(32) as u64,
            );
        } else {
            self.cx.cancel(Timer::Receipt(hop.packet));
        }
        visit.receipt = Some(receipt);
    }

    fn on_arrived(&mut self, from: &AccountId, packet: Digest, key: Option<Box<Digest>>) {
        let Some(visit) =
            self.courier.visits.get_mut(&packet).filter(|visit| visit.tried.contains(from))
        else {
            return;
        };
        let unlocks = key.is_some() && key.as_ref().map(Digest::of) == visit.packet.lock;
        if !unlocks && *from != visit.packet.requestor {
            return;
        }
        self.cx.cancel(Timer::Receipt(packet));
        if unlocks && visit.key.is_none() {
            visit.key = key.clone();
            visit.from.iter().for_each(|before| {
                self.cx.send(before, HopMessage::Arrived { packet, key: key.clone() })
            });
        }
        self.courier.strikes.remove(from);
    }

    pub(crate) fn on_silence(&mut self, packet: Digest) {
        self.cx.purpose = Purpose::Responses;
        if let Some(silent) = self.courier.visits.get(&packet).and_then(|visit| visit.tried.last())
        {
            self.courier.strike(silent.clone());
            self.pass_on(packet);
        }
    }

    /// The borrower's packet was never acknowledged: asks the first relay for its log.
    pub(crate) fn on_lost_packet(&mut self, packet: Digest) {
        if let Some(receipt) = self.audit(packet) {
            self.courier.strike(receipt.body.0.relay.clone());
            self.cx.accuse(Evidence::Silence { receipt });
        }
    }

    fn audit(&mut self, packet: Digest) -> Option<Signed<Receipt>> {
        let visit = self.courier.visits.get_mut(&packet)?;
        visit.audited = true;
        visit
            .receipt
            .clone()
            .inspect(|receipt| self.cx.send(&receipt.body.0.relay, HopMessage::Audit(packet)))
    }

    /// Answers an audit once, and passes it down the packet's way.
    fn show_log(&mut self, asker: &AccountId, packet: Digest) {
        let visit = self.courier.visits.get(&packet).filter(|visit| !visit.audited);
        if let Some(hop) =
            visit.and_then(|visit| visit.told.clone()).filter(|hop| hop.from == *asker)
        {
            let log = self.cx.sign(LogEntry(hop));
            self.cx.send(asker, HopMessage::Log(Box::new(log)));
            self.audit(packet);
        }
    }
}
