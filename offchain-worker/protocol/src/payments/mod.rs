//! Payments across many links, all or nothing.
//!
//! | file | job |
//! | --- | --- |
//! | `payee` | invoices, directions, and the one receipt |
//! | `payer`, `run`, `hunt` | the commit and what follows; the attempts before it; the searches of one |
//! | `relay` | quotes, and locks that are passed on |
//! | `search`, `widest` | one peer's part in a search; the neighbours that it always looks at |
//! | `barriers` | the ways through a relay that a network file closes |
//! | `pace` | how often a neighbour may probe |
//! | `marks`, `blame` | how a peer's neighbours have done; whom one payment goes round |
//!
//! This file hands each message, timer and lock to the role that it is for.

mod barriers;
mod blame;
mod hunt;
mod marks;
mod pace;
mod payee;
mod payer;
mod relay;
mod run;
mod search;
#[cfg(test)]
mod tests;
mod widest;

pub use {
    barriers::Barrier,
    payee::{Bill, MAX_INVOICE_MS},
    run::{Approval, Order},
};

use crate::{
    context::{Context, Timer},
    links::{Book, LockEvent, LockRef},
    payment::{Payment, Unsettled},
    policy::RelayPolicy,
    refusal::Refusal,
    routing::Overlays,
    store::{Damaged, Durable, Record},
    wire::{PaymentMessage, Probe},
};
use ballast_primitives::{AccountId, BlockNumber, Currency, Digest, LinkId, LockHash, Registered};
use barriers::Barriers;
use marks::Marks;
use pace::Pace;
use payee::Payee;
use payer::Payer;
use relay::{Incoming, Relay};
use run::Tools;
use search::{Asker, Finding, Searches, Seen};
use std::ops::RangeInclusive;

/// The blocks that a payee wants left before the expiry, to get its secrets into the registry. Its
/// news of the chain can be a minute old.
const MIN_SPARE_BLOCKS: BlockNumber = 120;
/// For how long a payer may have its locks hold, and for how long it does by default.
const LOCK_BLOCKS: RangeInclusive<BlockNumber> = 150..=3000;
const DEFAULT_LOCK_BLOCKS: BlockNumber = 300;
/// How long after its start a peer gives its neighbours to show it that it was restored.
const CATCH_UP_BLOCKS: BlockNumber = 30;
/// The most neighbours of the payee that a payer is led through, one after another.
const MAX_DOORS: u8 = 8;
/// A neighbour may settle so many locks that nobody has asked for, and then one in so many
/// milliseconds. Each takes a line of the history for ever, and may be for next to nothing.
const GIFT_BURST: u64 = 256;
const GIFT_MS: u64 = 10_000;

/// The parts that payments work with.
pub(crate) struct Means<'a> {
    pub cx: &'a mut Context,
    pub book: &'a mut Book,
    pub overlays: &'a mut Overlays,
    pub policy: Option<&'a RelayPolicy>,
}

impl Means<'_> {
    /// Whether the neighbours have had their chance to show what a restore has made the peer forget.
    /// Until then no payment that it started with is called failed.
    fn has_caught_up(&self) -> bool {
        let has_waited =
            |start: BlockNumber| self.cx.block() >= start.saturating_add(CATCH_UP_BLOCKS);
        self.book.is_synced() || self.cx.start().is_some_and(has_waited)
    }

    fn neighbour_on(&self, place: LockRef) -> Option<AccountId> {
        Some(self.book.link(place.link)?.other(self.cx.me()).clone())
    }
}

#[derive(Default)]
pub(crate) struct Payments {
    payer: Payer,
    payee: Payee,
    relay: Relay,
    searches: Searches,
    marks: Marks,
    barriers: Barriers,
    gifts: Pace<LinkId, GIFT_BURST, GIFT_MS>,
}

impl Payments {
    pub fn load(means: &mut Means, records: &[Record]) -> Result<Self, Damaged> {
        let mut payments = Self {
            payer: Payer::load(records)?,
            payee: Payee::load(records)?,
            relay: Relay::load(records)?,
            ..Self::default()
        };
        payments.payer.resume(means);
        payments.relay.resume(means);
        Ok(payments)
    }

    fn with_payer<T>(
        &mut self,
        means: &mut Means,
        step: impl FnOnce(&mut Payer, &mut Tools) -> T,
    ) -> T {
        let Self { payer, searches, marks, .. } = self;
        step(payer, &mut Tools { means, searches, marks })
    }

    // The owner's word. Each payment goes by the id of its invoice.

    pub fn invoice(&mut self, cx: &mut Context, bill: Bill) -> Result<Digest, Refusal> {
        self.payee.invoice(cx, bill)
    }

