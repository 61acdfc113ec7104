//! Makes the rows of all of a member's links, and of its tokens.

use crate::{
    debt::Debt,
    position::Outstanding,
    row::{Kind, Row},
    tokens::{Purse, TokenPage},
};
use ballast_primitives::{AccountId, Amount, BlockNumber, Day, Digest, LinkId, LockHash};
use ballast_protocol::{Change, Entry, Payment, Sum};
use chrono::{DateTime, Datelike, Months};
use codec::{Decode, Encode};
use std::collections::BTreeMap;

const DAY_MS: u64 = 86_400_000;

/// As many payments as a peer can have under way.
const MAX_PAYING: usize = 1024;

/// What the member's own payment adds to the lines that its locks make.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Purpose {
    payment: Digest,
    is_outgoing: bool,
    amount: Amount,
    fee: Amount,
    memo: String,
}

impl Purpose {
    pub fn of(me: &AccountId, payment: &Payment) -> Self {
        let invoice = &payment.invoice.body;
        Self {
            payment: payment.id(),
            is_outgoing: invoice.payee != *me,
            amount: invoice.amount,
            fee: payment.quote.as_ref().map_or(Amount::ZERO, |quote| quote.fee),
            memo: invoice.memo.clone(),
        }
    }
}

#[derive(Clone, Debug, Encode, Decode)]
pub struct Bookkeeper {
    me: AccountId,
    debts: BTreeMap<LinkId, Debt>,
    /// The day on which the next month begins, once there is a line.
    next_month: Option<Day>,
    /// How much is booked of each payment with a fee whose parts have not all come.
    paying: BTreeMap<LockHash, Sum>,
    purse: Purse,
}

impl Bookkeeper {
    pub fn new(me: AccountId) -> Self {
        Self {
            me,
            debts: BTreeMap::new(),
            next_month: None,
            paying: BTreeMap::new(),
            purse: Purse::default(),
        }
    }

    /// The rows for the next line of the history. `own` finds the member's payment with such locks.
    pub fn enter(
        &mut self,
        entry: &Entry,
        own: impl FnOnce(LockHash) -> Option<Purpose>,
    ) -> Vec<Row> {
        let time_ms = entry.time_ms;
        self.next_month = self.next_month.or_else(|| month_after(Day::from_unix_ms(time_ms)));
        let mut rows = self.close_months(time_ms);

        let mut reference = entry.request.map(|request| Digest(request.0));
        let mut memo = String::new();
        let mut fee = Amount::ZERO;
        if let Change::Paid(locked) | Change::Received(locked) = entry.change {
            let is_outgoing = matches!(entry.change, Change::Paid(_));
            reference = Some(Digest(locked.lock.0));
            if let Some(purpose) = own(locked.lock).filter(|it| it.is_outgoing == is_outgoing) {
                fee = self.fee_in(locked.lock, locked.amount, &purpose);
                reference = Some(purpose.payment);
                memo = purpose.memo;
            }
        }

        let new = || Debt::new(&self.me, &entry.key, entry.terms);
        let debt = self.debts.entry(entry.link).or_insert_with(new);
        for row in debt.enter(time_ms, entry, fee) {
            rows.push(match row.change {
                Kind::Interest | Kind::Corrected => row,
                _ => Row { reference, memo: memo.clone(), ..row },
            });
        }
        rows
    }

    /// How much of a payment's next `part` is fee: all that is beyond the invoice's amount.
    fn fee_in(&mut self, lock: LockHash, part: Amount, purpose: &Purpose) -> Amount {
        let before = self.paying.remove(&lock).unwrap_or_default();
        let after = before + part;
        let has_more = !purpose.fee.is_zero() && after < Sum::from(purpose.amount) + purpose.fee;
        if has_more {
            if self.paying.len() >= MAX_PAYING {
                self.paying.pop_first();
            }
            self.paying.insert(lock, after);
        }
        (after - before.max(purpose.amount.into())).capped().min(purpose.fee)
    }

    /// The interest of each month that has ended by `time_ms`, so that it falls in the right year.
    pub fn close_months(&mut self, time_ms: u64) -> Vec<Row> {
        let mut rows = Vec::new();
        while let Some(day) = self.next_month.filter(|day| *day <= Day::from_unix_ms(time_ms)) {
            let last_ms = (u64::from(day.0) * DAY_MS).saturating_sub(1);
            rows.extend(self.debts.values_mut().filter_map(|debt| debt.accrue(last_ms, day)));
            self.next_month = month_after(day);
        }
        rows
    }

    /// The rows that take the books to what is `outstanding` at `time_ms`. They are true of that moment
    /// only, so nobody stores them.
    pub fn unbooked(mut self, time_ms: u64, outstanding: &[Outstanding]) -> Vec<Row> {
        let mut owed = BTreeMap::new();
        for Outstanding { link, key, terms } in outstanding {
            self.debts.entry(*link).or_insert_with(|| Debt::new(&self.me, key, *terms));
            owed.insert(*link, terms.owed);
        }
        let mut rows = Vec::new();
        for (link, debt) in &mut self.debts {
            let interest = debt.accrue(time_ms, Day::from_unix_ms(time_ms));
            rows.extend(interest.map(|row| Row { detail: "so far".into(), ..row }));
            let owed = owed.get(link).copied().unwrap_or_default();
            rows.extend(debt.bring_to(time_ms, Kind::Pending, owed));
        }
        rows
    }

    /// The block up to which the tokens are booked.
    pub fn token_block(&self) -> Option<BlockNumber> {
        self.purse.block()
    }

    pub fn enter_tokens(&mut self, page: &TokenPage) -> Vec<Row> {
        self.purse.enter(page)
    }
}

/// None past the last day that terms can have.
fn month_after(day: Day) -> Option<Day> {
    let time = DateTime::from_timestamp(i64::from(day.0) * 86_400, 0)?;
    let first = time.with_day(1)?.checked_add_months(Months::new(1))?;
    (first.timestamp() / 86_400).try_into().ok().map(Day)
}

#[cfg(test)]
mod tests;
