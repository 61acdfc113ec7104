//! Which of this peer's signatures on a link can still count, and what the history says of them.

use super::{
    Link, Stage,
    edit::{Conditions, Edit},
    line::Line,
    notes::{Asked, Intent},
    numbers::{LAST, Numbers},
    queue::{Queued, Wanted},
    side,
};
use crate::{
    context::Context,
    history::Change,
    refusal::Refusal,
    wire::{Proof, Proposal, state_of},
};
use ballast_primitives::{Amount, Closure, LinkKey, Opening, Side, StateNumber, Terms};

impl Link {
    /// The highest sequence that this peer has signed.
    pub(super) fn high_water(&self) -> u32 {
        self.highest_signed().sequence
    }

    pub(in crate::links) fn highest_signed(&self) -> StateNumber {
        let proposed = self.proposal.as_ref().map(|proposal| StateNumber::plain(proposal.sequence));
        let updated = self.last_update().map(|update| update.number);
        proposed.into_iter().chain(updated).fold(self.number(), Ord::max)
    }

    /// The terms that this peer has proposed. A close has none.
    pub(super) fn proposed_opening(&self) -> Option<Opening> {
        self.proposal.as_ref()?.opening
    }

    /// The terms of every plain state that this peer has signed and that can still count.
    pub(super) fn signed_openings(&self) -> impl Iterator<Item = Opening> {
        let proposed = self.proposed_opening();
        [self.opening].into_iter().chain(proposed).chain(self.withdrawn.iter().copied())
    }

    /// The highest limit that this peer has signed for and that can still count, or is about to sign.
    pub(crate) fn highest_limit(&self) -> Amount {
        let signed = self.signed_openings().map(|opening| opening.terms);
        let queued = self.queued_terms(self.opening.terms.as_of);
        signed.chain(queued).map(|terms| terms.limit).max().unwrap_or_default()
    }

    /// The change that this peer has proposed to the present state, and still wants.
    pub(super) fn own_edit(&self) -> Option<Edit> {
        let proposal = self.proposal.as_ref()?;
        if self.notes.intent != Intent::Stay || self.is_proposal_outdated() {
            return None;
        }
        Edit::between(&self.opening.terms, &proposal.opening?.terms)
    }

    /// Whether this peer's proposal is its yes to a change that the other party asked for, and that
    /// is in this peer's favour. It is never taken back: else the other party would hold signatures
    /// both with the change and without it, and could show the one and later the other.
    pub(super) fn is_countering(&self, me: Side) -> bool {
        match (self.own_edit(), me) {
            (Some(Edit::Draw(_)), Side::Lender) => true,
            (Some(Edit::Repay(_)), Side::Borrower) => self.notes.asked.is_none(),
            _ => false,
        }
    }

    /// The owner no longer wants what this peer has signed beyond the last state at rest.
    pub(super) fn withdraw(&mut self) {
        let at_rest = self.notes.asked.as_ref().map_or(self.opening.terms, |asked| asked.from);
        let held = Conditions::of(&at_rest);
        if self.signed_openings().any(|signed| Conditions::of(&signed.terms) != held) {
            self.notes.stands_by.get_or_insert(Box::new(held));
        }
        if self.own_edit().is_some() {
            self.notes.intent = Intent::Withdraw;
        }
    }

    /// Whether all that this peer still proposes is to keep the present terms.
    pub(crate) fn is_restating(&self) -> bool {
        let keeps_it_open = self.proposed_opening().is_some();
        let is_about_to = self.queued().is_some_and(|queued| queued.change == Wanted::Nothing);
        is_about_to || (self.is_open() && keeps_it_open && self.own_edit().is_none())
    }

    /// Whether the other party signed an earlier proposal, so that the last follows no state.
    pub(super) fn is_proposal_outdated(&self) -> bool {
        let base = self.proposal.as_ref().and_then(|proposal| proposal.base);
        base.is_some_and(|base| base != self.commitment())
    }

    /// Whether whoever made `proposal` does not know how the link stands.
    pub(super) fn is_news_to(&self, proposal: &Proposal) -> bool {
        !self.is_open()
            || proposal.sequence <= self.sequence
            || proposal.base != Some(self.commitment())
    }

    /// This peer's signature on `opening` as the state numbered `sequence`.
    pub(super) fn sign(&self, cx: &mut Context, sequence: u32, opening: Opening) -> Proposal {
        Proposal {
            key: self.key.clone(),
            base: self.is_open().then(|| self.opening.commitment()),
            sequence,
            opening: Some(opening),
            signature: cx.sign(state_of(&self.key, sequence, Some(opening))).signature,
        }
    }

    /// This peer's signature on the state that closes the link.
    pub(super) fn sign_close(&self, cx: &mut Context) -> Proposal {
        Proposal {
            key: self.key.clone(),
            base: Some(self.opening.commitment()),
            sequence: LAST,
            opening: None,
            signature: cx.sign(state_of(&self.key, LAST, None)).signature,
        }
    }

