//! Leaving by force, and what a forced close on an old state leaves unpaid.
//!
//! Leaving is a stored intent. From then on the borrower signs nothing for the link, so the lender
//! can challenge only with states that exist already. The borrower has kept the terms of each, and
//! posts whichever is shown, until the link is closed.

use super::{Link, edit::Edit, line::Line, notes::Intent};
use crate::{
    call::Call,
    history::Change,
    refusal::{Refusal, require},
    wire::{Proof, ShownStep},
};
use ballast_primitives::{
    Amount, BlockNumber, Closing, Currency, Day, ForcedClose, Locks, Side, StateNumber, Terms,
};

/// How long the party that gains less from a call leaves it to the other.
const GRACE_BLOCKS: BlockNumber = 10;

impl Link {
    /// On which state and for how much the link was closed by force, if that is known.
    pub fn forced_close(&self) -> Option<&ForcedClose> {
        self.notes.forced.as_deref()
    }

    /// What is still owed on `day`, because the link was closed by force on an old state.
    pub fn claim(&self, day: Day) -> Option<Terms> {
        self.notes.claim.as_ref().map(|claim| claim.on(day))
    }

    /// The claim on `day`, or the most that it can come to while locks are undecided.
    pub(in crate::links) fn most_claim(&self, day: Day) -> Amount {
        match self.forced_close().filter(|_| self.locks().next().is_some()) {
            Some(forced) => {
                let raising = self.locks().filter(|lock| lock.payer == Side::Borrower);
                self.terms().after(raising).on(day).owed.saturating_sub(forced.paid)
            }
            None => self.claim(day).map_or(Amount::ZERO, |claim| claim.owed),
        }
    }

    /// It is not known before the registry has decided the locks of the newest state.
    fn shortfall(&self) -> Option<Terms> {
        let forced = self.notes.forced.as_ref()?;
        let step = self.forced_step();
        let is_stale = StateNumber { sequence: forced.sequence, step } < self.number()
            && forced.commitment != self.commitment();
        if !is_stale || self.locks().next().is_some() {
            return None;
        }
        let due = self.terms().on(forced.day);
        let owed = due.owed.checked_sub(forced.paid).filter(|owed| !owed.is_zero())?;
        Some(Terms { limit: Amount::ZERO, owed, ..due })
    }

    /// The call with which the party on the side `me` would close the link by force.
    pub(in crate::links) fn force_close(&self, me: Side) -> Result<Call, Refusal> {
        require(self.is_open(), Refusal::NotOpen)?;
        require(me == Side::Borrower, Refusal::NotBorrower)?;
        require(self.closing.is_none(), Refusal::Closing)?;
        require(self.opening.terms.currency == Currency::BAL, Refusal::NotForceable)?;
        require(self.proof != Proof::None, Refusal::NotForceable)?;
        Ok(self.post_state())
    }

    fn post_state(&self) -> Call {
        let key = self.key.clone();
        let opening = self.opening;
        let signatures = match &self.proof {
            Proof::Signed(both) => Some(both.clone()),
            Proof::None | Proof::Chain => None,
        };
        match self.number() {
            StateNumber { sequence, step: 0 } => {
                Call::ForceClose { key, sequence, opening, signatures }
            }
            number => {
                let locks = Locks::truncate_from(self.signed_locks().to_vec());
                Call::ForceCloseStep { key, number, opening, locks, signatures }
            }
        }
    }

    pub(in crate::links) fn leave(&mut self) {
        self.notes.intent = Intent::Leave;
        self.waiting = None;
    }

    /// Notes the forced close that the chain shows to be under way, or that none is.
    pub(in crate::links) fn set_closing(&mut self, closing: Option<Closing>, step: u32, me: Side) {
        self.closing = closing.map(Box::new);
        self.set_forced_step(step);
        // Only the owner's key can have started it, from whichever wallet.
        if self.is_open() && self.closing.is_some() && me == Side::Borrower {
            self.notes.intent = Intent::Leave;
        }
    }

    /// The step of the state that the borrower has posted.
    pub(in crate::links) fn forced_step(&self) -> u32 {
        self.steps().map_or(0, |steps| steps.forced_step)
    }

    fn set_forced_step(&mut self, step: u32) {
        if step != self.forced_step() {
            self.steps_mut().forced_step = step;
        }
    }

