//! The owner's commands on links.

use super::*;
use crate::{Reply, wire::MAX_SHARED_LINKS};

impl Peer {
    fn has_room_for(&self, account: &AccountId) -> Result<(), Refusal> {
        let shared = self
            .store
            .links
            .values()
            .filter(|link| link.is_open() && link.other(&self.cx.me) == account);
        require(shared.count() < MAX_SHARED_LINKS as usize, Refusal::TooMany)
    }

    pub(crate) fn open(
        &mut self,
        with: AccountId,
        side: Side,
        currency: Currency,
        limit: Amount,
        rate: Rate,
    ) -> Result<Reply, Refusal> {
        require(with != self.cx.me, Refusal::SameAccount)?;
        require(self.cx.is_sure(), Refusal::Unsure)?;
        self.has_room_for(&with)?;
        let (borrower, lender) = match side {
            Side::Borrower => (self.cx.me.clone(), with),
            Side::Lender => (with, self.cx.me.clone()),
        };
        let key = LinkKey { borrower, lender, nonce: self.cx.nonce() };
        let opening = self.cx.opening(Terms {
            currency,
            limit,
            owed: Amount::ZERO,
            rate,
            as_of: self.cx.today(),
        });
        let id = key.id();
        self.store.links.insert(id, Link { stage: Stage::Proposed, ..Link::new(key, opening) });
        self.propose(id, Some(opening), 0)
    }

    pub(crate) fn accept(&mut self, id: LinkId, commitment: Commitment) -> Result<Reply, Refusal> {
        let proposal = self.inbox.proposals.get(&id).ok_or(Refusal::NoProposal)?.clone();
        require(proposal.state().commitment == commitment, Refusal::StateDiffers)?;
        require(self.cx.is_sure(), Refusal::Unsure)?;
        self.check_proposal(&proposal)?;
        if proposal.base.is_none() {
            self.has_room_for(other(&proposal.key, &self.cx.me))?;
        }
        let sequence = proposal.sequence;
        self.countersign(proposal);
        Ok(Reply::Proposed { link: id, sequence })
    }

    pub(crate) fn decline(&mut self, id: LinkId) -> Result<(), Refusal> {
        let (theirs, link) = (self.inbox.proposals.get(&id), self.store.links.get(&id));
        let unopened = match link {
            Some(link) => Some(&link.key).filter(|_| link.stage == Stage::Proposed),
            None => Some(&theirs.ok_or(Refusal::UnknownLink)?.key),
        };
        if let Some(with) = unopened.map(|key| other(key, &self.cx.me).clone()) {
            self.cx.send(&with, LinkMessage::Drop(id));
            self.on_drop(&with, id);
            return Ok(());
        }
        let above = theirs.map(|theirs| theirs.sequence);
        let link = self.changeable(&id)?;
        require(above.is_some() || link.proposal.is_some(), Refusal::NoProposal)?;
        self.propose(id, Some(link.opening), above.unwrap_or(0)).map(drop)
    }

    /// Proposes the link's terms of today, as `edit` changes them.
    fn amend(
        &mut self,
        id: LinkId,
        edit: impl FnOnce(&mut Terms, Side) -> Result<(), Refusal>,
    ) -> Result<Reply, Refusal> {
        let link = self.at_rest(&id)?;
        require(self.inbox.proposals.get(&id).is_none(), Refusal::Unanswered)?;
        let (today, claimed_at) = (link.opening.terms.on(self.cx.today()), link.claimed_at);
        let mut terms = today;
        edit(&mut terms, side(&link.key, &self.cx.me))?;
        require(terms != today, Refusal::NoChange)?;
        let opening =
            Opening { agreed_at: self.cx.block.max(claimed_at), ..self.cx.opening(terms) };
        self.propose(id, Some(opening), 0)
    }

    pub(crate) fn draw(&mut self, id: LinkId, amount: Amount) -> Result<Reply, Refusal> {
        self.amend(id, |terms, side| {
            require(side == Side::Borrower, Refusal::NotBorrower)?;
            terms.owed = terms
                .owed
                .checked_add(amount)
                .filter(|owed| *owed <= terms.limit)
                .ok_or(Refusal::OverLimit)?;
            Ok(())
        })
    }

    pub(crate) fn repay(&mut self, id: LinkId, amount: Option<Amount>) -> Result<Reply, Refusal> {
        self.amend(id, |terms, _| {
            terms.owed =
                terms.owed.checked_sub(amount.unwrap_or(terms.owed)).ok_or(Refusal::OverDebt)?;
            Ok(())
        })
    }

    pub(crate) fn change(
        &mut self,
        id: LinkId,
        limit: Option<Amount>,
        rate: Option<Rate>,
    ) -> Result<Reply, Refusal> {
        self.amend(id, |terms, _| {
            (terms.limit, terms.rate) = (limit.unwrap_or(terms.limit), rate.unwrap_or(terms.rate));
            Ok(())
        })
    }

    pub(crate) fn close(&mut self, id: LinkId) -> Result<Reply, Refusal> {
        require(self.at_rest(&id)?.opening.terms.owed.is_zero(), Refusal::HasDebt)?;
        self.propose(id, None, 0)
    }
}
