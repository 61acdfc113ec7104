//! What a peer has lent, as its budgets and caps count it.

use super::{Link, Origin, notes::Lineage};
use crate::Peer;
use ballast_primitives::{AccountId, Amount, Currency, Day, LinkId};

/// In one currency. A deal that is signed counts as made. Sums saturate, which only lends less.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Exposure {
    /// Bailout loans, and the payoffs that took their place.
    pub loans: Amount,
    pub payoffs: Amount,
    /// Over all links to one account.
    pub to_account: Amount,
}

impl Link {
    /// The most that its lender can lose on it, without saying so again.
    fn at_risk(&self, today: Day) -> Amount {
        if !self.is_open() {
            return self.claim(today).map_or(Amount::ZERO, |claim| claim.owed);
        }
        let terms = self.opening.terms.on(today);
        if self.origin == Origin::Payoff { terms.owed } else { terms.size() }
    }

    fn is_of_a_loan(&self) -> bool {
        match self.origin {
            Origin::Loan => true,
            Origin::Payoff => self.notes.lineage != Lineage::Other,
            Origin::Agreed | Origin::Transfer => false,
        }
    }

    /// That of a payoff link that takes this link's place.
    pub(super) fn lineage_of_heir(&self) -> Lineage {
        match self.origin {
            Origin::Loan => Lineage::Loan,
            Origin::Payoff => self.notes.lineage,
            Origin::Agreed | Origin::Transfer => Lineage::Other,
        }
    }
}

impl Peer {
    /// What this peer has lent, in all and to `account`, with the link `except` left out.
    pub(crate) fn exposure(
        &self,
        currency: Currency,
        account: &AccountId,
        except: Option<LinkId>,
    ) -> Exposure {
        let today = self.cx.today();
        let is_lent =
            |link: &Link| link.key.lender == self.cx.me && link.opening.terms.currency == currency;
        let mut exposure = Exposure::default();
        let mut count = |link: &Link, in_loans: bool, in_payoffs: bool| {
            let sums = [
                (&mut exposure.loans, in_loans),
                (&mut exposure.payoffs, in_payoffs),
                (&mut exposure.to_account, link.key.borrower == *account),
            ];
            for (sum, _) in sums.into_iter().filter(|(_, counts)| *counts) {
                *sum = sum.saturating_add(link.at_risk(today));
            }
        };
        for (id, link) in self.links() {
            if is_lent(link) && Some(id) != except {
                count(link, link.is_of_a_loan(), link.origin == Origin::Payoff);
            }
        }
        for hold in self.store.holds.values() {
            // The link that a payoff replaces is still on the books, and counts in its stead.
            let replaced = hold.deal.closes().and_then(|key| self.store.links.get(&key.id()));
            let replaces_a_payoff = replaced.is_some_and(|link| link.origin == Origin::Payoff);
            for link in hold.opens.iter().filter(|link| is_lent(link)) {
                let is_new_payoff = link.origin == Origin::Payoff && !replaces_a_payoff;
                count(link, link.origin == Origin::Loan, is_new_payoff);
            }
        }
        exposure
    }
}