    /// Notes a proposal that this peer has signed, and keeps the terms of the one that it replaces.
    pub(super) fn set_proposal(&mut self, proposal: Proposal) {
        let replaced = self.proposal.replace(Box::new(proposal));
        if let Some(opening) = replaced.and_then(|replaced| replaced.opening)
            && !self.withdrawn.contains(&opening)
        {
            self.withdrawn.push(opening);
        }
        if self.notes.intent == Intent::Withdraw {
            self.notes.intent = Intent::Stay;
        }
    }

    /// Takes on a newer plain state that is proven. Returns the lines for the history.
    pub(super) fn adopt(&mut self, sequence: u32, opening: Opening, proof: Proof) -> Vec<Line> {
        let before = Opening { terms: self.terms(), ..self.opening };
        let edit = Edit::between(&before.terms, &opening.terms);
        let is_wanted = edit.is_some() && edit == self.own_edit();
        let is_own = is_wanted || self.signed_openings().any(|signed| signed == opening);
        if is_wanted && matches!(edit, Some(Edit::Set(_))) {
            self.notes.stands_by = None;
            self.cut.take_if(|cut| cut.yields);
        }
        // A later proposal of this peer may bring the old terms back.
        if self.high_water() > sequence && !self.withdrawn.contains(&before) {
            self.withdrawn.push(before);
        }
        self.opening = opening;
        self.proof = proof;
        self.waiting = None;
        self.move_on(StateNumber::plain(sequence), Vec::new());

        let step = Line::between(&before.terms, &opening.terms, sequence);
        let answered = self.proposal.take_if(|mine| mine.sequence <= sequence);
        if self.proposal.is_some() || self.has_update() {
            return step.filter(|_| self.notes.asked.is_none()).into_iter().collect();
        }
        self.come_to_rest();
        match self.notes.asked.take() {
            Some(asked) if is_own => vec![asked.outcome(opening.terms)],
            Some(asked) => [asked.outcome(before.terms)].into_iter().chain(step).collect(),
            None => {
                let in_vain = answered.filter(|_| !is_own || step.is_none());
                let refused = in_vain.map(|mine| Line::refused(mine.sequence, opening.terms));
                step.into_iter().chain(refused).collect()
            }
        }
    }

    /// Ends what a step that was just adopted has overtaken. The terms were `before` until then.
    pub(super) fn overtake_proposal(&mut self, before: Terms) -> Option<Line> {
        let sequence = self.sequence;
        let answered = self.proposal.take_if(|mine| mine.sequence <= sequence);
        if self.proposal.is_some() || self.has_update() {
            return None;
        }
        self.come_to_rest();
        match self.notes.asked.take() {
            Some(asked) => Some(asked.outcome(before)),
            None => answered.map(|mine| Line::refused(mine.sequence, self.terms())),
        }
    }

    /// Puts the owner's change back in the queue, as this peer countersigns a step above it.
    pub(super) fn requeue(&mut self) {
        let Some(edit) = self.own_edit() else { return };
        let terms = self.opening.terms;
        if let Some(asked) = self.notes.asked.take_if(|asked| asked.from == terms) {
            self.proposal = None;
            let change = Wanted::Edit(edit);
            self.steps_mut().queued = Some(Queued { sequence: asked.sequence, change });
        }
    }

    /// Both parties have signed at or above all that this peer has signed.
    fn come_to_rest(&mut self) {
        self.withdrawn.clear();
        if self.notes.intent == Intent::Withdraw {
            self.notes.intent = Intent::Stay;
        }
        let present = Conditions::of(&self.opening.terms);
        self.notes.stands_by.take_if(|conditions| **conditions == present);
        if !self.has_queued() {
            self.cut.take_if(|cut| cut.limit >= present.limit);
            if let Some(cut) = &mut self.cut {
                cut.yields = false;
            }
        }
    }

    /// Closes the link for good. Returns the lines for the history.
    pub(in crate::links) fn end(&mut self, how: Closure) -> Vec<Line> {
        let terms = self.terms();
        let unanswered = self.proposal.take().filter(|mine| mine.sequence != self.sequence);
        self.notes.last_signed = unanswered.as_ref().map_or(0, |mine| mine.sequence);
        // However the link has ended, an owner that asked to close it has its wish.
        let queued = self.take_queued();
        let is_wished = self.notes.last_signed == LAST
            || queued.is_some_and(|queued| queued.change == Wanted::Close);
        let sequence = if is_wished { LAST } else { self.sequence };
        let in_vain = queued.filter(|_| !is_wished).map(|it| Line::refused(it.sequence, terms));
        let outcome = match (self.notes.asked.take(), unanswered) {
            (Some(asked), _) => Some(asked.outcome(terms)),
            (None, Some(mine)) if mine.sequence != LAST => {
                Some(Line::refused(mine.sequence, terms))
            }
            (None, _) => None,
        };
        self.stage = Stage::Closed;
        self.frozen_by = None;
        self.closing = None;
        self.waiting = None;
        self.withdrawn.clear();
        self.notes.intent = Intent::Stay;
        self.notes.stands_by = None;
        self.cut = None;
        if let Some(steps) = &mut self.steps {
            steps.signed.clear();
            steps.wishes = Default::default();
        }
        let closed = Line { change: Change::Closed(how), sequence, terms };
        outcome.into_iter().chain(in_vain).chain([closed]).collect()
    }