    pub fn pay(
        &mut self,
        means: &mut Means,
        invoice: &str,
        order: Order,
    ) -> Result<Digest, Refusal> {
        self.with_payer(means, |payer, tools| payer.pay(tools, invoice, order))
    }

    pub fn approve(&mut self, means: &mut Means, id: Digest, quote: Digest) -> Result<(), Refusal> {
        self.with_payer(means, |payer, tools| {
            payer.with_run(tools, id, |run, tools| run.approve(tools, quote))
        })
        .ok_or(Refusal::NotQuoted)?
    }

    /// Gives up a payment, or withdraws an invoice.
    pub fn cancel(&mut self, means: &mut Means, id: Digest) -> Result<(), Refusal> {
        if self.payee.payment(id).is_some() {
            self.payee.cancel(means, id)
        } else {
            self.with_payer(means, |payer, tools| payer.cancel(tools, id))
        }
    }

    /// Those that have not ended.
    pub fn all(&self) -> impl Iterator<Item = &Payment> {
        self.payer.payments().chain(self.payee.payments())
    }

    pub fn get(&self, id: Digest) -> Option<&Payment> {
        self.payer.payment(id).or_else(|| self.payee.payment(id))
    }

    // What other peers say.

    pub fn receive(&mut self, means: &mut Means, from: &AccountId, message: PaymentMessage) {
        match message {
            PaymentMessage::Probe(probe) => self.on_probe(means, from, &probe),
            PaymentMessage::Searching { search, leg } => {
                self.searches.on_searching(from, search, leg)
            }
            PaymentMessage::Found(found) => {
                let finding = self.searches.on_found(means, from, *found);
                self.on_finding(means, finding);
            }
            PaymentMessage::Blame { leg, blame } => {
                self.payer.on_blame(means.cx, from, leg, &blame);
                self.relay.on_blame(means, from, leg, *blame);
            }
            PaymentMessage::Ask { invoice, attempt, door } => {
                self.payee.on_ask(means, from, invoice, attempt, door)
            }
            PaymentMessage::Answer { invoice, attempt, door, answer } => {
                self.with_payer(means, |payer, tools| {
                    payer.with_run(tools, invoice, |run, tools| {
                        run.on_answer(tools, from, (attempt, door), *answer)
                    })
                });
            }
            PaymentMessage::Covered(covered) => self.payer.on_covered(means.cx, &covered),
            PaymentMessage::Abandon(lock) => self.payee.on_abandon(means, from, lock),
            PaymentMessage::Commit { lock, secret } => {
                self.payee.on_commit(means, from, lock, &secret)
            }
            PaymentMessage::Receipt { invoice, secret, is_settled } => {
                self.payer.on_receipt(means, from, invoice, secret, is_settled)
            }
        }
    }

    fn on_probe(&mut self, means: &mut Means, from: &AccountId, probe: &Probe) {
        if let Some(found) = self.payee.on_probe(means, from, probe) {
            return means.cx.send(from, PaymentMessage::Found(Box::new(found)));
        }
        if let Seen::Answered(answer) = self.searches.has_seen(from, probe) {
            return means.cx.send(from, answer);
        }
        let policy = means.policy.filter(|_| means.book.partners().is_neighbour(from));
        let quest = policy.and_then(|policy| self.relay.admit(means, policy, from, probe));
        let Some((policy, mut quest)) = policy.zip(quest) else {
            return means.cx.send(from, PaymentMessage::Found(Box::new(probe.nothing_found())));
        };
        let currency = quest.bounds.currency;
        let entry = self.barriers.with(from, currency);
        let is_wanted = |to: &AccountId| {
            to != from && policy.serves(to) && entry.leads_to(self.barriers.with(to, currency))
        };
        quest.probe.round = entry.round_after(means.cx, quest.probe.round);
        let finding = self.searches.begin(means, &self.marks, quest, is_wanted);
        self.on_finding(means, finding);
    }

    fn on_finding(&mut self, means: &mut Means, finding: Option<Finding>) {
        let Some(finding) = finding else { return };
        match (finding.asker.clone(), means.policy) {
            (Asker::Payer(id), _) => {
                self.with_payer(means, |payer, tools| {
                    payer.with_run(tools, id, |run, tools| run.on_finding(tools, finding))
                });
            }
            (Asker::Neighbour(from), Some(policy)) => {
                let found = self.relay.quote(means, policy, &from, finding);
                self.searches.answer(means.cx, &from, found);
            }
            (Asker::Neighbour(_), None) => {}
        }
    }

