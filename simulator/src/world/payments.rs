//! One payment after another, each on a network that has come to rest.

use super::{START_MS, World};
use crate::{
    Account, Chain, Embedded, Error,
    files::PaymentRow,
    shard::{TICK_MS, Truce},
};
use ballast_primitives::{Amount, BlockNumber, Digest};
use ballast_protocol::{
    Approval, Bill, Call, Change, Command, Event, Input, Invoice, Order, Payment, PaymentStatus,
    Refusal, Reply, Watched,
};
use std::collections::BTreeSet;

/// Longer than a payer goes on trying.
const PAYING_MS: u64 = 180_000;
const INVOICE_MS: u64 = 3_600_000;
/// How far the chain's time may get from noon. It is then set back, so that no interest accrues.
const SAME_DAY_MS: u64 = 6 * 3_600_000;
/// The blocks that pass, one wait after another, for as long as any lock is left: until a payee
/// registers, until it has, until the expiry, and then for what comes to light only later.
const WAITS: [BlockNumber; 8] = [20, 1, 300, 1, 1, 1, 300, 1];

/// What came of one payment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Made {
    /// Paid or failed.
    pub status: PaymentStatus,
    pub fee: Amount,
    /// The pairs of neighbours between which it moved money.
    pub hops: usize,
    /// How often the payer sent locks.
    pub attempts: u8,
    /// On the virtual clock, until the payer had a receipt or gave up.
    pub took_ms: u64,
    pub chain_writes: u32,
}

impl World {
    /// Has `payee` make an invoice. Returns its id and its text.
    pub fn invoice(&mut self, payee: Account, bill: Bill) -> Result<(Digest, String), Refusal> {
        let Reply::Payment { payment: id } =
            self.command(payee, Command::Invoice(Box::new(bill)))?
        else {
            return Err(Refusal::UnknownPayment);
        };
        let payment = self.peer(payee).payment(id).ok_or(Refusal::UnknownPayment)?;
        Ok((id, Invoice::text(&payment.invoice)))
    }

    /// The payment as `account` has it, or as it last reported its end.
    pub fn payment(&self, account: Account, id: Digest) -> Option<&Payment> {
        let mut ended = self.events.iter().rev().filter_map(|(by, event)| match event {
            Event::PaymentEnded(payment) if *by == account => Some(&**payment),
            _ => None,
        });
        self.peer(account).payment(id).or_else(|| ended.find(|payment| payment.id() == id))
    }

    /// Makes one payment, and lets every lock of it end. A faulty account behaves when it is the
    /// payer or the payee. This takes the events.
    pub fn pay(&mut self, chain: &mut Embedded, row: PaymentRow) -> Result<Made, Error> {
        let PaymentRow { payer, payee, .. } = row;
        self.wire.truce = Truce::Ends([payer, payee]);
        let start_ms = self.now_ms;
        let id = self.order(chain, row, Approval::Given)?;

        self.run_until(PAYING_MS, |world| {
            let status = world.peer(payer).payment(id).map(|payment| payment.status);
            matches!(status, None | Some(PaymentStatus::Paid | PaymentStatus::Failed(_)))
        });
        let took_ms = self.now_ms - start_ms;
        let chain_writes = self.end_all_locks(chain)?;
        if self.peer(payee).payment(id).is_some() {
            self.command(payee, Command::CancelPayment { payment: id })?;
        }
        self.wire.truce = Truce::None;

        let hops = self.events.iter().filter_map(|(account, event)| match event {
            Event::Link(entry) if matches!(entry.change, Change::Paid(_)) => {
                let key = &entry.key;
                Some((
                    *account,
                    if key.lender == *self.id(*account) { &key.borrower } else { &key.lender },
                ))
            }
            _ => None,
        });
        let hops = hops.collect::<BTreeSet<_>>().len();
        let Payment { status, quote, attempts, .. } =
            self.payment(payer, id).ok_or(Refusal::UnknownPayment)?;
        let fee = quote.as_ref().map_or(Amount::ZERO, |quote| quote.fee);
        Ok(Made { status: *status, fee, hops, attempts: *attempts, took_ms, chain_writes })
    }

