//! One payment at its payer, up to the commit.
//!
//! Each attempt has a fresh secret, which stays in memory. Without it no lock opens, so up to the
//! commit the payer can cancel, crash, or leave a stuck attempt and make another.

use super::{
    DEFAULT_LOCK_BLOCKS, MIN_SPARE_BLOCKS, Means,
    blame::Blamed,
    hunt::{Hunt, Next},
    marks::{Marks, Mishap},
    search::{Asker, Finding, Leg, Quest, Searches, totals},
};
use crate::{
    context::{Context, Event, RETRY_MS, Timer},
    invoice::Invoice,
    links::{Bounds, Flow, LockRef},
    payment::{Failure, Miss, Payment, PaymentStatus, Quote, QuotedLink},
    refusal::{Refusal, require},
    wire::{Covered, Declined, Directions, PaymentMessage, Sealed},
};
use ballast_primitives::{
    AccountId, Amount, BlockNumber, Digest, LockHash, Nonce, Secret, SecretHash, Side, Signed,
};
use rand::Rng;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// For how long a payer begins further searches and attempts, and how many it makes at most.
const PATIENCE_MS: u64 = 90_000;
const MAX_TRIES: u8 = 16;
/// How often the payee is asked before it counts as silent.
const MAX_ASKS: u8 = 12;
/// How long locks get to reach the payee.
const LOCK_MS: u64 = 3000;
/// How long the payer waits before the next attempt, for locks to come back.
const AFTER_CANCEL_MS: u64 = 300;
/// How long it waits before it looks again, having found nothing.
const LOOK_AGAIN_MS: u64 = 1000;
/// How long a route is taken on trust. An older one is searched for again.
const FRESH_MS: u64 = 30_000;
/// How long a quote waits for the owner.
const QUOTE_MS: u64 = 600_000;
/// With no cap and no look at the quote, a fee may be as much as the amount, or as this.
const LEAST_DEFAULT_CAP: Amount = Amount::whole(10);

/// Whose word it takes to send locks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Approval {
    /// The owner approves the quote.
    #[default]
    Ask,
    /// Any route within the cap will do.
    Given,
    /// It ends with the quote, and leaves no record.
    DryRun,
}

/// How an owner wants an invoice paid.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Order {
    pub approval: Approval,
    pub max_fee: Option<Amount>,
    /// Pay it even if it is older than a restore, and so may be paid already.
    pub again: bool,
    /// For how long its locks hold.
    pub expiry_blocks: Option<BlockNumber>,
}

enum Stage {
    /// Until the next attempt. The locks of the last one that have not come back are stuck.
    Resting,
    /// It waits for the payee's directions, and has asked so often.
    Asking(Box<Hunt>, u8),
    Searching(Box<Hunt>),
    Quoted {
        legs: Vec<Leg>,
        since_ms: u64,
    },
    Locking {
        expiry: BlockNumber,
        since_ms: u64,
    },
}

pub(super) struct Run {
    pub payment: Payment,
    id: Digest,
    order: Order,
    approved: Option<Quote>,
    secret: Secret,
    stage: Stage,
    /// Those of the latest attempt that have not ended.
    locks: Vec<LockRef>,
    /// Its legs that have not failed, and whether a blame has come for each.
    legs: Vec<(Leg, bool)>,
    blamed: Blamed,
    tries: u8,
    /// Whether it has searched again after finding nothing.
    has_looked_twice: bool,
    deadline_ms: u64,
}

/// The parts that a run works with.
pub(super) struct Tools<'a, 'b> {
    pub means: &'a mut Means<'b>,
    pub searches: &'a mut Searches,
    pub marks: &'a mut Marks,
}

/// What the payer needs to commit to an attempt.
pub(super) struct Ready {
    pub secret: Secret,
    pub hash: LockHash,
    pub expiry: BlockNumber,
    pub locks: Vec<LockRef>,
}

