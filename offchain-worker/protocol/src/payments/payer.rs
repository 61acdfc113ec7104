//! The payer: pays each invoice at most once.
//!
//! A [`Run`] finds a route and locks it. This file has the commit, which is stored before the
//! payer's secret leaves, and all after it: the payment then ends only with a receipt, or when its
//! expiry is final.

use super::{
    LOCK_BLOCKS, Means,
    marks::Marks,
    payee::MAX_INVOICE_MS,
    run::{Approval, Order, Ready, Run, Tools},
};
use crate::{
    context::{Context, Event, RETRY_MS, Timer},
    invoice::{Invoice, InvoiceError},
    links::LockRef,
    payment::{Ended, Failure, Payment, PaymentStatus},
    refusal::{Refusal, require},
    sight::Cover,
    store::{Damaged, Durable, Record, Stored, Table, TableId},
    wire::{Covered, PaymentMessage, Sealed},
};
use ballast_primitives::{
    AccountId, BlockNumber, Digest, LockHash, Nonce, Registered, RequestId, Secret, Signed,
};
use codec::{Decode, Encode};
use std::collections::BTreeMap;

/// The most payments under way.
const MAX_PAYMENTS: usize = 1024;
/// The most invoices that are paid and have not expired.
const MAX_PAID: usize = 131_072;
/// How far an invoice's block may be ahead of this peer's. It is less than a peer's warm-up.
const MAX_LEAD: BlockNumber = 2;
/// How long a payer waits to hear that the payee's locks are settled too.
const CONFIRM_MS: u64 = 2000;
/// The longest between two tries at sending a commit.
const MAX_RETRY_MS: u64 = 8000;
/// How long the end of a run that leaves no record can be looked up.
const SHOWN_MS: u64 = 60_000;
/// How long after its expiry an invoice is remembered. The chain's time can be a little off.
const GRACE_MS: u64 = 600_000;

/// A payment that is committed, and has not ended.
#[derive(Encode, Decode)]
pub(super) struct Pledge {
    payment: Payment,
    commit: Sealed,
    /// Those that have not ended.
    locks: Vec<LockRef>,
    #[codec(skip)]
    retry_ms: u64,
    /// Whether the payee's locks are settled, or it has had its time to say so.
    #[codec(skip)]
    is_confirmed: bool,
    /// Whether it was made since the peer started.
    #[codec(skip)]
    is_fresh: bool,
}

impl Stored for Pledge {
    const TABLE: TableId = TableId::Pledges;
    type Key = Digest;
}

/// When an invoice that this peer has paid expires.
#[derive(Encode, Decode)]
pub(super) struct Paid(u64);

impl Stored for Paid {
    const TABLE: TableId = TableId::Paid;
    type Key = Digest;
}

/// The block at which the peer last started from records that had lost something.
#[derive(Encode, Decode)]
pub(super) struct Restored(BlockNumber);

impl Stored for Restored {
    const TABLE: TableId = TableId::Restored;
    type Key = ();
}

#[derive(Default)]
pub(super) struct Payer {
    runs: BTreeMap<Digest, Run>,
    pledges: Table<Pledge>,
    paid: Table<Paid>,
    restored: Table<Restored>,
    ended: Ended,
    /// When `paid` is next cleared of expired invoices: once it has so many.
    clear_at: usize,
}

impl Payer {
    pub fn load(records: &[Record]) -> Result<Self, Damaged> {
        Ok(Self {
            pledges: Table::load(records)?,
            paid: Table::load(records)?,
            restored: Table::load(records)?,
            ..Self::default()
        })
    }

    /// After a start: goes on with what is committed.
    pub fn resume(&mut self, means: &mut Means) {
        for (id, pledge) in self.pledges.iter() {
            means.cx.wake(Timer::Payment(id), 0);
            if pledge.payment.status == PaymentStatus::Paid {
                pledge.settle(means);
            }
        }
    }

