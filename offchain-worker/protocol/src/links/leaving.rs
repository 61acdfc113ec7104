//! Leaving by force, and what a forced close on an old state leaves unpaid.
//!
//! Leaving is a stored intent. From then on the borrower signs nothing for the link, so the lender
//! can challenge only with states that exist already. The borrower has kept the terms of each, and
//! posts whichever is shown, until the link is closed.

use super::{Call, Change, Link, Proof, edit::Edit, history::Line, notes::Intent};
use crate::{Peer, Refusal, refusal::require, wire::Shown};
use ballast_primitives::{Amount, Currency, Day, ForcedClose, LinkId, Terms};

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

    pub(super) fn force_close(&self) -> Call {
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
}

impl Peer {
    /// The call that would close a link by force. It makes the link's terms public.
    pub fn force_close(&self, id: LinkId) -> Result<Call, Refusal> {
        let link = self.store.links.get(&id).ok_or(Refusal::UnknownLink)?;
        require(link.is_open(), Refusal::NotOpen)?;
        require(link.key.borrower == self.cx.me, Refusal::NotBorrower)?;
        require(link.closing.is_none(), Refusal::Closing)?;
        require(link.opening.terms.currency == Currency::BAL, Refusal::NotForceable)?;
        require(link.proof != Proof::None, Refusal::NotForceable)?;
        Ok(link.force_close())
    }

    pub(crate) fn leave(&mut self, id: LinkId) -> Result<(), Refusal> {
        if self.store.links.get(&id).is_some_and(Link::is_leaving) {
            return Ok(());
        }
        self.force_close(id)?;
        if let Some(link) = self.store.links.edit(&id) {
            link.notes.intent = Intent::Leave;
        }
        self.inbox.forget(&id);
        Ok(())
    }

    /// Gives up leaving, unless a forced close is under way. Any proposal stays withdrawn.
    pub(super) fn stay(&mut self, id: LinkId) -> Result<(), Refusal> {
        let link = self.store.links.edit_if(&id, |link| link.closing.is_none());
        let link = link.ok_or(Refusal::Closing)?;
        link.notes.intent = Intent::Stay;
        if !link.is_countering(&self.cx.me) {
            link.withdraw();
        }
        self.tend(id);
        Ok(())
    }

    pub(super) fn note_forced_close(&mut self, id: LinkId, forced: ForcedClose) {
        if let Some(link) = self.store.links.edit_if(&id, |link| link.notes.forced.is_none()) {
            link.notes.forced = Some(Box::new(forced));
            self.keep_shortfall(id);
        }
    }

    /// A co-signed state that is newer than this peer knew when the link was closed.
    pub(super) fn learn_after_forced_close(&mut self, shown: Shown) {
        let id = shown.key.id();
        let Some(opening) = shown.opening else { return };
        // A claim that is on the books may be repaid in part, and is the owner's to change.
        let Some(link) = self.store.links.edit_if(&id, |link| link.shortfall().is_none()) else {
            return;
        };
        link.opening = opening;
        link.sequence = shown.sequence;
        link.proof = shown.proof;
        self.keep_shortfall(id);
    }

    fn keep_shortfall(&mut self, id: LinkId) {
        let Some(link) = self.store.links.edit(&id) else { return };
        let Some(claim) = link.shortfall() else { return };
        link.notes.claim = Some(Box::new(claim));
        let change = Change::Shortfall(claim.owed);
        let line = Line { change, sequence: link.sequence, terms: claim };
        let with = link.other(&self.cx.me).clone();
        self.record(id, [line], None);
        self.show_state(&with, id);
    }

    /// The link is closed, so each owner keeps its own book of the claim.
    pub(super) fn repay_claim(
        &mut self,
        id: LinkId,
        amount: Option<Amount>,
    ) -> Result<(), Refusal> {
        require(self.cx.is_sure(), Refusal::Unsure)?;
        let link = self.store.links.get(&id).ok_or(Refusal::UnknownLink)?;
        let claim = link.claim(self.cx.today()).ok_or(Refusal::NotOpen)?;
        let amount = amount.unwrap_or(claim.owed);
        let terms = Edit::Repay(amount).apply(claim)?;
        let line = Line { change: Change::Repaid(amount), sequence: link.sequence, terms };
        if let Some(link) = self.store.links.edit(&id) {
            link.notes.claim = (!terms.owed.is_zero()).then(|| Box::new(terms));
        }
        self.record(id, [line], None);
        Ok(())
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