impl Run {
    pub fn begin(tools: &mut Tools, payment: Payment, order: Order) -> Self {
        let mut run = Self {
            id: payment.id(),
            blamed: Blamed::new(tools.means.cx),
            legs: Vec::new(),
            payment,
            order,
            approved: None,
            secret: Secret::default(),
            stage: Stage::Resting,
            locks: Vec::new(),
            tries: 0,
            has_looked_twice: false,
            deadline_ms: tools.means.cx.now_ms() + PATIENCE_MS,
        };
        run.try_again(tools);
        run
    }

    pub fn is_dry(&self) -> bool {
        self.order.approval == Approval::DryRun
    }

    /// Whether it goes on with no further word of the owner's.
    pub fn is_approved(&self) -> bool {
        let is_waiting =
            matches!(self.payment.status, PaymentStatus::Quoted | PaymentStatus::Failed(_));
        !is_waiting && (self.order.approval == Approval::Given || self.approved.is_some())
    }

    /// Whether it must stop if the peer finds that it was restored from a backup.
    pub fn may_pay_twice(&self) -> bool {
        self.payment.is_from_before_start && !self.order.again && !self.is_dry()
    }

    pub fn has_failed(&self) -> bool {
        matches!(self.payment.status, PaymentStatus::Failed(_))
    }

    pub fn has_lock(&self, place: LockRef) -> bool {
        self.locks.contains(&place)
    }

    fn invoice(&self) -> &Invoice {
        &self.payment.invoice.body
    }

    fn hash(&self) -> LockHash {
        LockHash::new(self.secret.hash(), self.invoice().hash)
    }

    fn bounds(&self) -> Bounds {
        Bounds::any(self.invoice().currency, Flow::Out)
    }

    fn cap(&self) -> Amount {
        match (self.order.max_fee, self.order.approval) {
            (Some(cap), _) => cap,
            (None, Approval::Given) => self.invoice().amount.max(LEAST_DEFAULT_CAP),
            (None, Approval::Ask | Approval::DryRun) => Amount::MAX,
        }
    }

    fn set_status(&mut self, cx: &mut Context, status: PaymentStatus) {
        self.payment.status = status;
        cx.emit(Event::Payment(self.id));
    }

    // Searching.