    /// A link has shown a signature of this peer's that it does not remember.
    pub fn note_restore(&mut self, tools: &mut Tools) {
        let cx = &mut *tools.means.cx;
        self.ended.note_restore(cx);
        let start = cx.start().unwrap_or(cx.block());
        if self.restored.get(&()).is_none_or(|restored| restored.0 < start) {
            self.restored.insert((), Restored(start));
        }
        let is_due = |pledge: &Pledge| !pledge.is_fresh && !pledge.payment.is_from_backup;
        for id in self.pledges.iter().map(|(id, _)| id).collect::<Vec<_>>() {
            if let Some(pledge) = self.pledges.edit_if(&id, is_due) {
                pledge.payment.is_from_backup = true;
            }
        }
        let doubtful = self.runs.iter().filter(|(_, run)| run.may_pay_twice());
        for id in doubtful.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.with_run(tools, id, |run, tools| run.fail(tools.means, Failure::MayBePaid));
        }
    }

    pub fn payments(&self) -> impl Iterator<Item = &Payment> {
        let runs = self.runs.values().filter(|run| !run.is_dry() && !run.has_failed());
        runs.map(|run| &run.payment).chain(self.pledges.values().map(|pledge| &pledge.payment))
    }

    pub fn payment(&self, id: Digest) -> Option<&Payment> {
        let pledged = self.pledges.get(&id).map(|pledge| &pledge.payment);
        pledged.or_else(|| self.runs.get(&id).map(|run| &run.payment))
    }

    /// Returns the id of the payment: an earlier one, if that is paid or may still be.
    pub fn pay(&mut self, tools: &mut Tools, text: &str, order: Order) -> Result<Digest, Refusal> {
        let cx = &mut *tools.means.cx;
        let signed = Invoice::parse(text)?;
        let invoice = &signed.body;
        let id = invoice.id();
        let is_under_way = self.runs.get(&id).is_some_and(Run::is_approved);
        if is_under_way || self.pledges.get(&id).is_some() || self.paid.get(&id).is_some() {
            return Ok(id);
        }

        require(cx.is_sure(), Refusal::Unsure)?;
        require(cx.cover() != Cover::NoRegistry, Refusal::NoRegistry)?;
        require(invoice.chain == Invoice::chain_of(cx.genesis()), InvoiceError::OtherChain.into())?;
        require(cx.verify(&signed), InvoiceError::Forged.into())?;
        require(invoice.payee != *cx.me(), Refusal::SameAccount)?;
        require(
            order.expiry_blocks.is_none_or(|it| LOCK_BLOCKS.contains(&it)),
            Refusal::BadLockTime,
        )?;
        let lifetime_ms = invoice.expires_ms.saturating_sub(cx.time_ms());
        require(lifetime_ms <= MAX_INVOICE_MS + GRACE_MS, Refusal::BadInvoice)?;
        // Else a payee could date an invoice after a restore that is yet to come.
        require(invoice.block <= cx.block().saturating_add(MAX_LEAD), Refusal::InvoiceAhead)?;
        let is_dry = order.approval == Approval::DryRun;
        require(!self.may_have_paid(invoice) || order.again || is_dry, Refusal::MayBePaid)?;
        require(self.runs.len() + self.pledges.len() < MAX_PAYMENTS, Refusal::TooMany)?;
        self.clear_paid(cx);
        require(self.paid.len() < MAX_PAID, Refusal::TooMany)?;

        let is_from_before_start = cx.start().is_some_and(|start| is_from_before(invoice, start));
        let payment = Payment::new(signed, cx.time_ms(), PaymentStatus::Searching);
        let payment = Payment { payer: Some(cx.me().clone()), is_from_before_start, ..payment };
        if let Some(mut earlier) = self.runs.remove(&id) {
            earlier.fail(tools.means, Failure::Cancelled);
        }
        self.runs.insert(id, Run::begin(tools, payment, order));
        self.end_if_failed(tools.means.cx, id);
        Ok(id)
    }

    /// Whether a restore may have lost the record of paying `invoice`.
    fn may_have_paid(&self, invoice: &Invoice) -> bool {
        self.restored.get(&()).is_some_and(|restored| is_from_before(invoice, restored.0))
    }

    fn clear_paid(&mut self, cx: &Context) {
        if self.paid.len() < self.clear_at {
            return;
        }
        let expired =
            self.paid.iter().filter(|(_, paid)| paid.0.saturating_add(GRACE_MS) < cx.time_ms());
        for id in expired.map(|(id, _)| id).collect::<Vec<_>>() {
            self.paid.remove(&id);
        }
        self.clear_at = (2 * self.paid.len() + 64).min(MAX_PAID);
    }

    /// Lends out the run for `id`, and ends it if it then has failed.
    pub fn with_run<T>(
        &mut self,
        tools: &mut Tools,
        id: Digest,
        step: impl FnOnce(&mut Run, &mut Tools) -> T,
    ) -> Option<T> {
        let result = step(self.runs.get_mut(&id).filter(|run| !run.has_failed())?, tools);
        self.end_if_failed(tools.means.cx, id);
        Some(result)
    }

    fn end_if_failed(&mut self, cx: &mut Context, id: Digest) {
        let Some(run) = self.runs.get(&id).filter(|run| run.has_failed()) else { return };
        // An earlier record that says `paid` or `unknown` must stay.
        let may_have_record = run.payment.status == PaymentStatus::Failed(Failure::Expired)
            || self.may_have_paid(&run.payment.invoice.body);
        if run.is_dry() || may_have_record {
            cx.emit(Event::PaymentEnded(Box::new(run.payment.clone())));
            cx.wake(Timer::Payment(id), SHOWN_MS);
        } else if let Some(run) = self.runs.remove(&id) {
            self.ended.push(cx, run.payment);
        }
    }

    pub fn cancel(&mut self, tools: &mut Tools, id: Digest) -> Result<(), Refusal> {
        require(
            self.pledges.get(&id).is_none() && self.paid.get(&id).is_none(),
            Refusal::Committed,
        )?;
        let cancel = |run: &mut Run, tools: &mut Tools| run.fail(tools.means, Failure::Cancelled);
        self.with_run(tools, id, cancel).ok_or(Refusal::UnknownPayment)
    }

    pub fn on_blame(&mut self, cx: &mut Context, from: &AccountId, leg: Nonce, blame: &Sealed) {
        for run in self.runs.values_mut() {
            run.on_blame(cx, from, leg, blame);
        }
    }

    pub fn on_covered(&mut self, cx: &mut Context, covered: &Signed<Covered>) {
        let id = covered.body.invoice;
        let Some(run) = self.runs.get(&id) else { return };
        let Some(Ready { secret, hash, expiry, locks }) = run.on_covered(cx, covered) else {
            return;
        };
        let Some(commit) = cx.seal(&run.payment.invoice.body.key, RequestId(hash.0), &secret)
        else {
            return;
        };
        let Some(Run { mut payment, .. }) = self.runs.remove(&id) else { return };
        payment.status = PaymentStatus::Committed;
        payment.lock = Some((hash, expiry));
        let mut pledge =
            Pledge { payment, commit, locks, retry_ms: 0, is_confirmed: false, is_fresh: true };
        pledge.send_commit(cx);
        self.pledges.insert(id, pledge);
        cx.emit(Event::Payment(id));
    }

    /// Anybody else may have the secret from paying the same invoice first.
    pub fn on_receipt(
        &mut self,
        means: &mut Means,
        from: &AccountId,
        id: Digest,
        secret: Secret,
        is_settled: bool,
    ) {
        if self.pledges.get(&id).is_some_and(|pledge| pledge.payment.invoice.body.payee == *from) {
            self.take_receipt(means, id, secret, is_settled);
        }
    }

    fn take_receipt(&mut self, means: &mut Means, id: Digest, secret: Secret, is_settled: bool) {
        let Some(mut pledge) = self.pledges.row(&id) else { return };
        let invoice = &pledge.payment.invoice.body;
        if secret.hash() != invoice.hash {
            return;
        }
        if pledge.payment.status == PaymentStatus::Committed {
            self.paid.insert(id, Paid(invoice.expires_ms));
            pledge.payment.status = PaymentStatus::Paid;
            pledge.payment.secret = Some(secret);
            pledge.settle(means);
            means.cx.wake(Timer::Payment(id), CONFIRM_MS);
            means.cx.emit(Event::Payment(id));
        }
        pledge.unstored().is_confirmed |= is_settled;
        self.end_if_settled(means.cx, id);
    }

    pub fn on_ended(&mut self, tools: &mut Tools, place: LockRef, is_settled: bool) {
        if let Some(id) = self.runs.iter().find(|(_, run)| run.has_lock(place)).map(|(id, _)| *id) {
            self.with_run(tools, id, |run, tools| run.on_cancelled(tools, place));
        }
        let pledged = self.pledges.iter().find(|(_, pledge)| pledge.locks.contains(&place));
        let Some(id) = pledged.map(|(id, _)| id) else { return };
        if let Some(pledge) = self.pledges.edit(&id) {
            pledge.locks.retain(|other| *other != place);
        }
        if is_settled {
            note_success(tools.means, tools.marks, place);
        }
        self.end_if_settled(tools.means.cx, id);
    }

    /// When [`Timer::Payment`] is due.
    pub fn on_timer(&mut self, tools: &mut Tools, id: Digest) {
        let cx = &mut *tools.means.cx;
        if let Some(mut pledge) = self.pledges.row(&id) {
            match pledge.payment.status {
                PaymentStatus::Committed => pledge.unstored().send_commit(cx),
                _ => pledge.unstored().is_confirmed = true,
            }
            self.end_if_settled(cx, id);
        } else if self.runs.get(&id).is_some_and(Run::has_failed) {
            self.runs.remove(&id);
        } else {
            self.with_run(tools, id, Run::on_timer);
        }
    }

    pub fn watched(&self) -> impl Iterator<Item = LockHash> {
        self.pledges.values().filter_map(|pledge| Some(pledge.payment.lock?.0))
    }

    /// Ends the payments that the last finalized block decides.
    pub fn observe(&mut self, means: &mut Means, registry: &[(LockHash, Option<Registered>)]) {
        let pledged = self.pledges.iter().filter_map(|(id, it)| Some((id, it.payment.lock?)));
        for (id, (hash, expiry)) in pledged.collect::<Vec<_>>() {
            let Some((_, registered)) = registry.iter().find(|(lock, _)| *lock == hash) else {
                continue;
            };
            let in_time = registered.filter(|registered| registered.block <= expiry);
            if let Some(registered) = in_time {
                self.take_receipt(means, id, registered.receipt, true);
            }
            let is_fresh = self.pledges.get(&id).is_some_and(|pledge| pledge.is_fresh);
            let is_void = means.cx.block() >= expiry && (is_fresh || means.has_caught_up());
            if in_time.is_some() || is_void {
                self.end(means.cx, id);
            }
        }
    }

    fn end_if_settled(&mut self, cx: &mut Context, id: Digest) {
        let is_settled = |pledge: &Pledge| {
            pledge.payment.status == PaymentStatus::Paid
                && pledge.locks.is_empty()
                && pledge.is_confirmed
        };
        if self.pledges.get(&id).is_some_and(is_settled) {
            self.end(cx, id);
        }
    }

    fn end(&mut self, cx: &mut Context, id: Digest) {
        let Some(Pledge { mut payment, is_fresh, .. }) = self.pledges.remove(&id) else { return };
        if payment.status == PaymentStatus::Committed {
            payment.status = payment.unpaid(Failure::NoReceipt);
            payment.quote = None;
        }
        cx.cancel(Timer::Payment(id));
        if is_fresh {
            self.ended.push(cx, payment);
        } else {
            self.ended.push_inherited(cx, payment);
        }
    }
}