    /// A link that this peer proposes, with its signature on the first state.
    pub(in crate::links) fn proposed(
        cx: &mut Context,
        key: LinkKey,
        opening: Opening,
    ) -> Result<(Self, Proposal), Refusal> {
        let sequence = Numbers::of_new_link(cx.block()).next_for(side(&key, cx.me()), 0)?;
        let mut link = Self { stage: Stage::Proposed, ..Self::new(key, opening) };
        let proposal = link.sign(cx, sequence, opening);
        link.set_proposal(proposal.clone());
        Ok((link, proposal))
    }

    /// Gives up a link that this peer proposed. Whatever the other party has signed, it never opens.
    pub(in crate::links) fn give_up(&mut self) -> Line {
        let line = Line::refused(self.high_water(), self.opening.terms);
        self.stage = Stage::Dropped;
        self.proposal = None;
        line
    }

    /// For a party that has accepted a link that is dropped: a signature that closes it.
    pub(in crate::links) fn close_dropped(&mut self, cx: &mut Context) -> Proposal {
        self.notes.last_signed = LAST;
        self.sign_close(cx)
    }
}

impl Asked {
    fn outcome(self, now: Terms) -> Line {
        Line::between(&self.from, &now, self.sequence).unwrap_or(Line::refused(self.sequence, now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::links::fixtures::{TERMS, TODAY, link, opening, proposal, whole};

    fn drawn(amount: u32) -> Terms {
        Edit::Draw(whole(amount)).apply(TERMS.on(TODAY)).unwrap()
    }

    /// A borrower whose owner asked for a draw of 5, and was told the number 201.
    fn drawing() -> Link {
        let mut link = link();
        link.set_proposal(proposal(&link, 201, drawn(5)));
        link.notes.asked = Some(Box::new(Asked { sequence: 201, from: TERMS }));
        link
    }

    fn adopt(link: &mut Link, sequence: u32, terms: Terms) -> Vec<(Change, u32)> {
        let lines = link.adopt(sequence, opening(terms), Proof::Chain);
        lines.into_iter().map(|line| (line.change, line.sequence)).collect()
    }

    #[test]
    fn the_history_answers_under_the_number_that_the_owner_was_told() {
        assert_eq!(adopt(&mut drawing(), 204, drawn(5)), [(Change::Drawn(whole(5)), 201)]);
        assert_eq!(adopt(&mut drawing(), 204, TERMS), [(Change::Refused, 201)]);
    }

    #[test]
    fn a_change_that_overtakes_the_owners_has_a_line_of_its_own() {
        let repaid = Edit::Repay(whole(9)).apply(TERMS.on(TODAY)).unwrap();
        assert_eq!(
            adopt(&mut drawing(), 202, repaid),
            [(Change::Refused, 201), (Change::Repaid(whole(9)), 202)]
        );
    }

    #[test]
    fn nothing_is_reported_while_a_later_signature_can_undo_it() {
        let mut link = drawing();
        link.set_proposal(proposal(&link, 203, TERMS));
        assert_eq!(adopt(&mut link, 201, drawn(5)), []);
        assert!(link.is_proposal_outdated());
        assert_eq!(adopt(&mut link, 203, TERMS), [(Change::Refused, 201)]);
    }

    #[test]
    fn a_close_that_is_first_seen_on_the_chain_answers_the_owners() {
        let mut link = link();
        link.set_proposal(Proposal { opening: None, ..proposal(&link, LAST, TERMS) });
        let closed = Line { change: Change::Closed(Closure::Agreed), sequence: LAST, terms: TERMS };
        assert_eq!(link.end(Closure::Agreed), [closed]);
    }

    #[test]
    fn conditions_are_withdrawn_also_when_they_are_outbid_already() {
        let mut link = link();
        link.set_proposal(proposal(&link, 202, Terms { limit: whole(9999), ..TERMS }));
        link.set_proposal(proposal(&link, 204, TERMS));
        link.withdraw();
        assert_eq!(link.notes.stands_by.as_deref(), Some(&Conditions::of(&TERMS)));
    }

    #[test]
    fn the_terms_of_every_signature_are_kept_until_the_link_is_at_rest() {
        let mut link = drawing();
        for round in 1..100 {
            link.set_proposal(proposal(&link, 201 + 2 * round, TERMS));
        }
        assert!(link.signed_openings().any(|signed| signed.terms == drawn(5)));
        assert_eq!(link.withdrawn.len(), 2);
        adopt(&mut link, 1000, TERMS);
        assert_eq!(link.signed_openings().collect::<Vec<_>>(), [opening(TERMS)]);
    }
}
