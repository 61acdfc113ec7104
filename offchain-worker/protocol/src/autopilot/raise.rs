//! A higher limit with a present neighbour, which takes no offer, no fee and no write to the chain.

use crate::{
    context::Context,
    history::Origin,
    links::{Book, Numbered},
    refusal::Refusal,
    routing::Overlays,
    wire::Goal,
};
use ballast_primitives::{AccountId, Amount, Currency, LinkId, Rate, Side};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Raise {
    pub with: AccountId,
    /// This peer's. A borrower can only ask.
    pub side: Side,
    /// None if it takes a further link.
    pub link: Option<LinkId>,
    pub currency: Currency,
    /// Afterwards.
    pub limit: Amount,
    /// Than before. That is more than the room that it gives if the debt is past the limit.
    pub more: Amount,
    pub rate: Rate,
}

impl Raise {
    /// What gives so much more `room` for `goal` towards one neighbour, if their links allow that now.
    pub(super) fn towards(
        cx: &Context,
        book: &Book,
        with: &AccountId,
        (goal, currency): (Goal, Currency),
        room: Amount,
    ) -> Option<Self> {
        let side = if goal == Goal::Pay { Side::Borrower } else { Side::Lender };
        // A payoff only shrinks, and a loan has its lender's budget to keep to.
        let raisable = book.links_with(with).filter(|(_, link)| {
            link.key.party(side) == cx.me()
                && link.opening.terms.currency == currency
                && matches!(link.origin, Origin::Agreed | Origin::Added | Origin::Transfer)
        });
        let (link, before, limit, rate) =
            match raisable.max_by_key(|(_, link)| link.opening.terms.limit) {
                // A new limit would undo the owner's withdrawal of the last.
                Some((_, link)) if link.stands_by_other_conditions() => return None,
                // The link takes no proposal until the owner has answered the neighbour's.
                Some((_, link)) if link.waiting().is_some() => return None,
                Some((id, _)) => {
                    let terms = book.unchanging(cx, id).ok()?.terms().on(cx.today());
                    (Some(id), terms.limit, terms.size().checked_add(room)?, terms.rate)
                }
                None if book.partners().is_chosen(with) => {
                    (None, Amount::ZERO, room, book.rate_as(side, with, currency)?)
                }
                None => return None,
            };
        let more = limit.saturating_sub(before);
        Some(Self { with: with.clone(), side, link, currency, limit, more, rate })
    }

    pub(super) fn set_more(&mut self, more: Amount) {
        self.limit = self.limit.saturating_sub(self.more).saturating_add(more);
        self.more = more;
    }

    /// With the best connected neighbour, if any leads on to others.
    pub(crate) fn best(
        cx: &Context,
        book: &Book,
        overlays: &Overlays,
        (goal, currency): (Goal, Currency),
        room: Amount,
    ) -> Option<Self> {
        let leading_on = overlays.by_rank().into_iter().filter(|(_, leads_on)| *leads_on);
        let mut chosen = leading_on.filter(|(with, _)| book.partners().is_chosen(with));
        chosen.find_map(|(with, _)| Self::towards(cx, book, with, (goal, currency), room))
    }

    pub(super) fn propose(&self, cx: &mut Context, book: &mut Book) -> Result<Numbered, Refusal> {
        let Self { side, currency, limit, rate, .. } = *self;
        match self.link {
            Some(link) => book.set_conditions(cx, link, Some(limit), None),
            None => book
                .open(cx, self.with.clone(), side, currency, limit, rate)
                .inspect(|proposed| book.mark_added(proposed.link)),
        }
    }
}
