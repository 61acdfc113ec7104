//! What a link says of one of its changes. The book makes a line of the history from it.

use crate::history::{Change, Locked};
use ballast_primitives::{LinkKey, Lock, Repayment, Side, Terms};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::links) struct Line {
    pub change: Change,
    pub sequence: u32,
    pub terms: Terms,
}

impl Line {
    /// The sequence of the lines that payments make. No proposal has it, so none passes for an answer.
    pub const UNASKED: u32 = 0;

    /// None if nothing has changed.
    pub fn between(old: &Terms, new: &Terms, sequence: u32) -> Option<Self> {
        (old != new).then(|| Self { change: Change::between(old, new), sequence, terms: *new })
    }

    /// For the party on the side `me`, of a lock that has turned into debt.
    pub fn of_lock(key: &LinkKey, lock: &Lock, me: Side, terms: Terms) -> Self {
        let locked = Locked { amount: lock.amount, lock: lock.hash };
        let change = match Repayment::of(key, lock) {
            Some(_) => Change::RepaidInTokens(lock.amount),
            None if lock.payer == me => Change::Paid(locked),
            None => Change::Received(locked),
        };
        Self { change, sequence: Self::UNASKED, terms }
    }

    pub fn refused(sequence: u32, terms: Terms) -> Self {
        Self { change: Change::Refused, sequence, terms }
    }
}
