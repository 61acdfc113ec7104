//! The payee: makes invoices, shows payers the way, and gives one receipt for each invoice.
//!
//! It tells its secret only once it has the payer's, and locks that cover the amount with time to
//! spare. It can then have the registry make those debt, whatever anybody else does.

mod attempts;

use super::{MIN_SPARE_BLOCKS, Means};
use crate::{
    context::{Context, Event, Timer},
    crypto::SealingKey,
    invoice::{Invoice, MAX_MEMO_BYTES},
    links::LockRef,
    payment::{Ended, Failure, Payment, PaymentStatus, Unsettled},
    quota::Quota,
    refusal::{Refusal, require},
    sight::Cover,
    store::{Damaged, Durable, Record, Stored, Table, TableId},
    wire::{Covered, PaymentMessage, Sealed},
};
use attempts::Attempt;
use ballast_primitives::{
    AccountId, Amount, BlockNumber, Currency, Digest, LockHash, Registered, RequestId, Secret,
    Secrets,
};
use codec::{Decode, Encode};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha12Rng;
use serde::Serialize;
use std::collections::BTreeMap;

/// The longest that an invoice stays open: 366 days.
pub const MAX_INVOICE_MS: u64 = 366 * 86_400_000;
const MAX_OPEN_INVOICES: usize = 4096;

/// How long locks get to be settled before the peer registers their secrets.
const SETTLE_BLOCKS: BlockNumber = 15;
/// The same with a watchtower, which is left to do it: a call of the payee's own would name it.
const WATCHED_BLOCKS: BlockNumber = 60;
/// For each of those blocks, in case they are made and not finalized.
const BLOCK_MS: u64 = 1500;

/// What an owner wants an invoice for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Bill {
    pub amount: Amount,
    pub currency: Currency,
    pub memo: String,
    pub lifetime_ms: u64,
}

/// An invoice that has not ended.
#[derive(Encode, Decode)]
pub(super) struct Receivable {
    payment: Payment,
    secret: Secret,
    /// Of the key that commits are sealed to.
    seed: [u8; 32],
    accepted: Option<Accepted>,
    /// Whether it was made since the peer started.
    #[codec(skip)]
    is_fresh: bool,
}

/// The one commit that is answered.
#[derive(Encode, Decode)]
struct Accepted {
    payers_secret: Secret,
    /// Those that are not settled.
    locks: Vec<LockRef>,
    /// When it came.
    block: BlockNumber,
    time_ms: u64,
}

impl Stored for Receivable {
    const TABLE: TableId = TableId::Invoices;
    type Key = Digest;
}

impl Receivable {
    fn unsettled(&self) -> Option<Unsettled> {
        let secrets = Secrets { payer: self.accepted.as_ref()?.payers_secret, payee: self.secret };
        Some(Unsettled { secrets, expiry: self.payment.lock?.1 })
    }

    fn send_receipt(&self, cx: &mut Context) {
        if let (Some(payer), Some(secret)) = (&self.payment.payer, self.payment.secret) {
            let is_settled = self.payment.status == PaymentStatus::Paid;
            cx.send(
                payer,
                PaymentMessage::Receipt { invoice: self.payment.id(), secret, is_settled },
            );
        }
    }
}

#[derive(Default)]
pub(super) struct Payee {
    invoices: Table<Receivable>,
    attempts: Quota<LockHash, Attempt, 4096, 256>,
    by_check: BTreeMap<Digest, LockHash>,
    by_lock: BTreeMap<LockRef, LockHash>,
    /// The invoice of each commit that is accepted.
    accepted: BTreeMap<LockHash, Digest>,
    /// How many of those its cover can pay for, if there is a bound.
    cover_limit: Option<u32>,
    ended: Ended,
}

impl Payee {
    pub fn load(records: &[Record]) -> Result<Self, Damaged> {
        let mut payee = Self { invoices: Table::load(records)?, ..Self::default() };
        for (id, Receivable { payment, accepted, .. }) in payee.invoices.iter() {
            if let (Some((hash, _)), Some(accepted)) = (payment.lock, accepted) {
                payee.accepted.insert(hash, id);
                payee.by_lock.extend(accepted.locks.iter().map(|place| (*place, hash)));
            }
        }
        Ok(payee)
    }

