//! How a lender's [cut](crate::links::link::cut) gets into the terms.

use super::Channel;
use crate::{
    links::link::{
        cut::NOTICE_BLOCKS,
        edit::{Conditions, Edit},
    },
    refusal::{Refusal, require},
};
use ballast_primitives::{Amount, BlockNumber, Rate, Side};

impl Channel<'_> {
    /// Proposes a limit or a rate. What is not named stays as the owner has it.
    pub fn set(&mut self, limit: Option<Amount>, rate: Option<Rate>) -> Result<u32, Refusal> {
        let limit = limit.or(self.link.cut_limit());
        let sequence = self.ask(|today| {
            Edit::Set(Conditions {
                limit: limit.unwrap_or(today.limit),
                rate: rate.unwrap_or(today.rate),
            })
        })?;
        let Some(limit) = limit.filter(|_| self.me == Side::Lender) else { return Ok(sequence) };
        let has_new_rate = rate.is_some_and(|rate| rate != self.link.opening.terms.rate);
        if has_new_rate && self.link.cut_limit().is_some_and(|cut| cut <= limit) {
            self.link.let_cut_yield();
        } else {
            self.link.cut_with_proposal(limit);
        }
        Ok(sequence)
    }

    /// Sets the limit alone, on a link that may take no proposal now. That follows as soon as it does.
    pub fn cut(&mut self, limit: Amount) -> Result<(), Refusal> {
        require(self.link.is_open(), Refusal::NotOpen)?;
        require(self.me == Side::Lender, Refusal::NotLender)?;
        let is_lifting = self.link.cut_limit().is_some() && limit == self.link.opening.terms.limit;
        require(limit < self.link.highest_limit() || is_lifting, Refusal::NoChange)?;
        // The borrower can still sign that lower limit, which would undo this one.
        let pending = self.link.own_edit().or(self.link.queued_edit());
        let is_undercut = matches!(pending, Some(Edit::Set(own)) if own.limit < limit);
        require(!is_undercut, Refusal::Unanswered)?;
        self.link.cut_alone(limit);
        self.propose_cut();
        Ok(())
    }

    /// To have it accepted would also undo the owner's withdrawal of other conditions.
    pub(super) fn propose_cut(&mut self) {
        let Some(cut) = self.link.cut().filter(|cut| !cut.is_proposed) else { return };
        let terms = self.link.opening.terms;
        let new = Conditions { limit: cut.limit, rate: terms.rate };
        if new.limit < terms.limit
            && self.link.notes.stands_by.is_none()
            && self.ask(|_| Edit::Set(new)).is_ok()
            && let Some(cut) = &mut self.link.cut
        {
            cut.is_proposed = true;
        }
    }

    /// A cut holds anyway and risks nothing, so a borrower signs one that its owner has left for long.
    pub(super) fn sign_old_cut(&mut self) {
        let agreed_at = self.link.waiting().and_then(|cut| cut.opening).map(|it| it.agreed_at);
        let is_old = |block: BlockNumber| self.cx.block() >= block.saturating_add(NOTICE_BLOCKS);
        if agreed_at.is_some_and(is_old) {
            self.sign_cut();
        }
    }

    /// Also before a change of the owner's, which would else have to wait for its word on the cut.
    pub fn sign_cut(&mut self) {
        let is_due = self.me == Side::Borrower
            && self.link.proposal.is_none()
            && self.link.waiting_cut().is_some();
        if let Some(token) = self.link.waiting().filter(|_| is_due).map(|cut| cut.token()) {
            // The lender repeats what cannot be signed now.
            _ = self.accept(token);
        }
    }
}