fn is_from_before(invoice: &Invoice, start: BlockNumber) -> bool {
    invoice.block <= start.saturating_add(MAX_LEAD)
}

fn note_success(means: &Means, marks: &mut Marks, place: LockRef) {
    if let Some(to) = means.neighbour_on(place) {
        marks.note_success(&to, means.cx.now_ms());
    }
}

impl Pledge {
    fn send_commit(&mut self, cx: &mut Context) {
        let Some((lock, _)) = self.payment.lock else { return };
        let invoice = self.payment.id();
        let secret = Box::new(self.commit.clone());
        cx.send(&self.payment.invoice.body.payee, PaymentMessage::Commit { lock, secret });
        self.retry_ms = (2 * self.retry_ms).clamp(RETRY_MS, MAX_RETRY_MS);
        cx.wake(Timer::Payment(invoice), self.retry_ms);
    }

    fn settle(&self, means: &mut Means) {
        for place in &self.locks {
            means.book.unlock(means.cx, *place);
        }
    }
}

impl Durable for Payer {
    fn has_changes(&self) -> bool {
        self.pledges.has_changes()
            || self.paid.has_changes()
            || self.restored.has_changes()
            || self.ended.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        let rows = self.pledges.changes().chain(self.paid.changes());
        rows.chain(self.restored.changes()).chain(self.ended.changes())
    }

    fn mark_stored(&mut self) {
        self.pledges.mark_stored();
        self.paid.mark_stored();
        self.restored.mark_stored();
        self.ended.mark_stored();
    }
}
