//! What rebalancing has done to whom, as the peers' books have it.

use crate::{Account, Sum, World};
use ballast_primitives::{Amount, RequestId};
use ballast_protocol::{Line, Paid, Status};
use serde::Serialize;
use std::collections::BTreeMap;

/// Of any number of requests and higher limits. Interest is for a year, on the debts of that moment.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Effect {
    pub transfers: usize,
    pub loans: usize,
    pub higher_limits: usize,
    pub debt_moved: Sum,
    /// By those that rebalance.
    pub room_to_pay_gained: Sum,
    pub room_to_be_paid_gained: Sum,
    pub interest_earned: Sum,
    pub interest_paid: Sum,
    /// What their loans cost if they are drawn in full.
    pub interest_if_drawn: Sum,
    pub landmark_fee: Sum,
    /// By the borrowers.
    pub interest_saved: Sum,
    /// What can now be lost to a debtor who could not owe that before: by those that rebalance, on higher
    /// limits and links that they took over; by old lenders, on credit payoffs; and by lenders of loans.
    pub risk_of_rebalancers: Sum,
    pub risk_of_old_lenders: Sum,
    pub risk_of_lenders: Sum,
    #[serde(skip)]
    pub settlements: usize,
    /// What each old lender earns less, or if that is negative, more.
    #[serde(skip)]
    pub losses: BTreeMap<Account, Sum>,
}

impl Effect {
    pub fn add_higher_limit(&mut self, by: Amount) {
        self.higher_limits += 1;
        self.room_to_be_paid_gained += by;
        self.risk_of_rebalancers += by;
    }

    /// A request that is not finalized adds nothing.
    pub fn add_request(&mut self, world: &World, requestor: Account, id: RequestId) {
        let request = world.peer(requestor).request(id);
        let Some(request) = request.filter(|it| matches!(it.status, Status::Finalized { .. }))
        else {
            return;
        };
        let totals = request.totals();
        self.settlements += 1;
        self.transfers += totals.transfers as usize;
        self.loans += totals.loans as usize;
        self.debt_moved += totals.debt_moved;
        self.room_to_pay_gained += totals.room_to_pay_gained;
        self.room_to_be_paid_gained += totals.room_to_be_paid_gained;
        self.interest_earned += totals.interest_earned;
        self.interest_paid += totals.interest_paid;
        self.interest_if_drawn += totals.interest_if_drawn;
        self.landmark_fee += totals.landmark_fee;
        self.risk_of_rebalancers += totals.moved;
        self.risk_of_lenders += totals.borrowed;

        let parts = request.settlement.iter().flat_map(|settlement| &settlement.parts);
        for (line, part) in
            request.lines.iter().zip(parts).filter(|(line, _)| line.skipped.is_none())
        {
            // Only its two parties know the rate that a link had.
            if let Some(old) = part.deal.closes()
                && let Some(old_lender) = world.account(&old.lender)
                && let Some(link) = world.peer(old_lender).link(old.id())
            {
                self.add_transfer(
                    line,
                    old_lender,
                    line.terms.owed.yearly_interest(link.terms().rate),
                );
            }
        }
    }

    fn add_transfer(
        &mut self,
        Line { terms, payoff, .. }: &Line,
        old_lender: Account,
        earned_before: Amount,
    ) {
        let mut loss = Sum::from(earned_before);
        if let Paid::Credit { rate } = payoff {
            loss = loss - terms.owed.yearly_interest(*rate);
            self.risk_of_old_lenders += terms.owed;
        }
        *self.losses.entry(old_lender).or_default() += loss;
        self.interest_saved += Sum::from(earned_before) - terms.owed.yearly_interest(terms.rate);
    }

    /// As an autopilot's budget counts it: higher limits, the links that moved, and loans.
    pub fn new_credit(&self) -> Sum {
        self.risk_of_rebalancers + self.risk_of_lenders
    }

    pub fn new_risk(&self) -> Sum {
        self.new_credit() + self.risk_of_old_lenders
    }

    /// By the old lenders that earn less.
    pub fn interest_lost(&self) -> Sum {
        self.losses.values().copied().filter(|loss| *loss > Sum::default()).sum()
    }

    /// By those that earn more.
    pub fn interest_gained(&self) -> Sum {
        self.interest_lost() - self.losses.values().copied().sum::<Sum>()
    }
}
