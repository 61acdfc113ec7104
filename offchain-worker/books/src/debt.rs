//! The rows of one link.

use crate::row::{Book, Kind, Row, word};
use ballast_primitives::{AccountId, Amount, Day, LinkId, LinkKey, Terms};
use ballast_protocol::{Change, Entry, Sum};
use codec::{Decode, Encode};

#[derive(Clone, Debug, Encode, Decode)]
pub(crate) struct Debt {
    link: LinkId,
    book: Book,
    with: AccountId,
    /// By the last line of the history.
    stated: Terms,
    /// What is owed by the rows so far.
    booked: Sum,
    /// Up to which they have the interest.
    day: Day,
    is_closed: bool,
}

impl Debt {
    /// With nothing booked yet.
    pub fn new(me: &AccountId, key: &LinkKey, terms: Terms) -> Self {
        let (book, with) = if key.lender == *me {
            (Book::Lent, key.borrower.clone())
        } else {
            (Book::Borrowed, key.lender.clone())
        };
        Self {
            link: key.id(),
            book,
            with,
            stated: Terms { owed: Amount::ZERO, ..terms },
            booked: Sum::default(),
            day: terms.as_of,
            is_closed: false,
        }
    }

    /// Turns a rise of the debt into the member's gain, and the other way round.
    fn signed(&self, amount: Sum) -> Sum {
        if self.book == Book::Lent { amount } else { -amount }
    }

    fn raise(&mut self, time_ms: u64, kind: Kind, rise: Sum) -> Row {
        self.booked += rise;
        Row {
            with: Some(self.with.clone()),
            link: Some(self.link),
            terms: Some(Terms { owed: self.booked.capped(), as_of: self.day, ..self.stated }),
            ..Row::new(time_ms, kind, self.book, self.stated.currency, self.signed(rise))
        }
    }

    /// The row that takes the debt to `owed`, unless it is there.
    pub fn bring_to(&mut self, time_ms: u64, kind: Kind, owed: Amount) -> Option<Row> {
        let rise = Sum::from(owed) - self.booked;
        (!rise.is_zero()).then(|| self.raise(time_ms, kind, rise))
    }

    /// The interest up to `day`.
    pub fn accrue(&mut self, time_ms: u64, day: Day) -> Option<Row> {
        self.day = self.day.max(day);
        self.bring_to(time_ms, Kind::Interest, self.stated.on(self.day).owed)
    }

    /// The rows for a line of the history. `fee` is the part of a payment that went to relays.
    pub fn enter(&mut self, time_ms: u64, entry: &Entry, fee: Amount) -> Vec<Row> {
        let (kind, detail) = describe(entry.change, fee);
        let is_lock = matches!(kind, Kind::Paid | Kind::Received | Kind::RepaidInTokens);
        if kind == Kind::Closed {
            return self.close(time_ms, entry.terms, detail);
        }
        // A lock that is decided after a forced close is in what the chain paid, or in the shortfall.
        if kind == Kind::Refused || (is_lock && self.is_closed) {
            return vec![Row { detail, ..self.raise(time_ms, kind, Sum::default()) }];
        }

        let today = Day::from_unix_ms(time_ms);
        let mut rows = Vec::from_iter(self.accrue(time_ms, today));
        let found = Sum::from(entry.terms.owed) - self.stated.on(entry.terms.as_of).owed;
        let declared = self.declared_rise(entry.change).unwrap_or(found);
        if found != declared {
            rows.push(self.raise(time_ms, Kind::Corrected, found - declared));
        }
        self.stated = entry.terms;
        let for_fee = self.signed(-Sum::from(fee));
        rows.push(Row { detail, ..self.raise(time_ms, kind, declared - for_fee) });
        if !fee.is_zero() {
            rows.push(self.raise(time_ms, Kind::RelayFee, for_fee));
        }
        // A change that is dated earlier has borne interest since.
        rows.extend(self.accrue(time_ms, today));
        rows
    }

    /// None if the change only says what is owed now.
    fn declared_rise(&self, change: Change) -> Option<Sum> {
        match change {
            Change::Opened(_) | Change::Shortfall(_) | Change::Closed(_) => None,
            Change::Changed | Change::Refused => Some(Sum::default()),
            Change::Drawn(amount) => Some(amount.into()),
            Change::Repaid(amount) | Change::RepaidInTokens(amount) => Some(-Sum::from(amount)),
            Change::Paid(locked) => Some(self.signed(-Sum::from(locked.amount))),
            Change::Received(locked) => Some(self.signed(locked.amount.into())),
        }
    }

    /// A peer may learn of a close long after, so the last interest can be below zero.
    fn close(&mut self, time_ms: u64, last: Terms, detail: String) -> Vec<Row> {
        self.day = self.day.max(last.as_of).max(Day::from_unix_ms(time_ms));
        let with_interest = self.stated.owed..=self.stated.on(self.day).owed;
        let cause =
            if with_interest.contains(&last.owed) { Kind::Interest } else { Kind::Corrected };
        let mut rows = Vec::from_iter(self.bring_to(time_ms, cause, last.owed));
        self.stated = Terms { owed: Amount::ZERO, ..last };
        self.is_closed = true;
        rows.push(Row { detail, ..self.raise(time_ms, Kind::Closed, -self.booked) });
        rows
    }
}

fn describe(change: Change, fee: Amount) -> (Kind, String) {
    match change {
        Change::Opened(origin) => (Kind::Opened, word(origin)),
        Change::Drawn(amount) => (Kind::Drawn, amount.to_string()),
        Change::Repaid(amount) => (Kind::Repaid, amount.to_string()),
        Change::RepaidInTokens(amount) => (Kind::RepaidInTokens, amount.to_string()),
        Change::Changed => (Kind::Changed, String::new()),
        Change::Refused => (Kind::Refused, String::new()),
        Change::Closed(how) => (Kind::Closed, word(how)),
        Change::Shortfall(amount) => (Kind::Shortfall, amount.to_string()),
        Change::Paid(locked) => (Kind::Paid, locked.amount.saturating_sub(fee).to_string()),
        Change::Received(locked) => (Kind::Received, locked.amount.to_string()),
    }
}
