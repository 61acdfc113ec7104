//! What an autopilot has spent and lent, as its budgets and its cap count it.
//!
//! A period is no stretch of the calendar. Each spending counts for that long from its own time, so no
//! moment has two budgets in reach.

use crate::{
    context::Context,
    links::Book,
    policy::AutopilotPolicy,
    store::{Damaged, Durable, Record, Stored, Table, TableId},
};
use ballast_primitives::{Amount, BlockNumber, Currency, LinkId};
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};

/// With so many spendings in one period, nothing is left of it.
const MAX_SPENDINGS: usize = 4096;

#[derive(Encode, Decode)]
pub(super) struct Spending {
    time_ms: u64,
    block: BlockNumber,
    currency: Currency,
    pub credit: Amount,
    pub fees: Amount,
}

impl Stored for Spending {
    const TABLE: TableId = TableId::Spendings;

    type Key = u64;
}

impl Spending {
    /// A period must have passed both by the chain's time and at a block a second. So it does not help
    /// if the validators' clocks jump, and the machine's own clock has no say at all.
    fn counts(&self, policy: &AutopilotPolicy, time_ms: u64, block: BlockNumber) -> bool {
        let seconds = u64::from(policy.period_days.get()) * 86_400;
        time_ms.saturating_sub(self.time_ms) < seconds * 1000
            || u64::from(block.saturating_sub(self.block)) < seconds
    }
}

/// How much of one link's credit is the autopilot's doing.
#[derive(Clone, Copy, Encode, Decode)]
pub(super) struct Grant {
    /// [`Amount::MAX`] stands for all of the link, with whatever interest it gathers.
    amount: Amount,
    /// The limit that it had before.
    floor: Amount,
}

impl Stored for Grant {
    const TABLE: TableId = TableId::Grants;

    type Key = LinkId;
}

/// What is used of a policy's budgets and its cap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Used {
    pub credit: Amount,
    pub fees: Amount,
    pub outstanding: Amount,
}

#[derive(Default)]
pub(super) struct Ledger {
    spendings: Table<Spending>,
    grants: Table<Grant>,
}

impl Ledger {
    pub fn load(records: &[Record]) -> Result<Self, Damaged> {
        Ok(Self { spendings: Table::load(records)?, grants: Table::load(records)? })
    }

    /// Sums saturate, which only spends less.
    pub fn used(&self, cx: &Context, book: &Book, policy: &AutopilotPolicy, time_ms: u64) -> Used {
        let mut used = Used::default();
        let mut count = 0;
        for spending in self.spendings.values().filter(|it| it.counts(policy, time_ms, cx.block()))
        {
            count += 1;
            used.fees = used.fees.saturating_add(spending.fees);
            if spending.currency == policy.currency {
                used.credit = used.credit.saturating_add(spending.credit);
            }
        }
        if count >= MAX_SPENDINGS {
            used.credit = used.credit.max(policy.credit);
        }
        for (id, Grant { amount, floor }) in self.grants.iter() {
            let Some(link) = book.link(id) else { continue };
            // A limit that is only proposed may still come about.
            let is_proposed =
                link.proposal.is_some() || link.has_queued() || link.stands_by_other_conditions();
            let at_risk = book.at_risk(id, cx.today()).saturating_sub(*floor).min(*amount);
            let outstanding = match *amount {
                Amount::MAX if is_proposed => at_risk.max(link.highest_limit()),
                amount if is_proposed => amount,
                _ => at_risk,
            };
            if link.opening.terms.currency == policy.currency {
                used.outstanding = used.outstanding.saturating_add(outstanding);
            }
        }
        used
    }

    /// Sets `credit` aside, and forgets what counts no more. Returns the spending's number.
    pub fn spend(
        &mut self,
        cx: &Context,
        book: &Book,
        policy: &AutopilotPolicy,
        credit: Amount,
    ) -> u64 {
        let (time_ms, block) = (cx.time_ms(), cx.block());
        let number = self.spendings.last_key().map_or(0, |last| last + 1);
        let over = self.spendings.iter().filter(|(_, it)| !it.counts(policy, time_ms, block));
        for over in over.map(|(number, _)| number).collect::<Vec<_>>() {
            self.spendings.remove(&over);
        }
        let is_gone = |id: &LinkId| {
            book.link(*id).is_none_or(|link| !link.is_open())
                && book.at_risk(*id, cx.today()).is_zero()
        };
        for gone in self.grants.iter().map(|(id, _)| id).filter(is_gone).collect::<Vec<_>>() {
            self.grants.remove(&gone);
        }
        let spending =
            Spending { time_ms, block, currency: policy.currency, credit, fees: Amount::ZERO };
        self.spendings.insert(number, spending);
        number
    }

    pub fn spending(&mut self, number: u64) -> Option<&mut Spending> {
        self.spendings.edit(&number)
    }

    /// Nothing has come of it, and it has cost nothing.
    pub fn cancel(&mut self, number: u64) {
        self.spendings.remove(&number);
    }

    pub fn has_granted(&self, link: LinkId) -> bool {
        self.grants.get(&link).is_some()
    }

    /// Raises a limit that is now `limit`. Of earlier raises only what the owner has not cut counts on, but
    /// any debt beyond the limit is part of `more`.
    pub fn grant_more(&mut self, link: LinkId, limit: Amount, more: Amount) {
        let Grant { amount, floor } =
            self.grants.get(&link).copied().unwrap_or(Grant { amount: Amount::ZERO, floor: limit });
        if amount < Amount::MAX {
            let floor = floor.min(limit);
            let amount = amount.min(limit.saturating_sub(floor)).saturating_add(more);
            self.grants.insert(link, Grant { amount, floor });
        }
    }

    pub fn grant_all(&mut self, link: LinkId) {
        self.grants.insert(link, Grant { amount: Amount::MAX, floor: Amount::ZERO });
    }

    pub fn revoke(&mut self, link: LinkId, amount: Amount) {
        if let Some(grant) = self.grants.edit_if(&link, |grant| grant.amount < Amount::MAX) {
            grant.amount = grant.amount.saturating_sub(amount);
        }
    }

    /// A loan that moves to another lender is still owed, and a credit payoff still at risk.
    pub fn pass_on(&mut self, link: LinkId, heir: LinkId) {
        if let Some(grant) = self.grants.remove(&link) {
            self.grants.insert(heir, grant);
        }
    }
}

impl Durable for Ledger {
    fn has_changes(&self) -> bool {
        self.spendings.has_changes() || self.grants.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.spendings.changes().chain(self.grants.changes())
    }

    fn mark_stored(&mut self) {
        self.spendings.mark_stored();
        self.grants.mark_stored();
    }
}