    pub fn payments(&self) -> impl Iterator<Item = &Payment> {
        self.invoices.values().map(|receivable| &receivable.payment)
    }

    pub fn payment(&self, id: Digest) -> Option<&Payment> {
        self.invoices.get(&id).map(|receivable| &receivable.payment)
    }

    pub fn invoice(&mut self, cx: &mut Context, bill: Bill) -> Result<Digest, Refusal> {
        let Bill { amount, currency, memo, lifetime_ms } = bill;
        let is_sound = !amount.is_zero()
            && memo.len() <= MAX_MEMO_BYTES
            && (1..=MAX_INVOICE_MS).contains(&lifetime_ms);
        require(is_sound, Refusal::BadInvoice)?;
        require(cx.is_sure(), Refusal::Unsure)?;
        require(cx.cover() != Cover::NoRegistry, Refusal::NoRegistry)?;
        require(self.invoices.len() < MAX_OPEN_INVOICES, Refusal::TooMany)?;

        let secret = Secret(cx.rng().r#gen());
        let seed = cx.rng().r#gen();
        let invoice = cx.sign(Invoice {
            chain: Invoice::chain_of(cx.genesis()),
            payee: cx.me().clone(),
            amount,
            currency,
            block: cx.block(),
            expires_ms: cx.time_ms().saturating_add(lifetime_ms),
            hash: secret.hash(),
            key: sealing_key(seed).public,
            memo,
        });
        let payment = Payment::new(invoice, cx.time_ms(), PaymentStatus::Open);
        let payment = Payment { is_uncovered: cx.cover() == Cover::Nobody, ..payment };
        let id = payment.id();
        self.invoices
            .insert(id, Receivable { payment, secret, seed, accepted: None, is_fresh: true });
        Ok(id)
    }

    /// Withdraws an invoice that no payer has been answered for.
    pub fn cancel(&mut self, means: &mut Means, id: Digest) -> Result<(), Refusal> {
        let receivable = self.invoices.get(&id).ok_or(Refusal::UnknownPayment)?;
        require(receivable.accepted.is_none(), Refusal::Committed)?;
        self.end(means, id, PaymentStatus::Failed(Failure::Cancelled));
        Ok(())
    }

    /// What a backup has open may be paid by now, so it takes no further payer.
    pub fn note_restore(&mut self, means: &mut Means) {
        self.ended.note_restore(means.cx);
        let is_due = |it: &Receivable| !it.is_fresh && !it.payment.is_from_backup;
        for id in self.invoices.iter().map(|(id, _)| id).collect::<Vec<_>>() {
            let Some(receivable) = self.invoices.edit_if(&id, is_due) else { continue };
            receivable.payment.is_from_backup = true;
            if receivable.accepted.is_none() {
                self.end(means, id, PaymentStatus::Unknown);
            }
        }
    }

    pub fn set_cover_limit(&mut self, limit: u32) {
        self.cover_limit = Some(limit);
    }

    /// Whether the secrets of one more payment would be registered.
    fn has_cover(&self, cx: &Context) -> bool {
        cx.cover() != Cover::Nobody
            && self.cover_limit.is_none_or(|limit| self.accepted.len() < limit as usize)
    }

    // The commit, and after it. No lock of that attempt is ever given back.

    pub fn on_commit(
        &mut self,
        means: &mut Means,
        from: &AccountId,
        hash: LockHash,
        sealed: &Sealed,
    ) {
        if let Some(receivable) = self.accepted.get(&hash).and_then(|id| self.invoices.get(id)) {
            return receivable.send_receipt(means.cx);
        }
        let Some(attempt) = self.attempts.get(&hash).filter(|it| it.payer == *from) else { return };
        let Some(Covered { invoice: id, expiry, .. }) =
            attempt.covered.as_ref().map(|it| it.body.clone())
        else {
            return;
        };
        let has_cover = self.has_cover(means.cx);
        let Some(mut receivable) = self.invoices.row(&id) else { return };
        let cx = &mut *means.cx;
        let may_answer = receivable.accepted.is_none()
            && cx.is_sure()
            && has_time(cx, expiry)
            && (has_cover || receivable.payment.is_uncovered)
            && attempt.locks.iter().all(|place| means.book.stands(*place));
        if !may_answer {
            return;
        }
        let opened = cx.open(&sealing_key(receivable.seed), RequestId(hash.0), sealed);
        let opens_locks =
            |payer: &Secret| Secrets { payer: *payer, payee: receivable.secret }.hash() == hash;
        let Some(payers_secret) = opened.filter(opens_locks) else { return };
        let Some(attempt) = self.attempts.remove(&hash) else { return };

        cx.cancel(Timer::Attempt(hash));
        self.by_check.remove(&Digest::of(attempt.key));
        self.accepted.insert(hash, id);
        receivable.accepted = Some(Accepted {
            payers_secret,
            locks: attempt.locks,
            block: cx.block(),
            time_ms: cx.time_ms(),
        });
        receivable.payment.payer = Some(attempt.payer);
        receivable.payment.lock = Some((hash, expiry));
        receivable.payment.status = PaymentStatus::Committed;
        cx.emit(Event::Payment(id));
        self.drop_attempts_at(means, id);
        self.answer_unwatched(means.cx, hash);
        self.end_if_settled(means, hash);
    }

    /// Those whose locks a watchtower should stand ready to register.
    pub fn unsettled(&self) -> impl Iterator<Item = Unsettled> {
        self.accepted.values().filter_map(|id| self.invoices.get(id)?.unsettled())
    }

    /// The watchtower has the secrets, or there is none to wait for.
    pub fn answer(&mut self, cx: &mut Context, hash: LockHash) {
        let Some(id) = self.accepted.get(&hash) else { return };
        let is_due = |receivable: &Receivable| {
            let is_in_time = receivable.unsettled().is_some_and(|it| has_time(cx, it.expiry));
            receivable.payment.secret.is_none() && is_in_time && cx.is_sure()
        };
        if let Some(receivable) = self.invoices.edit_if(id, is_due) {
            receivable.payment.secret = Some(receivable.secret);
            receivable.send_receipt(cx);
        }
    }

    fn answer_unwatched(&mut self, cx: &mut Context, hash: LockHash) {
        let receivable = self.accepted.get(&hash).and_then(|id| self.invoices.get(id));
        let may_answer = match cx.cover() {
            Cover::Tokens => true,
            Cover::Nobody => receivable.is_some_and(|it| it.payment.is_uncovered),
            Cover::Watchtower | Cover::NoRegistry => false,
        };
        if may_answer {
            self.answer(cx, hash);
        }
    }

    /// The cover may have changed.
    pub fn answer_all_unwatched(&mut self, cx: &mut Context) {
        for hash in self.accepted.keys().copied().collect::<Vec<_>>() {
            self.answer_unwatched(cx, hash);
        }
    }

    pub fn on_ended(&mut self, means: &mut Means, place: LockRef, is_settled: bool) {
        let Some(hash) = self.by_lock.remove(&place) else { return };
        if let Some(attempt) = self.attempts.get_mut(&hash) {
            attempt.locks.retain(|other| *other != place);
            if !is_settled {
                self.drop_attempt(means, hash);
            }
        } else if is_settled {
            let receivable = self.accepted.get(&hash).and_then(|id| self.invoices.edit(id));
            if let Some(accepted) = receivable.and_then(|receivable| receivable.accepted.as_mut()) {
                accepted.locks.retain(|other| *other != place);
            }
            self.end_if_settled(means, hash);
        }
    }

    fn end_if_settled(&mut self, means: &mut Means, hash: LockHash) {
        let Some(&id) = self.accepted.get(&hash) else { return };
        let accepted = self.invoices.get(&id).and_then(|receivable| receivable.accepted.as_ref());
        if accepted.is_some_and(|accepted| accepted.locks.is_empty()) {
            self.end(means, id, PaymentStatus::Paid);
        }
    }

    /// The secrets to register at `time_ms`, because their locks have not been settled in good time.
    pub fn overdue(&self, cx: &Context, time_ms: u64) -> Vec<Unsettled> {
        let blocks = if cx.cover() == Cover::Watchtower { WATCHED_BLOCKS } else { SETTLE_BLOCKS };
        let is_late = |accepted: &Accepted| {
            cx.block() >= accepted.block.saturating_add(blocks)
                || time_ms >= accepted.time_ms.saturating_add(u64::from(blocks) * BLOCK_MS)
        };
        let receivables = self.accepted.values().filter_map(|id| self.invoices.get(id));
        let late = receivables.filter(|it| it.accepted.as_ref().is_some_and(is_late));
        late.filter_map(Receivable::unsettled).filter(|it| cx.block() < it.expiry).collect()
    }

    pub fn watched(&self) -> impl Iterator<Item = LockHash> {
        self.accepted.keys().copied()
    }

    /// Ends the invoices that the last finalized block decides, or that have expired.
    pub fn observe(&mut self, means: &mut Means, registry: &[(LockHash, Option<Registered>)]) {
        let has_caught_up = means.has_caught_up();
        let may_fail = |receivable: &Receivable| receivable.is_fresh || has_caught_up;
        for (hash, registered) in registry {
            let Some(&id) = self.accepted.get(hash) else { continue };
            let Some(receivable) = self.invoices.get(&id) else { continue };
            let Some((_, expiry)) = receivable.payment.lock else { continue };
            if registered.is_some_and(|registered| registered.block <= expiry) {
                self.end(means, id, PaymentStatus::Paid);
            } else if means.cx.block() >= expiry && may_fail(receivable) {
                self.end(means, id, receivable.payment.unpaid(Failure::Unsettled));
            }
        }
        self.answer_all_unwatched(means.cx);

        let is_over = |(id, receivable): &(Digest, &Receivable)| {
            means.cx.is_sure()
                && may_fail(receivable)
                && receivable.accepted.is_none()
                && receivable.payment.invoice.body.expires_ms <= means.cx.time_ms()
                && self.attempts.values().all(|attempt| attempt.invoice != *id)
        };
        let expired: Vec<_> = self.invoices.iter().filter(is_over).map(|(id, _)| id).collect();
        for id in expired {
            self.end(means, id, PaymentStatus::Failed(Failure::Expired));
        }
    }

    fn end(&mut self, means: &mut Means, id: Digest, status: PaymentStatus) {
        let Some(mut receivable) = self.invoices.remove(&id) else { return };
        receivable.payment.status = status;
        if status == PaymentStatus::Paid {
            receivable.payment.secret = Some(receivable.secret);
            receivable.send_receipt(means.cx);
        }
        if let (Some((hash, _)), Some(accepted)) = (receivable.payment.lock, receivable.accepted) {
            self.accepted.remove(&hash);
            for place in accepted.locks {
                self.by_lock.remove(&place);
            }
        }
        self.drop_attempts_at(means, id);
        if receivable.is_fresh {
            self.ended.push(means.cx, receivable.payment);
        } else {
            self.ended.push_inherited(means.cx, receivable.payment);
        }
    }
}

fn sealing_key(seed: [u8; 32]) -> SealingKey {
    SealingKey::new(&mut ChaCha12Rng::from_seed(seed))
}

fn has_time(cx: &Context, expiry: BlockNumber) -> bool {
    expiry.saturating_sub(cx.block()) >= MIN_SPARE_BLOCKS
}

impl Durable for Payee {
    fn has_changes(&self) -> bool {
        self.invoices.has_changes() || self.ended.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.invoices.changes().chain(self.ended.changes())
    }

    fn mark_stored(&mut self) {
        self.invoices.mark_stored();
        self.ended.mark_stored();
    }
}