    /// Whether the peer of the neighbour `account` is too old to carry payments.
    pub fn set_outdated(&mut self, account: &AccountId, is_outdated: bool) {
        self.marks.set_outdated(account, is_outdated);
    }

    pub fn set_barrier(&mut self, neighbour: AccountId, currency: Currency, barrier: Barrier) {
        self.barriers.set(neighbour, currency, barrier);
    }

    // What the book and the timers say.

    pub fn on_lock(&mut self, means: &mut Means, event: LockEvent) {
        match event {
            LockEvent::Added { place, from, lock, currency, rate } => {
                self.relay.disown(place);
                self.payee.disown(means, place);
                // A lock that paid for a child and for an invoice would be spent twice.
                let incoming = Incoming { place, from: &from, lock, currency, rate };
                let is_taken = means.policy.is_some_and(|it| self.relay.take(means, it, &incoming))
                    || self.payee.take(means.cx, &incoming);
                if !is_taken {
                    means.book.unlock(means.cx, place);
                }
            }
            LockEvent::Settled(place) => self.on_ended(means, place, true),
            LockEvent::Cancelled(place) => self.on_ended(means, place, false),
        }
    }

    fn on_ended(&mut self, means: &mut Means, place: LockRef, is_settled: bool) {
        let is_own = means
            .book
            .link(place.link)
            .is_some_and(|it| it.key.party(place.key.0) == means.cx.me());
        if is_settled && !is_own && !self.relay.has(place) && !self.payee.has(place) {
            let early_ms = self.gifts.count(place.link, means.cx.now_ms());
            if early_ms > 0 {
                means.book.pause(means.cx, place.link, early_ms, true);
            }
        }
        self.relay.on_ended(means, &mut self.marks, place, is_settled);
        self.payee.on_ended(means, place, is_settled);
        self.with_payer(means, |payer, tools| payer.on_ended(tools, place, is_settled));
    }

    /// A link has shown a signature of this peer's that it does not remember.
    pub fn note_restore(&mut self, means: &mut Means) {
        self.with_payer(means, Payer::note_restore);
        self.payee.note_restore(means);
    }

    pub fn on_timer(&mut self, means: &mut Means, timer: Timer) {
        match timer {
            Timer::Probe(search) => {
                let finding = self.searches.on_timer(means, &mut self.marks, search);
                self.on_finding(means, finding);
            }
            Timer::Payment(id) => self.with_payer(means, |payer, tools| payer.on_timer(tools, id)),
            Timer::Attempt(lock) => self.payee.drop_attempt(means, lock),
            Timer::Forward(id) => self.relay.on_timer(means, &mut self.marks, id),
            Timer::Sweep => {
                self.searches.sweep(means.cx);
                self.relay.sweep(means.cx);
                self.gifts.sweep(means.cx.now_ms());
            }
            _ => {}
        }
    }

    // The chain, and the watchtower.

    /// The locks that the next sight should look up.
    pub fn watched(&self) -> impl Iterator<Item = LockHash> {
        self.payer.watched().chain(self.payee.watched())
    }

    pub fn is_relaying(&self) -> bool {
        !self.relay.is_idle()
    }

    /// Takes in what the registry has in the last finalized block.
    pub fn observe(&mut self, means: &mut Means, registry: &[(LockHash, Option<Registered>)]) {
        self.payer.observe(means, registry);
        self.payee.observe(means, registry);
        self.relay.observe(means.cx);
    }

    pub fn overdue(&self, cx: &Context, time_ms: u64) -> Vec<Unsettled> {
        self.payee.overdue(cx, time_ms)
    }

    pub fn unsettled(&self) -> impl Iterator<Item = Unsettled> {
        self.payee.unsettled()
    }

    /// The watchtower has the secrets of `lock`.
    pub fn on_guarded(&mut self, cx: &mut Context, lock: LockHash) {
        self.payee.answer(cx, lock);
    }

    pub fn set_cover_limit(&mut self, limit: u32) {
        self.payee.set_cover_limit(limit);
    }

    /// No lock is taken under the terms of a policy that is no longer in force.
    pub fn forget_quotes(&mut self) {
        self.relay.forget_plans();
    }

    pub fn on_cover(&mut self, cx: &mut Context) {
        self.payee.answer_all_unwatched(cx);
    }
}

impl Durable for Payments {
    fn has_changes(&self) -> bool {
        self.payer.has_changes() || self.payee.has_changes() || self.relay.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.payer.changes().chain(self.payee.changes()).chain(self.relay.changes())
    }

    fn mark_stored(&mut self) {
        self.payer.mark_stored();
        self.payee.mark_stored();
        self.relay.mark_stored();
    }
}