    /// Begins an attempt under a fresh secret.
    fn try_again(&mut self, tools: &mut Tools) {
        let Means { cx, book, .. } = tools.means;
        let Invoice { amount, currency, expires_ms, .. } = *self.invoice();
        let room = book.room_in_all(cx, self.bounds(), amount);
        if cx.time_ms() >= expires_ms {
            return self.fail(tools.means, Failure::Expired);
        }
        if room < amount && book.is_synced() {
            return self.fail(tools.means, Failure::TooLittleRoom { room, needed: amount });
        }
        if room < amount {
            return self.look_again(tools.means, Failure::TooLittleRoom { room, needed: amount });
        }
        self.secret = Secret(cx.rng().r#gen());
        self.locks.clear();
        self.blamed.has_grown();
        // A route that got stuck is likely to be found again by the same door.
        let hunt = Hunt::new(cx, amount, currency, self.cap(), self.payment.attempts);
        self.tries += 1;
        self.payment.quote = None;
        self.set_status(cx, PaymentStatus::Searching);
        self.ask(cx, Box::new(hunt), 0);
    }

    fn ask(&mut self, cx: &mut Context, hunt: Box<Hunt>, asks: u8) {
        self.send_ask(cx, hunt.door());
        self.stage = Stage::Asking(hunt, asks + 1);
    }

    fn send_ask(&self, cx: &mut Context, door: u8) {
        let ask = PaymentMessage::Ask { invoice: self.id, attempt: self.secret.hash(), door };
        cx.send(&self.invoice().payee, ask);
        cx.wake(Timer::Payment(self.id), RETRY_MS);
    }

    pub fn on_answer(
        &mut self,
        tools: &mut Tools,
        from: &AccountId,
        (attempt, door): (SecretHash, u8),
        answer: Result<Directions, Declined>,
    ) {
        let is_awaited = *from == self.invoice().payee
            && attempt == self.secret.hash()
            && matches!(&self.stage, Stage::Asking(hunt, _) if hunt.door() == door);
        if !is_awaited {
            return;
        }
        let Stage::Asking(mut hunt, _) = std::mem::replace(&mut self.stage, Stage::Resting) else {
            return;
        };
        let directions = match answer {
            Ok(directions) => directions,
            Err(Declined::NotOpen) => return self.fail(tools.means, Failure::NotOpen),
            Err(Declined::Expired) => return self.fail(tools.means, Failure::Expired),
            Err(Declined::NoRoom) => return self.look_again(tools.means, Failure::PayeeHasNoRoom),
        };
        tools.means.cx.cancel(Timer::Payment(self.id));
        let quest = Quest {
            asker: Asker::Payer(self.id),
            probe: hunt.probe(tools.means.cx, directions, &self.blamed),
            bounds: self.bounds(),
            first: Some(from.clone()),
        };
        self.stage = Stage::Searching(hunt);
        let is_wanted = |to: &AccountId| to == from || !self.blamed.shuns(to);
        if let Some(finding) = tools.searches.begin(tools.means, tools.marks, quest, is_wanted) {
            self.on_finding(tools, finding);
        }
    }

    pub fn on_finding(&mut self, tools: &mut Tools, finding: Finding) {
        if !matches!(&self.stage, Stage::Searching(hunt) if hunt.search() == finding.probe.search) {
            return;
        }
        let Stage::Searching(mut hunt) = std::mem::replace(&mut self.stage, Stage::Resting) else {
            return;
        };
        let Means { cx, book, .. } = tools.means;
        if let Some(blame) = &finding.blame {
            self.blamed.hear(cx, blame);
        }
        match hunt.go_on(cx, finding.legs, cx.now_ms() < self.deadline_ms) {
            Next::Round => self.ask(cx, hunt, 0),
            Next::Route(legs) => self.on_route(tools, legs),
            // The search may have spent its time on those that it now knows to avoid.
            Next::NoRoute(_) if self.blamed.has_grown() => {
                self.rest(tools.means, 0, Failure::NoRoute)
            }
            Next::NoRoute(fee) => {
                let needed = self.invoice().amount.saturating_add(fee);
                let room = book.room_in_all(cx, self.bounds(), needed);
                let failure = if room < needed {
                    Failure::TooLittleRoom { room, needed }
                } else {
                    Failure::NoRoute
                };
                self.look_again(tools.means, failure);
            }
        }
    }

    /// Gives a second to a neighbour that has just started or to room that a lock holds, and a second
    /// chance to all that were blamed.
    fn look_again(&mut self, means: &mut Means, failure: Failure) {
        if std::mem::replace(&mut self.has_looked_twice, true) {
            self.fail(means, failure);
        } else {
            self.blamed.forgive();
            self.rest(means, LOOK_AGAIN_MS, failure);
        }
    }

    /// Leaves the attempt, and makes another after `wait_ms` if there is time for that.
    fn rest(&mut self, means: &mut Means, wait_ms: u64, otherwise: Failure) {
        if self.tries >= MAX_TRIES || means.cx.now_ms() + wait_ms >= self.deadline_ms {
            return self.fail(means, otherwise);
        }
        self.abandon(means);
        means.cx.wake(Timer::Payment(self.id), wait_ms);
    }

    fn abandon(&mut self, means: &mut Means) {
        if self.tries > 0 {
            means.cx.send(&self.invoice().payee, PaymentMessage::Abandon(self.hash()));
        }
        for place in &self.locks {
            means.book.withdraw(means.cx, *place);
        }
        self.stage = Stage::Resting;
    }

    pub fn fail(&mut self, means: &mut Means, failure: Failure) {
        let has_locked = self.payment.attempts > 0;
        let failure = match failure {
            // There was a route, and its own stuck locks may now hold the room.
            Failure::TooLittleRoom { .. } | Failure::PayeeHasNoRoom | Failure::NoRoute
                if has_locked =>
            {
                Failure::Stuck
            }
            failure => failure,
        };
        if let Failure::TooLittleRoom { needed, .. } = failure
            && !self.is_dry()
        {
            means.cx.note_miss(Miss::of_payer(self.invoice(), needed));
        }
        self.abandon(means);
        means.cx.cancel(Timer::Payment(self.id));
        self.payment.quote = None;
        self.set_status(means.cx, PaymentStatus::Failed(failure));
    }

    // The quote, and the locks.

    fn on_route(&mut self, tools: &mut Tools, legs: Vec<Leg>) {
        let means = &mut *tools.means;
        let (fee, cap) = (totals(&legs).1, self.cap());
        if fee > cap {
            return self.fail(means, Failure::FeeOverCap { fee, cap });
        }
        let Some(quote) = self.quote(means, &legs) else {
            return self.rest(means, AFTER_CANCEL_MS, Failure::NoRoute);
        };
        let is_approved = self.order.approval == Approval::Given
            || self.approved.as_ref().is_some_and(|approved| approved.covers(&quote));
        self.payment.quote = Some(quote);
        if is_approved {
            return self.lock(means, &legs);
        }
        self.stage = Stage::Quoted { legs, since_ms: means.cx.now_ms() };
        means.cx.wake(Timer::Payment(self.id), QUOTE_MS);
        self.set_status(means.cx, PaymentStatus::Quoted);
    }

    /// None if another payment has taken the room meanwhile.
    fn quote(&self, Means { cx, book, .. }: &Means, legs: &[Leg]) -> Option<Quote> {
        let mut costs = BTreeMap::<_, Amount>::new();
        for leg in legs {
            let cost = costs.entry(&leg.to).or_default();
            *cost = cost.checked_add(leg.amount)?.checked_add(leg.fee)?;
        }
        let mut links = Vec::new();
        for (with, cost) in costs {
            for share in book.split(cx, with, self.bounds(), cost)? {
                let owed = book.link(share.link)?.terms().on(cx.today()).owed;
                let owed = match share.payer {
                    Side::Borrower => owed.checked_add(share.amount)?,
                    Side::Lender => owed.checked_sub(share.amount)?,
                };
                let with = with.clone();
                links.push(QuotedLink {
                    link: share.link,
                    with,
                    side: share.payer,
                    amount: share.amount,
                    owed,
                });
            }
        }
        Some(Quote { fee: totals(legs).1, links })
    }

    /// The owner says yes to the quote with this [token](Quote::token).
    pub fn approve(&mut self, tools: &mut Tools, token: Digest) -> Result<(), Refusal> {
        let cx = &tools.means.cx;
        let quote = self.payment.quote.as_ref().filter(|quote| quote.token() == token);
        let (Stage::Quoted { legs, since_ms }, Some(quote)) = (&self.stage, quote) else {
            return require(self.is_approved(), Refusal::NotQuoted);
        };
        require(!self.is_dry(), Refusal::NotQuoted)?;
        require(cx.is_sure(), Refusal::Unsure)?;
        self.approved = Some(quote.clone());
        self.deadline_ms = cx.now_ms() + PATIENCE_MS;
        if cx.now_ms() < since_ms + FRESH_MS && cx.time_ms() < self.invoice().expires_ms {
            self.on_route(tools, legs.clone());
        } else {
            self.abandon(tools.means);
            self.try_again(tools);
        }
        Ok(())
    }

    fn lock(&mut self, means: &mut Means, legs: &[Leg]) {
        let blocks = self.order.expiry_blocks.unwrap_or(DEFAULT_LOCK_BLOCKS);
        let expiry = means.cx.block().saturating_add(blocks);
        self.payment.attempts += 1;
        self.legs = legs.iter().map(|leg| (leg.clone(), false)).collect();
        for leg in legs {
            let hop = (leg.id, leg.cost());
            match means.book.lock(means.cx, &leg.to, self.bounds(), hop, (self.hash(), expiry)) {
                Some(places) => self.locks.extend(places),
                None => return self.rest(means, AFTER_CANCEL_MS, Failure::Stuck),
            }
        }
        self.stage = Stage::Locking { expiry, since_ms: means.cx.now_ms() };
        means.cx.wake(Timer::Payment(self.id), RETRY_MS);
        self.set_status(means.cx, PaymentStatus::Locking);
    }

    /// A leg can split further on, so each may bring several.
    pub fn on_blame(&mut self, cx: &mut Context, from: &AccountId, leg: Nonce, blame: &Sealed) {
        let sent = self.legs.iter_mut().find(|(sent, _)| sent.id == leg && sent.to == *from);
        if let Some((_, is_blamed)) = sent {
            *is_blamed |= self.blamed.hear(cx, blame);
        }
    }

    /// The `leg` is cancelled or stuck. If no blame has come for it, that is the neighbour's.
    fn report(&mut self, tools: &mut Tools, leg: Nonce) {
        let Some(place) = self.legs.iter().position(|(sent, _)| sent.id == leg) else { return };
        let (Leg { to, .. }, is_blamed) = self.legs.swap_remove(place);
        let mishap = if is_blamed { Mishap::Beyond } else { Mishap::Stuck };
        tools.marks.note(&to, mishap, tools.means.cx.now_ms());
        if !is_blamed {
            self.blamed.shun(to);
        }
    }

    /// One of its locks has been given back.
    pub fn on_cancelled(&mut self, tools: &mut Tools, place: LockRef) {
        self.locks.retain(|other| *other != place);
        if matches!(self.stage, Stage::Locking { .. }) {
            self.report(tools, place.key.1);
            self.rest(tools.means, AFTER_CANCEL_MS, Failure::Stuck);
        }
    }

    /// What it takes to commit, if the payee's word is for the attempt that is under way.
    pub fn on_covered(&self, cx: &mut Context, covered: &Signed<Covered>) -> Option<Ready> {
        let Stage::Locking { expiry, .. } = self.stage else { return None };
        let hash = self.hash();
        let payee = self.invoice().payee.clone();
        let is_good = covered.body == Covered { payee, invoice: self.id, lock: hash, expiry }
            && cx.is_sure()
            && expiry.saturating_sub(cx.block()) > MIN_SPARE_BLOCKS
            && cx.verify(covered);
        is_good.then(|| Ready { secret: self.secret, hash, expiry, locks: self.locks.clone() })
    }

    /// When [`Timer::Payment`] is due.
    pub fn on_timer(&mut self, tools: &mut Tools) {
        let now_ms = tools.means.cx.now_ms();
        match std::mem::replace(&mut self.stage, Stage::Resting) {
            Stage::Resting => self.try_again(tools),
            Stage::Asking(hunt, asks) if asks < MAX_ASKS => self.ask(tools.means.cx, hunt, asks),
            Stage::Asking(..) => self.fail(tools.means, Failure::PayeeSilent),
            Stage::Quoted { .. } => self.fail(tools.means, Failure::Cancelled),
            Stage::Locking { since_ms, .. } if now_ms >= since_ms + LOCK_MS => {
                for place in self.locks.clone() {
                    self.report(tools, place.key.1);
                }
                self.rest(tools.means, AFTER_CANCEL_MS, Failure::Stuck);
            }
            locking @ Stage::Locking { .. } => {
                // The payee's word may have been lost.
                self.send_ask(tools.means.cx, 0);
                self.stage = locking;
            }
            searching @ Stage::Searching(_) => self.stage = searching,
        }
    }
}