    /// What a forced close, intended or under way, asks of the party on the side `me` at `block`.
    pub(in crate::links) fn forced_call(&self, me: Side, block: BlockNumber) -> Option<Call> {
        let Some(closing) = &self.closing else {
            return (self.is_leaving() && !self.is_behind()).then(|| self.post_state());
        };
        let grace = if me == Side::Lender { GRACE_BLOCKS } else { 0 };
        if block > closing.until.saturating_add(grace) {
            return Some(Call::FinishClose(self.key.id()));
        }
        let newest = self.co_signed_step()?;
        let posted = StateNumber { sequence: closing.sequence, step: self.forced_step() };
        let is_newer = newest.number() > posted && newest.state.commitment != closing.commitment;
        (is_newer && block < closing.until).then_some(match newest.step {
            0 => Call::Challenge(newest.state),
            _ => Call::ChallengeStep(newest),
        })
    }

    /// Notes how the link was closed. Returns the line for any shortfall.
    pub(in crate::links) fn note_forced_close(
        &mut self,
        forced: ForcedClose,
        step: u32,
    ) -> Option<Line> {
        self.notes.forced = Some(Box::new(forced));
        self.set_forced_step(step);
        self.keep_shortfall()
    }

    /// Whether a shortfall is on the books. It may be repaid in part, and is the owner's to change.
    pub(in crate::links) fn has_shortfall(&self) -> bool {
        self.shortfall().is_some()
    }

    /// Takes on a co-signed state that is newer than this peer knew when the link was closed.
    /// Returns the line for any shortfall.
    pub(in crate::links) fn learn_after_close(&mut self, state: ShownStep) -> Option<Line> {
        let number = state.number();
        self.opening = state.shown.opening?;
        self.proof = state.shown.proof;
        self.move_on(number, state.locks.into());
        self.keep_shortfall()
    }

    /// Returns the line for any shortfall.
    pub(in crate::links) fn keep_shortfall(&mut self) -> Option<Line> {
        let claim = self.shortfall()?;
        self.notes.claim = Some(Box::new(claim));
        Some(Line { change: Change::Shortfall(claim.owed), sequence: self.sequence, terms: claim })
    }

    /// The line for repaying `amount` of the claim on `day`, or all of it.
    pub(in crate::links) fn claim_repaid(
        &self,
        amount: Option<Amount>,
        day: Day,
    ) -> Result<Line, Refusal> {
        let claim = self.claim(day).ok_or(Refusal::NotOpen)?;
        let amount = amount.unwrap_or(claim.owed);
        let terms = Edit::Repay(amount).apply(claim)?;
        Ok(Line { change: Change::Repaid(amount), sequence: self.sequence, terms })
    }

    pub(in crate::links) fn set_claim(&mut self, terms: Terms) {
        self.notes.claim = (!terms.owed.is_zero()).then(|| Box::new(terms));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::links::fixtures::{TERMS, TODAY, link, lock, whole};
    use ballast_primitives::Commitment;

    fn shortfall(sequence: u32, commitment: Commitment, paid: u32) -> Option<Amount> {
        let mut link = link();
        let forced = ForcedClose { sequence, commitment, paid: whole(paid), day: TODAY, block: 9 };
        link.notes.forced = Some(Box::new(forced));
        link.shortfall().map(|claim| claim.owed)
    }

    #[test]
    fn a_lock_that_is_undecided_counts_towards_the_most_that_a_claim_can_come_to() {
        let mut link = link();
        link.move_on(
            StateNumber { sequence: 11, step: 1 },
            vec![lock(1, Side::Borrower, 30), lock(2, Side::Lender, 4)],
        );
        let forced = ForcedClose {
            sequence: 9,
            commitment: Commitment([7; 32]),
            paid: whole(10),
            day: TODAY,
            block: 9,
        };
        link.notes.forced = Some(Box::new(forced));
        assert_eq!((link.claim(TERMS.as_of), link.most_claim(TERMS.as_of)), (None, whole(120)));
    }

    #[test]
    fn only_a_close_on_older_terms_that_pays_too_little_leaves_a_claim() {
        let other = Commitment([7; 32]);
        assert_eq!(shortfall(9, other, 10), TERMS.on(TODAY).owed.checked_sub(whole(10)));
        assert_eq!(shortfall(9, other, 500), None);
        assert_eq!(shortfall(11, other, 10), None);
        assert_eq!(shortfall(9, link().opening.commitment(), 10), None);
    }
}
