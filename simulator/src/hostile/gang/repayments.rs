//! The gang on either side of a repayment in tokens.

use super::{Gang, steps::Shift};
use crate::hostile::{parties::Party, town::Town};
use ballast_primitives::{Amount, Lock, Repayment, Side};
use ballast_protocol::{Call, wire::AskRepayment};

impl Gang {
    /// As a borrower it asks for a lock, and pays for one that it has: in time, late, or too little.
    pub(super) fn repay_any(&mut self, town: &mut Town) {
        let Some(target) = self.dice.pick(self.targets(town)) else { return };
        let key = &target.link.key;
        if let Some(repayment) = target.link.locks().find_map(|lock| Repayment::of(key, lock)) {
            let amount = self.amount(repayment.amount);
            return town.submit(target.member, Call::Repay(Repayment { amount, ..repayment }));
        }
        let amount = self.amount(Amount::whole(20));
        let ask = AskRepayment { link: key.id(), amount, expiry: self.expiry(town) };
        self.send(town, target.member, target.victim, ask);
    }

    /// As a lender it gives a lock, which may be for less than the tokens that open it, or open to none.
    pub(super) fn on_ask_repayment(&mut self, town: &mut Town, member: Party, ask: AskRepayment) {
        let Some(target) = self.target(town, ask.link) else { return };
        let repayment = Repayment {
            lender: self.accounts[member].clone(),
            amount: self.amount(ask.amount),
            expiry: self.or_lie(ask.expiry, [town.block + 1, ask.expiry + 1]),
            nonce: self.leg_on(&target),
        };
        let lock = repayment.lock(&target.link.key.borrower);
        let lies = [
            Lock { amount: Amount::whole(1), ..lock },
            Lock { amount: ask.amount, whole: ask.amount, expiry: ask.expiry, ..lock },
            Lock { payer: Side::Borrower, ..lock },
        ];
        let lock = self.or_lie(lock, lies);
        self.shift(town, &target, Shift::Add(lock));
    }
}
