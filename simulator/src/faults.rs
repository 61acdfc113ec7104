//! What can go wrong on the wire, and how relays misbehave.
//!
//! A faulty account is an honest peer behind a filter, so it still signs as an old lender.

use ballast_primitives::{AccountId, Amount, Nonce};
use ballast_protocol::{
    Peer,
    wire::{HopMessage, LinkMessage, Message, Notice, OfferMessage, PaymentMessage},
};
use rand::{Rng, seq::IteratorRandom};
use std::collections::BTreeSet;

/// Shares run from 0 to 1. The seed replays all of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize)]
pub struct Faults {
    /// A message takes 10 ms, and up to this much longer, which also reorders messages.
    pub delay_ms: u64,
    /// The share of messages that are lost.
    pub loss: f64,
    /// The share of messages that arrive twice.
    pub duplicates: f64,
    /// The share of accounts that are offline for part of a request.
    pub churn: f64,
    /// For how long after an offer the network is cut in two.
    pub partition_ms: u64,
    /// The share of accounts that drop, misdirect or swallow offers, responses and payments.
    pub faulty: f64,
    /// Whether every lender drops the offers and responses of its own borrowers.
    pub censor: bool,
}

impl Faults {
    pub(crate) fn need_heartbeats(&self) -> bool {
        self.loss > 0.0 || self.churn > 0.0 || self.partition_ms > 0
    }
}

/// Rewrites all that one peer is about to send.
pub type Tamper = Box<dyn FnMut(&Peer, &mut Vec<(AccountId, Message)>) + Send + Sync>;

pub(crate) enum Conduct {
    Honest,
    /// Ignores offers, responses and probes.
    Drops,
    /// Keeps offers to itself, and passes responses to any neighbour. It lies about room: it looks
    /// for any way to a payee, and says that this takes the whole amount for no fee.
    Misdirects,
    /// Acknowledges offers, signs receipts, answers probes and takes locks, and passes nothing on.
    Swallows,
    /// Swallows what its own borrowers send or should get.
    Censors {
        borrowers: BTreeSet<AccountId>,
        packets: BTreeSet<Nonce>,
    },
}

/// After the deadline, an offer goes only from a borrower to an old lender that checks a claim.
fn is_for_a_payoff(message: &Message, now_ms: u64) -> bool {
    let Message::Offer(OfferMessage::Push { vouched, .. }) = message else { return false };
    vouched.offer.body.deadline_ms <= now_ms
}

/// What a message does in the broadcast of a notice, of whichever kind.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Spreading {
    /// It passes one on, or tells of it.
    Out,
    /// It acknowledges one, or asks for it.
    Back,
}

fn spreading(message: &Message) -> Option<Spreading> {
    fn of<N: Notice>(message: &OfferMessage<N>) -> Spreading {
        match message {
            OfferMessage::Push { .. } | OfferMessage::Have(_) => Spreading::Out,
            OfferMessage::Got(_) | OfferMessage::Want(_) => Spreading::Back,
        }
    }
    match message {
        Message::Offer(message) => Some(of(message)),
        Message::Cutoff(message) => Some(of(message)),
        Message::Advert(message) => Some(of(message)),
        _ => None,
    }
}

impl Conduct {
    pub fn any_fault(rng: &mut impl Rng) -> Self {
        match rng.gen_range(0..3) {
            0 => Self::Drops,
            1 => Self::Misdirects,
            _ => Self::Swallows,
        }
    }

    pub fn is_faulty(&self) -> bool {
        matches!(self, Self::Drops | Self::Misdirects | Self::Swallows)
    }

    pub fn lets_in(&mut self, from: &AccountId, message: &Message, now_ms: u64) -> bool {
        let is_notice = || spreading(message).is_some();
        match (self, message) {
            (Self::Honest, _) => true,
            _ if is_for_a_payoff(message, now_ms) => true,
            (Self::Drops, Message::Hop(_)) => false,
            (Self::Drops, _) => !is_notice(),
            (Self::Censors { borrowers, .. }, _) if is_notice() => !borrowers.contains(from),
            (
                Self::Censors { borrowers, packets },
                Message::Hop(HopMessage::Forward { packet, .. }),
            ) if borrowers.contains(from) => {
                packets.insert(packet.attempt);
                true
            }
            _ => true,
        }
    }

    pub fn ignores_payment(&self, message: &Message) -> bool {
        matches!((self, message), (Self::Drops, Message::Payment(PaymentMessage::Probe(_))))
    }

    /// Whether a message of a payment that this peer relays leaves, and perhaps as a lie.
    pub fn lets_payment_out(&self, message: &mut Message) -> bool {
        match (self, message) {
            (
                Self::Swallows,
                Message::Link(LinkMessage::Update(_))
                | Message::Payment(PaymentMessage::Blame { .. }),
            ) => return false,
            (Self::Misdirects, Message::Payment(PaymentMessage::Probe(probe))) => {
                probe.amount = Amount::capped(1);
            }
            (Self::Misdirects, Message::Payment(PaymentMessage::Found(found))) => {
                found.amount = Amount::MAX;
                found.fee = Amount::ZERO;
            }
            _ => {}
        }
        true
    }

    /// Whether the message leaves, and perhaps to somebody else.
    pub fn lets_out(
        &self,
        peer: &Peer,
        to: &mut AccountId,
        message: &Message,
        now_ms: u64,
        rng: &mut impl Rng,
    ) -> bool {
        let passes_notice = || spreading(message) == Some(Spreading::Out);
        match (self, message) {
            (Self::Honest, _) => true,
            _ if is_for_a_payoff(message, now_ms) => true,
            (Self::Censors { borrowers, .. }, _) if passes_notice() => !borrowers.contains(to),
            (Self::Censors { borrowers, .. }, Message::Hop(HopMessage::Stuck(_))) => {
                !borrowers.contains(to)
            }
            (Self::Censors { packets, .. }, Message::Hop(HopMessage::Forward { packet, .. })) => {
                !packets.contains(&packet.attempt)
            }
            (Self::Misdirects, Message::Hop(HopMessage::Forward { .. })) => peer
                .neighbours()
                .take(64)
                .choose(rng)
                .map(|neighbour| *to = neighbour.clone())
                .is_some(),
            (_, Message::Hop(HopMessage::Forward { .. } | HopMessage::Stuck(_))) => false,
            _ => !passes_notice(),
        }
    }
}
