//! What a peer makes of the other party's proposal.

use super::{
    Link,
    edit::Edit,
    numbers::{LAST, Numbers},
};
use crate::{
    context::Context,
    history::Origin,
    refusal::{Refusal, require},
    wire::Proposal,
};
use ballast_primitives::{BlockNumber, Day, Opening, Side, Terms};
use std::ops::RangeInclusive;

/// How far the block in another party's terms may be ahead of this peer's.
pub(in crate::links) const MAX_LEAD: BlockNumber = 600;

/// When a proposal is judged, by the chain.
pub(in crate::links) struct Moment {
    pub today: Day,
    /// What the other party may take for today.
    pub days: RangeInclusive<Day>,
    pub block: BlockNumber,
    /// The first block that the peer was sure of since it started.
    pub start: BlockNumber,
}

impl Moment {
    pub fn of(cx: &Context) -> Self {
        Self {
            today: cx.today(),
            days: cx.recent_days(0),
            block: cx.block(),
            start: cx.start().unwrap_or(cx.block()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::links) enum Verdict {
    Agree(Answer),
    AskOwner(Answer),
    /// It must not be signed. To outbid it frees the link.
    Refuse(Refusal),
}

/// How a peer says yes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::links) enum Answer {
    Countersign,
    /// It proposes the same edit in turn, with a date and a number that are safe to sign.
    Counter(Edit),
    /// The same, for a proposal that changes nothing.
    Restate,
}

/// Judges the first state of a link. An error means that there is nothing to answer now.
pub(in crate::links) fn judge_new_link(
    proposal: &Proposal,
    now: &Moment,
) -> Result<Verdict, Refusal> {
    let opening = proposal.opening.ok_or(Refusal::NotOpen)?;
    Numbers::of_new_link(now.block).check(proposal.sequence)?;
    // A date to come would keep interest from running. One that is past does no harm.
    let is_sound = opening.terms.owed.is_zero()
        && opening.terms.as_of <= *now.days.end()
        && opening.agreed_at <= now.block.saturating_add(MAX_LEAD);
    if is_sound {
        Ok(Verdict::AskOwner(Answer::Countersign))
    } else {
        Ok(Verdict::Refuse(Refusal::BadDeal))
    }
}

impl Link {
    pub(super) fn numbers(&self, now: &Moment) -> Numbers {
        let start = (!self.is_fresh).then_some(now.start);
        // The history answers the owner under the number in the queue, so no other change gets it.
        let told = self.queued().map_or(0, |queued| queued.sequence);
        let signed = self.high_water().max(if told == LAST { 0 } else { told });
        Numbers { block: now.block, start, signed }
    }

    /// Judges for the party on the side `me`. An error means that there is nothing to answer now.
    pub(super) fn judge(
        &self,
        me: Side,
        proposal: &Proposal,
        now: &Moment,
    ) -> Result<Verdict, Refusal> {
        require(proposal.base == Some(self.commitment()), Refusal::StateDiffers)?;
        // A plain state has no locks, so it would take them off.
        require(self.signed_locks().is_empty(), Refusal::HasLocks)?;
        let Some(opening) = proposal.opening else {
            require(proposal.sequence == LAST, Refusal::BadDeal)?;
            require(me == Side::Borrower || self.opening.terms.owed.is_zero(), Refusal::HasDebt)?;
            return Ok(Verdict::Agree(Answer::Countersign));
        };
        let numbers = self.numbers(now);
        numbers.check(proposal.sequence)?;
        let is_number_safe = !numbers.may_be_used(proposal.sequence);
        if opening == self.opening {
            let answer = if is_number_safe { Answer::Countersign } else { Answer::Restate };
            return Ok(Verdict::Agree(answer));
        }
        let Some(edit) = Edit::between(&self.opening.terms, &opening.terms) else {
            return Ok(Verdict::Refuse(Refusal::BadDeal));
        };
        let (answer, day) = if is_number_safe && self.is_dated_well(me, edit, &opening, now) {
            (Answer::Countersign, opening.terms.as_of)
        } else {
            (Answer::Counter(edit), now.today)
        };
        Ok(match self.edited(edit, day) {
            Ok(terms) => self.consent(me, edit, &terms, answer),
            Err(reason) => Verdict::Refuse(reason),
        })
    }

    /// The terms that `edit` leads to on `day`, if the link allows it at all.
    pub(super) fn edited(&self, edit: Edit, day: Day) -> Result<Terms, Refusal> {
        let is_draw = matches!(edit, Edit::Draw(_));
        require(!is_draw || self.origin != Origin::Payoff, Refusal::OnlyShrinks)?;
        edit.apply(self.terms().on(day))
    }

    /// Whether `day` counts as today. A state is never dated before the one that it follows.
    pub(super) fn is_current(&self, day: Day, now: &Moment) -> bool {
        let earliest = self.opening.terms.as_of;
        (earliest.max(*now.days.start())..=earliest.max(*now.days.end())).contains(&day)
    }

    fn is_dated_well(&self, me: Side, edit: Edit, opening: &Opening, now: &Moment) -> bool {
        let day = opening.terms.as_of;
        // The earlier a lender dates a repayment, the less interest it asks.
        let is_generous = me == Side::Borrower && matches!(edit, Edit::Repay(_)) && day < now.today;
        (is_generous || self.is_current(day, now)) && self.is_block_sound(me, opening, now)
    }

    /// Terms from before a response of version 1 would prove that response stale.
    pub(super) fn is_block_sound(&self, me: Side, opening: &Opening, now: &Moment) -> bool {
        let earliest_block = match me {
            Side::Borrower if self.is_fresh => self.claimed_at,
            Side::Borrower => self.claimed_at.max(now.start),
            Side::Lender => 0,
        };
        (earliest_block..=now.block.saturating_add(MAX_LEAD)).contains(&opening.agreed_at)
    }

    /// Whose word it takes to sign `terms`, to which `edit` leads.
    fn consent(&self, me: Side, edit: Edit, terms: &Terms, answer: Answer) -> Verdict {
        let own = self.own_edit();
        let is_setting = matches!(own.or(self.queued_edit()), Some(Edit::Set(_)));
        match (edit, me) {
            _ if own == Some(edit) => Verdict::Agree(answer),
            (Edit::Draw(_), Side::Borrower) => Verdict::Refuse(Refusal::NotBorrower),
            // Else a borrower could outrun every attempt to lower its limit.
            (Edit::Draw(_), Side::Lender) if is_setting => Verdict::Refuse(Refusal::Unanswered),
            (Edit::Draw(_), Side::Lender)
                if self.cut_limit().is_some_and(|cut| terms.owed > cut) =>
            {
                Verdict::Refuse(Refusal::OverLimit)
            }
            (Edit::Draw(_), Side::Lender) => match &self.notes.stands_by {
                Some(held) if terms.owed > held.limit || terms.rate < held.rate => {
                    Verdict::AskOwner(answer)
                }
                _ => Verdict::Agree(answer),
            },
            (Edit::Repay(_), Side::Borrower) => Verdict::Agree(answer),
            (Edit::Repay(_), Side::Lender) | (Edit::Set(_), _) => Verdict::AskOwner(answer),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Answer::*, Verdict::*, *};
    use crate::links::{
        fixtures::{TERMS, TODAY, link, moment, proposal, whole},
        link::edit::Conditions,
    };
    use ballast_primitives::{
        Rate,
        Side::{Borrower, Lender},
    };

    const DRAW: Edit = Edit::Draw(whole(5));
    const REPAY: Edit = Edit::Repay(whole(5));
    const SET: Edit = Edit::Set(Conditions { limit: whole(2000), rate: Rate::MAX });

    fn proposed(link: &Link, sequence: u32, edit: Edit, day: Day) -> Proposal {
        proposal(link, sequence, edit.apply(TERMS.on(day)).unwrap())
    }

    fn verdict(link: &Link, me: Side, edit: Edit, day: Day) -> Verdict {
        link.judge(me, &proposed(link, 203, edit, day), &moment()).unwrap()
    }

    #[test]
    fn only_what_cannot_hurt_or_is_within_the_limit_goes_unasked() {
        let today = |me, edit| verdict(&link(), me, edit, TODAY);
        assert_eq!(today(Lender, DRAW), Agree(Countersign));
        assert_eq!(today(Borrower, REPAY), Agree(Countersign));
        assert_eq!(today(Lender, REPAY), AskOwner(Countersign));
        assert_eq!(today(Lender, SET), AskOwner(Countersign));
        assert_eq!(today(Borrower, SET), AskOwner(Countersign));
        assert_eq!(today(Borrower, DRAW), Refuse(Refusal::NotBorrower));
    }

    #[test]
    fn an_edit_of_another_day_is_dated_again() {
        for day in [TERMS.as_of, Day(TODAY.0 - 1), Day(TODAY.0 + 1)] {
            assert_eq!(verdict(&link(), Lender, DRAW, day), Agree(Counter(DRAW)));
            assert_eq!(verdict(&link(), Lender, REPAY, day), AskOwner(Counter(REPAY)));
            assert_eq!(verdict(&link(), Borrower, SET, day), AskOwner(Counter(SET)));
        }
        assert_eq!(verdict(&link(), Borrower, REPAY, TERMS.as_of), Agree(Countersign));
        assert_eq!(verdict(&link(), Borrower, REPAY, Day(TODAY.0 + 1)), Agree(Counter(REPAY)));
    }

    #[test]
    fn a_backdated_draw_must_fit_the_limit_today() {
        let all = Edit::Draw(whole(900));
        assert_eq!(verdict(&link(), Lender, all, TERMS.as_of), Refuse(Refusal::OverLimit));
    }

    #[test]
    fn a_peer_signs_the_counter_to_its_own_edit() {
        let mut link = link();
        link.set_proposal(proposed(&link, 201, DRAW, TERMS.as_of));
        assert_eq!(verdict(&link, Borrower, DRAW, TODAY), Agree(Countersign));
        let more = Edit::Draw(whole(6));
        assert_eq!(verdict(&link, Borrower, more, TODAY), Refuse(Refusal::NotBorrower));
    }

    #[test]
    fn a_number_or_a_block_from_before_the_start_is_never_signed() {
        let link = Link { is_fresh: false, ..link() };
        let old_number = proposed(&link, 105, DRAW, TODAY);
        assert_eq!(link.judge(Lender, &old_number, &moment()), Ok(Agree(Counter(DRAW))));
        let restated = proposal(&link, 105, TERMS);
        assert_eq!(link.judge(Lender, &restated, &moment()), Ok(Agree(Restate)));

        let mut old_block = proposed(&link, 202, REPAY, TODAY);
        old_block.opening.as_mut().unwrap().agreed_at = 49;
        assert_eq!(link.judge(Borrower, &old_block, &moment()), Ok(Agree(Counter(REPAY))));
    }

    #[test]
    fn a_payoff_link_only_shrinks() {
        let link = Link { origin: Origin::Payoff, ..link() };
        assert_eq!(verdict(&link, Lender, DRAW, TODAY), Refuse(Refusal::OnlyShrinks));
        assert_eq!(verdict(&link, Borrower, REPAY, TODAY), Agree(Countersign));
    }

    #[test]
    fn conditions_that_the_owner_withdrew_allow_no_draw_unasked() {
        let mut link = link();
        link.notes.stands_by = Some(Box::new(Conditions { limit: whole(112), rate: TERMS.rate }));
        assert_eq!(verdict(&link, Lender, Edit::Draw(whole(1)), TODAY), Agree(Countersign));
        assert_eq!(verdict(&link, Lender, DRAW, TODAY), AskOwner(Countersign));
    }
}
