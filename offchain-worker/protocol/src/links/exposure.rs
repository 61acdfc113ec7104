//! What a peer has lent, as its budgets and caps count it.

use super::{
    hold::Hold,
    link::{Lineage, Link},
};
use crate::{history::Origin, store::Table};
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

/// Whose exposure, in which currency and on which day, and which borrower to single out.
pub(super) struct Query<'a> {
    pub lender: &'a AccountId,
    pub currency: Currency,
    pub today: Day,
    pub account: &'a AccountId,
    /// A link to leave out.
    pub except: Option<LinkId>,
}

impl Query<'_> {
    fn covers(&self, link: &Link) -> bool {
        link.key.lender == *self.lender && link.opening.terms.currency == self.currency
    }

    fn excess(&self, heir: &Link, old: &Link) -> Amount {
        at_risk(heir, self.today).saturating_sub(at_risk(old, self.today))
    }

    pub fn over(&self, links: &Table<Link>, holds: &Table<Hold>) -> Exposure {
        let mut exposure = Exposure::default();
        for (id, link) in links.iter() {
            if !self.covers(link) || Some(id) == self.except {
                continue;
            }
            let at_risk = at_risk(link, self.today);
            if lineage_of_heir(link) != Lineage::Other {
                exposure.loans = exposure.loans.saturating_add(at_risk);
            }
            if link.origin == Origin::Payoff {
                exposure.payoffs = exposure.payoffs.saturating_add(at_risk);
            }
            if link.key.borrower == *self.account {
                exposure.to_account = exposure.to_account.saturating_add(at_risk);
            }
        }
        for hold in holds.values() {
            let replaced = hold.deal().closes().and_then(|key| links.get(&key.id()));
            let replaced = replaced.filter(|link| self.covers(link));
            for link in hold.opens().iter().filter(|link| self.covers(link)) {
                let at_risk = at_risk(link, self.today);
                // The link that a payoff replaces is still on the books, and is counted. But it can be worth
                // less by now, as when a restored peer has learnt of a repayment.
                let on_top = replaced.map_or(at_risk, |old| self.excess(link, old));
                let replaces_a_loan =
                    replaced.is_some_and(|it| lineage_of_heir(it) != Lineage::Other);
                if link.origin == Origin::Loan || replaces_a_loan {
                    exposure.loans = exposure.loans.saturating_add(on_top);
                }
                if link.origin == Origin::Payoff {
                    let replaces_a_payoff = replaced.is_some_and(|it| it.origin == Origin::Payoff);
                    let new = if replaces_a_payoff { on_top } else { at_risk };
                    exposure.payoffs = exposure.payoffs.saturating_add(new);
                }
                if link.key.borrower == *self.account {
                    exposure.to_account = exposure.to_account.saturating_add(at_risk);
                }
            }
        }
        exposure
    }
}

/// The most that the lender of `link` can lose on it, without saying so again.
pub(super) fn at_risk(link: &Link, today: Day) -> Amount {
    if !link.is_open() {
        return link.most_claim(today);
    }
    let terms = link.terms().on(today);
    if link.origin == Origin::Payoff { terms.owed } else { terms.size() }
}

/// Where the debt of `link` began, and so that of a payoff link that takes its place.
pub(super) fn lineage_of_heir(link: &Link) -> Lineage {
    match link.origin {
        Origin::Loan => Lineage::Loan,
        Origin::Payoff => link.notes().lineage,
        Origin::Agreed | Origin::Added | Origin::Transfer => Lineage::Other,
    }
}