    /// Whether the payer finds a route, in a dry run. That changes no link. This takes the events.
    pub fn can_pay(&mut self, chain: &mut Embedded, row: PaymentRow) -> Result<bool, Error> {
        let id = self.order(chain, row, Approval::DryRun)?;
        let status = |world: &Self| world.peer(row.payer).payment(id).map(|payment| payment.status);
        self.run_until(PAYING_MS, |world| status(world) != Some(PaymentStatus::Searching));
        let has_route = status(self) == Some(PaymentStatus::Quoted);
        if has_route {
            self.command(row.payer, Command::CancelPayment { payment: id })?;
        }
        self.command(row.payee, Command::CancelPayment { payment: id })?;
        Ok(has_route)
    }

    /// Has the payee make an invoice, and the payer begin with it.
    fn order(
        &mut self,
        chain: &mut Embedded,
        row: PaymentRow,
        approval: Approval,
    ) -> Result<Digest, Error> {
        let PaymentRow { payer, payee, amount, currency } = row;
        self.keep_the_date(chain);
        self.events.clear();
        let bill = Bill { amount, currency, memo: String::new(), lifetime_ms: INVOICE_MS };
        let (id, invoice) = self.invoice(payee, bill)?;
        self.command(
            payer,
            Command::Pay { invoice, order: Order { approval, ..Order::default() } },
        )?;
        Ok(id)
    }

    fn keep_the_date(&mut self, chain: &mut Embedded) {
        if self.now_ms - self.wire.head.lag_ms > START_MS + SAME_DAY_MS {
            self.wire.head.lag_ms = self.now_ms - START_MS;
            self.note_head(chain);
        }
    }

    /// Each peer sees that when it next has anything to do.
    pub fn pass_blocks(&mut self, chain: &mut Embedded, blocks: BlockNumber) {
        chain.advance(blocks);
        self.note_head(chain);
    }

    fn note_head(&mut self, chain: &mut Embedded) {
        self.wire.head.epoch += 1;
        self.wire.head.block = chain.block();
    }

    /// Those whose peers have a lock, or wait for an answer about one.
    pub fn locked(&self) -> impl Iterator<Item = Account> {
        self.shards.iter().flat_map(|shard| &shard.locked).copied()
    }

    /// Returns whether no lock is left.
    fn run_while_locked(&mut self, limit_ms: u64) -> bool {
        self.run_until(limit_ms, |world| world.locked().next().is_none())
    }

    /// Lets blocks pass while any lock is left. Once those have expired, the faulty accounts answer
    /// again, so that no link stays blocked. Returns the writes to the chain that this took.
    fn end_all_locks(&mut self, chain: &mut Embedded) -> Result<u32, Error> {
        let mut writes = 0;
        for blocks in WAITS {
            if self.run_while_locked(5000) {
                return Ok(writes);
            }
            chain.advance(blocks);
            if blocks > WAITS[0] {
                self.wire.truce = Truce::All;
            }
            self.note_head(chain);
            let locked: Vec<_> = self.locked().collect();
            for &account in &locked {
                let watched =
                    Watched { locks: self.peer(account).watched_locks(), ..Watched::default() };
                let sight = chain.sight(watched, self.wire.head.reading(self.now_ms));
                self.tell(account, Input::Chain(Box::new(sight.map_err(Error::Chain)?)));
                self.shards[0].post(self.now_ms + TICK_MS, account, Input::Heartbeat);
            }
            for account in locked {
                if let Some(call) = Call::register(self.peer(account).overdue(self.now_ms)) {
                    writes += u32::from(chain.submit(&self.key(account), call).is_ok());
                }
            }
        }
        if self.run_while_locked(5000) { Ok(writes) } else { Err(Error::Locked) }
    }
}
