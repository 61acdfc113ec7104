//! Any value in place of the true one. Lies gather at the edges, and next to the truth.

use super::Gang;
use ballast_primitives::{Amount, BlockNumber, Currency, Day, Opening, Rate, Terms};

/// The least amount.
pub(super) fn dust() -> Amount {
    Amount::capped(1)
}

impl Gang {
    pub(super) fn lies(&mut self) -> bool {
        !self.is_behaving && self.dice.percent(self.lying)
    }

    pub(super) fn or_lie<T: Copy, const N: usize>(&mut self, truth: T, lies: [T; N]) -> T {
        if self.lies() { self.dice.one_of(lies) } else { truth }
    }

    pub(super) fn amount(&mut self, truth: Amount) -> Amount {
        let near = [truth.saturating_sub(dust()), truth.saturating_add(dust())];
        let far = truth.saturating_add(Amount::whole(100));
        self.or_lie(truth, [Amount::ZERO, dust(), near[0], near[1], far, Amount::MAX])
    }

    pub(super) fn rate(&mut self, truth: Rate) -> Rate {
        let near = [truth.bps().saturating_sub(1), truth.bps() + 1].map(Rate::capped);
        self.or_lie(truth, [Rate::ZERO, near[0], near[1], Rate::MAX])
    }

    /// `last` is the date of the state before.
    pub(super) fn day(&mut self, Day(truth): Day, last: Day) -> Day {
        let days = [truth.saturating_sub(365), truth.saturating_sub(1), truth + 1, truth + 365];
        Day(self.or_lie(truth, [last.0, last.0, days[0], days[1], days[2], days[3]]))
    }

    pub(super) fn block(&mut self, truth: BlockNumber) -> BlockNumber {
        self.or_lie(truth, [0, truth.saturating_sub(10), truth + 500, truth + 5000, u32::MAX])
    }

    pub(super) fn terms(&mut self, truth: Terms) -> Terms {
        let is_foreign = self.lies() && self.lies();
        Terms {
            currency: if is_foreign { Currency::USD } else { truth.currency },
            limit: self.amount(truth.limit),
            owed: self.amount(truth.owed),
            rate: self.rate(truth.rate),
            as_of: self.day(truth.as_of, truth.as_of),
        }
    }

    pub(super) fn opening(&mut self, terms: Terms, block: BlockNumber) -> Opening {
        Opening { terms, salt: self.dice.nonce(), agreed_at: self.block(block) }
    }
}
