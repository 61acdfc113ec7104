//! Which of its links a borrower would move to an offer.

use crate::{
    context::Context,
    links::{Book, Bounds, Flow},
    policy::{BorrowerPolicy, Policy},
    wire::{Advert, Appeal, Goal, Posting},
};
use ballast_primitives::{AccountId, Amount, Currency, LinkId, Offer, Rate, Terms};

/// On whose word a borrower answers an offer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Authority {
    Owner,
    /// The owner has taken a standing offer with this link. That may have been days ago, so its rounds
    /// tie up no more than a policy's do.
    Standing(LinkId),
    Policy,
}

/// What an offer says of the links that it wants.
#[derive(Clone, Copy)]
pub struct Pitch<'a> {
    pub requestor: &'a AccountId,
    pub currency: Currency,
    pub rate: Rate,
    pub most: Amount,
    pub goal: Goal,
}

impl<'a> From<&'a Offer> for Pitch<'a> {
    fn from(offer: &'a Offer) -> Self {
        let Appeal { most, goal, .. } = Appeal::of(offer);
        Self { requestor: &offer.requestor, currency: offer.currency, rate: offer.rate, most, goal }
    }
}

impl<'a> From<&'a Advert> for Pitch<'a> {
    fn from(advert: &'a Advert) -> Self {
        let Posting { ref requestor, currency, rate, most, goal, .. } = advert.posting;
        Self { requestor, currency, rate, most: most.min(advert.amount), goal }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fit {
    pub link: LinkId,
    /// As of today.
    pub terms: Terms,
    /// To the requestor.
    pub(super) worth: Amount,
}

impl Pitch<'_> {
    /// The link that saves most by moving, and of those the largest. For room to be paid it is the one
    /// with the most that is not drawn. None of `taken` is picked.
    pub(crate) fn fit(
        &self,
        cx: &Context,
        book: &Book,
        policy: &Policy,
        by: Authority,
        taken: &[LinkId],
    ) -> Option<Fit> {
        let any_saving = BorrowerPolicy::default();
        let borrower = match by {
            Authority::Owner | Authority::Standing(_) => &any_saving,
            Authority::Policy => policy.borrower.as_ref()?,
        };
        book.may_deal_with(cx, self.requestor).ok()?;
        let is_allowed = |id: &LinkId| match by {
            Authority::Owner => true,
            Authority::Standing(link) if link != *id => false,
            _ => !book.lapses().is_resting(id, cx.block()),
        };
        let movable = book.links().filter(|(id, link)| {
            link.key.borrower == *cx.me()
                && link.key.lender != *self.requestor
                && link.opening.terms.currency == self.currency
                && is_allowed(id)
                && !taken.contains(id)
                && book.unchanging(cx, *id).is_ok()
        });
        let today = movable.map(|(id, link)| (id, link.terms().on(cx.today())));
        let (link, terms) = today
            .filter(|(_, terms)| {
                self.wants(terms) && borrower.takes(self.requestor, self.rate, terms)
            })
            .max_by_key(|(_, terms)| self.rank(terms))?;

        let mut worth = self.goal.worth(&terms);
        if self.goal == Goal::Receive && by == Authority::Policy {
            worth = worth.min(self.inflow(cx, book, policy, &terms));
        }
        (self.goal == Goal::Pay || !worth.is_zero()).then_some(Fit { link, terms, worth })
    }

    fn wants(&self, terms: &Terms) -> bool {
        !terms.size().is_zero() && terms.size() <= self.most
    }

    fn rank(&self, terms: &Terms) -> (u128, Amount) {
        let saving = terms.rate.bps().saturating_sub(self.rate.bps());
        let merit = match self.goal {
            // At most 10^30 × 10^4, far below `u128::MAX`.
            Goal::Pay => terms.owed.units() * u128::from(saving),
            Goal::Receive => self.goal.worth(terms).units(),
        };
        (merit, terms.size())
    }

    /// How much of others' payments this peer could pass on to the requestor, if the link with `terms`
    /// were moved.
    fn inflow(&self, cx: &Context, book: &Book, policy: &Policy, terms: &Terms) -> Amount {
        if !policy.relay.as_ref().is_some_and(|relay| relay.serves(self.requestor)) {
            return Amount::ZERO;
        }
        let incoming = Bounds::any(self.currency, Flow::In);
        let from_requestor = book.room(cx, self.requestor, incoming);
        // The old lender can pay by lowering this debt, and afterwards only the requestor can.
        let of_no_use = terms.owed.saturating_add(from_requestor);
        let enough = terms.size().saturating_add(from_requestor);
        book.room_in_all(cx, incoming, enough).saturating_sub(of_no_use)
    }
}
