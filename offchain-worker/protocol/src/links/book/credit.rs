//! How much room the links give, and more of it that a lender offers.

use super::Book;
use crate::{
    context::Context,
    history::Origin,
    links::{
        exposure::at_risk,
        link::{Edit, Link, Numbers, Stage},
    },
    wire::Proposal,
};
use ballast_primitives::{AccountId, Amount, Currency, Day, LinkId, Rate, Side};
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};

/// How many further links a peer ever takes from one lender unasked. Closed ones stay on its disk.
const MAX_ADDED: usize = 16;

/// What an account's own links would let through in one currency, with no payment under way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
pub struct Rooms {
    pub to_pay: Amount,
    pub to_be_paid: Amount,
}

impl Book {
    fn rooms_of<'a>(
        &self,
        links: impl Iterator<Item = &'a Link>,
        today: Day,
        currency: Currency,
    ) -> Rooms {
        let mut rooms = Rooms::default();
        for link in links.filter(|link| link.is_open() && link.opening.terms.currency == currency) {
            let terms = link.bounded(link.terms().on(today));
            let (out, into) = if link.key.borrower == self.me {
                // A cut holds before the borrower has signed it.
                let limit = link.waiting_cut().map_or(terms.limit, |cut| cut.min(terms.limit));
                (limit.saturating_sub(terms.owed), terms.owed)
            } else {
                (terms.owed, terms.limit.saturating_sub(terms.owed))
            };
            rooms.to_pay = rooms.to_pay.saturating_add(out);
            rooms.to_be_paid = rooms.to_be_paid.saturating_add(into);
        }
        rooms
    }

    pub fn rooms_on(&self, today: Day, currency: Currency) -> Rooms {
        self.rooms_of(self.links.values(), today, currency)
    }

    pub fn rooms_with(&self, with: &AccountId, today: Day, currency: Currency) -> Rooms {
        self.rooms_of(self.links_with(with).map(|(_, link)| link), today, currency)
    }

    /// The open ones.
    pub fn links_with(&self, with: &AccountId) -> impl Iterator<Item = (LinkId, &Link)> {
        self.partners.open_links(with).iter().filter_map(|id| Some((*id, self.link(*id)?)))
    }

    /// The highest rate among the open links with an account, whoever lends on them.
    pub fn rate_with(&self, with: &AccountId, currency: Currency) -> Option<Rate> {
        let terms = self.links_with(with).map(|(_, link)| link.opening.terms);
        terms.filter(|terms| terms.currency == currency).map(|terms| terms.rate).max()
    }

    /// The highest rate for a further link on which this peer is `side`: that of the links on which it
    /// is so already, or with none, that of the links in the other direction.
    pub fn rate_as(&self, side: Side, with: &AccountId, currency: Currency) -> Option<Rate> {
        let alike = self.links_with(with).filter(|(_, link)| {
            *link.key.party(side) == self.me && link.opening.terms.currency == currency
        });
        let rate = alike.map(|(_, link)| link.opening.terms.rate).max();
        rate.or_else(|| self.rate_with(with, currency))
    }

    /// The most that the lender of a link can lose on it.
    pub fn at_risk(&self, link: LinkId, today: Day) -> Amount {
        self.link(link).map_or(Amount::ZERO, |link| at_risk(link, today))
    }

    /// The links that others have proposed, and that are not open yet.
    pub fn proposed_links(&self) -> impl Iterator<Item = LinkId> {
        self.inbox.proposals().map(|proposal| proposal.key.id())
    }

    /// Accepts the proposal that waits for this link, if all it does is lend this peer more.
    pub fn take_more_credit(&mut self, cx: &mut Context, id: LinkId) {
        let is_loan = |proposal: &&Proposal| proposal.key.borrower == self.me;
        // The lender repeats what cannot be signed now.
        if let Some(link) = self.link(id) {
            if let Some(proposal) =
                link.waiting().filter(is_loan).filter(|it| raises_limit(link, it))
            {
                _ = self.accept(cx, id, proposal.token());
            }
        } else if let Some(proposal) = self.inbox.proposal(&id).filter(is_loan)
            && self.adds_link(cx, proposal)
        {
            _ = self.accept_new(cx, id, proposal.token(), Origin::Added);
        }
    }

    /// The owner has not made this link, which the peer has just proposed, in person.
    pub fn mark_added(&mut self, id: LinkId) {
        if let Some(link) = self.links.edit_if(&id, |link| link.stage == Stage::Proposed) {
            link.origin = Origin::Added;
        }
    }

    /// Whether the proposal is for a further link from a neighbour that the owner has picked, at no
    /// higher rate than the two have agreed on before.
    fn adds_link(&self, cx: &Context, proposal: &Proposal) -> bool {
        let Some(terms) = proposal.opening.map(|opening| opening.terms) else { return false };
        let lender = &proposal.key.lender;
        // After a restore it could be a link that this peer has signed under this number before.
        let numbers = Numbers { block: cx.block(), start: cx.start(), signed: 0 };
        let is_added = |link: &&Link| link.origin == Origin::Added && link.key.lender == *lender;
        self.partners.is_chosen(lender)
            && self
                .rate_as(Side::Borrower, lender, terms.currency)
                .is_some_and(|rate| terms.rate <= rate)
            && !numbers.may_be_used(proposal.sequence)
            && self.links.values().filter(is_added).count() < MAX_ADDED
    }
}

fn raises_limit(link: &Link, proposal: &Proposal) -> bool {
    let present = link.opening.terms;
    let edit = proposal.opening.and_then(|opening| Edit::between(&present, &opening.terms));
    link.proposal.is_none()
        && matches!(edit, Some(Edit::Set(new)) if new.limit > present.limit && new.rate <= present.rate)
}

#[cfg(test)]
mod tests;
