//! Carries sealed responses hop by hop, against signed receipts.
//!
//! A peer that gets no receipt, or is told that the way is stuck, tries its next choice. With no
//! choice left it says so to the peer before it, which backtracks in turn.

use crate::{
    Peer,
    context::{Purpose, Timer},
    recent::Recent,
    wire::{HopMessage, Packet},
};
use ballast_primitives::{AccountId, Digest, Evidence, Hop, LogEntry, Receipt, Signed};
use rand::seq::SliceRandom;
use std::sync::Arc;

const RECEIPT_MS: u64 = 300;

/// The next hops that one peer tries for one packet.
const MAX_TRIES: usize = 6;

/// Among how many of the best next hops a scattered packet is drawn.
const SCATTER: usize = 3;

pub(crate) const MAX_HOPS: u8 = 96;

/// A packet at this peer.
struct Visit {
    packet: Arc<Packet>,
    /// None at the borrower.
    from: Option<AccountId>,
    hops_left: u8,
    tried: Vec<AccountId>,
    /// What this peer's receipt says.
    told: Option<Hop>,
    /// From the last of `tried`.
    receipt: Option<Signed<Receipt>>,
    audited: bool,
}

#[derive(Default)]
pub(crate) struct Courier {
    visits: Recent<Digest, Visit, 16_384>,
    /// A relay's local standing: how often it was silent of late.
    strikes: Recent<AccountId, u8, 1024>,
}

impl Courier {
    fn strikes(&self, relay: &AccountId) -> u8 {
        self.strikes.get(relay).copied().unwrap_or_default()
    }

    fn strike(&mut self, relay: AccountId, count: u8) {
        self.strikes.insert(relay.clone(), self.strikes(&relay).saturating_add(count));
    }

    /// The visit of `packet`, if it was last passed to `next`.
    fn passed_to(&mut self, packet: &Digest, next: &AccountId) -> Option<&mut Visit> {
        self.visits.get_mut(packet).filter(|visit| visit.tried.last() == Some(next))
    }
}

impl Peer {
    pub(crate) fn on_hop_message(&mut self, from: AccountId, message: HopMessage) {
        self.cx.purpose = Purpose::Responses;
        match message {
            HopMessage::Forward { packet, hops_left } => {
                let digest = Digest::of(&packet);
                if packet.requestor == self.cx.me {
                    self.cx.send(&from, HopMessage::Arrived(digest));
                    self.on_response(&packet, hops_left);
                } else if let Some(visit) = self.courier.visits.get(&digest) {
                    // From elsewhere it has gone round in a circle. Else it is a copy.
                    if visit.from.as_ref() != Some(&from) {
                        self.cx.send(&from, HopMessage::Stuck(digest));
                    }
                } else {
                    self.carry(digest, packet, Some(from), hops_left.min(MAX_HOPS));
                }
            }
            HopMessage::Receipt(receipt) => self.on_receipt(&from, *receipt),
            HopMessage::Arrived(packet) if self.courier.passed_to(&packet, &from).is_some() => {
                self.cx.cancel(Timer::Receipt(packet))
            }
            HopMessage::Stuck(packet) if self.courier.passed_to(&packet, &from).is_some() => {
                self.pass_on(packet)
            }
            HopMessage::Arrived(_) | HopMessage::Stuck(_) => {}
            HopMessage::Audit(packet) => self.show_log(&from, packet),
            HopMessage::Log(log) => {
                let receipt = self
                    .courier
                    .passed_to(&log.body.0.packet, &from)
                    .and_then(|visit| visit.receipt.take());
                if let Some(receipt) = receipt.filter(|receipt| receipt.body.0 != log.body.0) {
                    self.accuse(Evidence::FalseLog { receipt, log: *log });
                }
            }
            HopMessage::Acknowledged { request, hops_left } => {
                self.on_acknowledged(&from, request, hops_left)
            }
        }
    }

    pub(crate) fn carry(
        &mut self,
        digest: Digest,
        packet: Arc<Packet>,
        from: Option<AccountId>,
        hops_left: u8,
    ) {
        let visit = Visit {
            packet,
            from,
            hops_left,
            tried: Vec::new(),
            told: None,
            receipt: None,
            audited: false,
        };
        if let Some(forgotten) = self.courier.visits.insert(digest, visit) {
            self.cx.cancel(Timer::Receipt(forgotten));
        }
        self.pass_on(digest);
    }

    fn choose_next(&mut self, digest: &Digest) -> Option<AccountId> {
        let visit = self
            .courier
            .visits
            .get(digest)
            .filter(|visit| visit.hops_left > 0 && visit.tried.len() < MAX_TRIES)?;
        let Packet { requestor, address, scatter, .. } = &*visit.packet;
        // A borrower that tries again sets out in any direction, away from whoever failed it.
        let anywhere = *scatter && visit.from.is_none();
        let mut choices = if anywhere {
            self.overlays.contacts(address)
        } else {
            self.overlays.toward(requestor, address)
        };
        choices.retain(|next| !visit.tried.contains(next) && visit.from.as_ref() != Some(next));
        if *scatter {
            let drawn = if anywhere { choices.len() } else { choices.len().min(SCATTER) };
            choices[..drawn].shuffle(&mut self.cx.rng);
        }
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
        self.cx.send(
            &next,
            HopMessage::Forward { packet: visit.packet.clone(), hops_left: visit.hops_left - 1 },
        );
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
        if hop.relay == *from && hop.from == self.cx.me && self.cx.verify(&receipt) {
            self.cx.cancel(Timer::Receipt(hop.packet));
            visit.receipt = Some(receipt);
            self.courier
                .strikes
                .get_mut(from)
                .into_iter()
                .for_each(|strikes| *strikes = strikes.saturating_sub(1));
        }
    }

    pub(crate) fn on_missing_receipt(&mut self, packet: Digest) {
        self.cx.purpose = Purpose::Responses;
        if let Some(silent) = self.courier.visits.get(&packet).and_then(|visit| visit.tried.last())
        {
            self.courier.strike(silent.clone(), 1);
            self.pass_on(packet);
        }
    }

    /// The borrower's packet was never acknowledged: asks the first relay for its log.
    pub(crate) fn on_lost_packet(&mut self, packet: Digest) {
        if let Some(receipt) = self.audit(packet) {
            self.courier.strike(receipt.body.0.relay.clone(), 2);
            self.note_silence(receipt);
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
