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
    wire::Proof,
};
use ballast_primitives::{
    Amount, BlockNumber, Closing, Currency, Day, ForcedClose, Opening, Side, Terms,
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

    fn shortfall(&self) -> Option<Terms> {
        let forced = self.notes.forced.as_ref()?;
        if forced.sequence >= self.sequence || forced.commitment == self.opening.commitment() {
            return None;
        }
        let due = self.opening.terms.on(forced.day);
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
        Call::ForceClose {
            key: self.key.clone(),
            sequence: self.sequence,
            opening: self.opening,
            signatures: match &self.proof {
                Proof::Signed(both) => Some(both.clone()),
                Proof::None | Proof::Chain => None,
            },
        }
    }

    pub(in crate::links) fn leave(&mut self) {
        self.notes.intent = Intent::Leave;
        self.waiting = None;
    }

    /// Notes the forced close that the chain shows to be under way, or that none is.
    pub(in crate::links) fn set_closing(&mut self, closing: Option<Closing>, me: Side) {
        self.closing = closing.map(Box::new);
        // Only the owner's key can have started it, from whichever wallet.
        if self.is_open() && self.closing.is_some() && me == Side::Borrower {
            self.notes.intent = Intent::Leave;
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
        let state = self.co_signed()?;
        let is_newer = state.sequence > closing.sequence && state.commitment != closing.commitment;
        (is_newer && block < closing.until).then_some(Call::Challenge(state))
    }

    /// Notes how the link was closed. Returns the line for any shortfall.
    pub(in crate::links) fn note_forced_close(&mut self, forced: ForcedClose) -> Option<Line> {
        self.notes.forced = Some(Box::new(forced));
        self.keep_shortfall()
    }

    /// Whether a shortfall is on the books. It may be repaid in part, and is the owner's to change.
    pub(in crate::links) fn has_shortfall(&self) -> bool {
        self.shortfall().is_some()
    }

    /// Takes on a co-signed state that is newer than this peer knew when the link was closed.
    /// Returns the line for any shortfall.
    pub(in crate::links) fn learn_after_close(
        &mut self,
        sequence: u32,
        opening: Opening,
        proof: Proof,
    ) -> Option<Line> {
        self.opening = opening;
        self.sequence = sequence;
        self.proof = proof;
        self.keep_shortfall()
    }

    fn keep_shortfall(&mut self) -> Option<Line> {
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
    use crate::links::fixtures::{TERMS, TODAY, link, whole};
    use ballast_primitives::Commitment;

    fn shortfall(sequence: u32, commitment: Commitment, paid: u32) -> Option<Amount> {
        let mut link = link();
        let forced = ForcedClose { sequence, commitment, paid: whole(paid), day: TODAY, block: 9 };
        link.notes.forced = Some(Box::new(forced));
        link.shortfall().map(|claim| claim.owed)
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
