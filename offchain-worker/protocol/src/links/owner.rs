//! The owner's commands on links.

use super::{
    Link, Stage,
    edit::{Conditions, Edit},
    judge::{Answer, Verdict},
    link::other,
    notes::Asked,
    numbers::LAST,
};
use crate::{
    Peer, Refusal, Reply,
    refusal::require,
    wire::{LinkMessage, MAX_SHARED_LINKS, Proposal},
};
use ballast_primitives::{
    AccountId, Amount, Commitment, Currency, LinkId, LinkKey, Rate, Side, Terms,
};

impl Peer {
    fn has_room_for(&self, account: &AccountId) -> Result<(), Refusal> {
        require(self.partners.open_links(account) < MAX_SHARED_LINKS, Refusal::TooMany)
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
        let key = LinkKey { borrower, lender, nonce: self.cx.own_nonce() };
        let terms = Terms { currency, limit, owed: Amount::ZERO, rate, as_of: self.cx.today() };
        let opening = self.cx.opening(terms);
        let id = key.id();
        let link = Link { stage: Stage::Proposed, ..Link::new(key, opening) };
        let sequence = link.numbers(&self.moment()).next_for(side, 0)?;
        self.store.links.insert(id, link);
        self.send_proposal(id, sequence, Some(opening));
        Ok(Reply::Proposed { link: id, sequence })
    }

    /// The terms that the link would have if the owner accepted `proposal` now. They are those of
    /// the proposal, unless it is dated another day.
    pub fn terms_if_accepted(&self, proposal: &Proposal, now_ms: u64) -> Option<Terms> {
        let proposed = proposal.opening?.terms;
        let Some(link) = self.store.links.get(&proposal.key.id()) else { return Some(proposed) };
        let edit = Edit::between(&link.opening.terms, &proposed)?;
        link.edited(edit, self.today(now_ms)).ok()
    }

    pub(crate) fn accept(&mut self, id: LinkId, commitment: Commitment) -> Result<Reply, Refusal> {
        let proposal = self.inbox.proposal(&id).ok_or(Refusal::NoProposal)?.clone();
        require(proposal.token() == commitment, Refusal::StateDiffers)?;
        let answer = match self.judge(&proposal)? {
            Verdict::Agree(answer) | Verdict::AskOwner(answer) => answer,
            Verdict::Refuse(reason) => return Err(reason),
        };
        if proposal.base.is_none() {
            require(!self.inbox.unchecked().any(|unchecked| unchecked == id), Refusal::TooFast)?;
            self.has_room_for(other(&proposal.key, &self.cx.me))?;
        }
        if let Answer::Counter(edit) = answer {
            return self.ask(id, edit, proposal.sequence);
        }
        let sequence = proposal.sequence;
        if let (Some(link), Some(new)) = (self.store.links.edit(&id), proposal.opening)
            && Conditions::of(&link.opening.terms) != Conditions::of(&new.terms)
        {
            link.notes.stands_by = None;
        }
        self.agree(proposal, answer)?;
        Ok(Reply::Proposed { link: id, sequence })
    }

    pub(crate) fn decline(&mut self, id: LinkId) -> Result<(), Refusal> {
        let theirs = self.inbox.proposal(&id);
        let Some(link) = self.store.links.get(&id) else {
            let with = other(&theirs.ok_or(Refusal::UnknownLink)?.key, &self.cx.me).clone();
            self.cx.send(&with, LinkMessage::Drop(id));
            self.inbox.forget(&id);
            return Ok(());
        };
        match (link.stage, theirs) {
            (Stage::Proposed | Stage::Dropped, _) => {
                self.drop_link(id);
                self.say_dropped(id);
                Ok(())
            }
            (Stage::Closed, _) => Err(Refusal::NotOpen),
            (Stage::Open, _) if link.is_leaving() => self.stay(id),
            (Stage::Open, Some(theirs)) if link.proposal.is_none() => {
                self.restate(id, theirs.sequence).map(drop)
            }
            (Stage::Open, Some(theirs)) if link.is_countering(&self.cx.me) => {
                self.outbid(id, theirs.sequence, None).map(drop)
            }
            (Stage::Open, theirs) => {
                let above = theirs.map(|theirs| theirs.sequence);
                self.withdraw(id)?;
                // If the peer cannot sign now, the other party repeats its proposal.
                if let Some(above) = above.filter(|_| self.inbox.proposal(&id).is_some()) {
                    _ = self.restate(id, above);
                }
                Ok(())
            }
        }
    }

    /// Takes back this peer's proposal. It holds from now on, even if the peer cannot sign yet.
    fn withdraw(&mut self, id: LinkId) -> Result<(), Refusal> {
        let link = self.store.links.get(&id).ok_or(Refusal::UnknownLink)?;
        require(link.proposal.is_some() && !link.is_countering(&self.cx.me), Refusal::NoProposal)?;
        require(link.high_water() != LAST, Refusal::Unanswered)?;
        if let Some(link) = self.store.links.edit(&id) {
            link.withdraw();
        }
        self.tend(id);
        Ok(())
    }

    /// Proposes `edit` on the owner's word.
    fn ask(&mut self, id: LinkId, edit: Edit, above: u32) -> Result<Reply, Refusal> {
        let from = self.at_rest(&id)?.opening.terms;
        let sequence = self.propose_edit(id, edit, above)?;
        if let Some(link) = self.store.links.edit(&id) {
            link.notes.asked = Some(Box::new(Asked { sequence, from }));
        }
        Ok(Reply::Proposed { link: id, sequence })
    }

    /// The link's terms of today, if neither party waits for an answer.
    fn undisputed(&self, id: LinkId) -> Result<Terms, Refusal> {
        let link = self.at_rest(&id)?;
        require(self.inbox.proposal(&id).is_none(), Refusal::Unanswered)?;
        Ok(link.opening.terms.on(self.cx.today()))
    }

    pub(crate) fn draw(&mut self, id: LinkId, amount: Amount) -> Result<Reply, Refusal> {
        let link = self.store.links.get(&id).ok_or(Refusal::UnknownLink)?;
        require(link.key.borrower == self.cx.me, Refusal::NotBorrower)?;
        self.undisputed(id)?;
        self.ask(id, Edit::Draw(amount), 0)
    }

    pub(crate) fn repay(&mut self, id: LinkId, amount: Option<Amount>) -> Result<Reply, Refusal> {
        if self.store.links.get(&id).is_some_and(|link| link.notes.claim.is_some()) {
            return self.repay_claim(id, amount).map(|()| Reply::Done {});
        }
        let today = self.undisputed(id)?;
        self.ask(id, Edit::Repay(amount.unwrap_or(today.owed)), 0)
    }

    pub(crate) fn change(
        &mut self,
        id: LinkId,
        limit: Option<Amount>,
        rate: Option<Rate>,
    ) -> Result<Reply, Refusal> {
        let today = self.undisputed(id)?;
        let limit = limit.unwrap_or(today.limit);
        let rate = rate.unwrap_or(today.rate);
        self.ask(id, Edit::Set(Conditions { limit, rate }), 0)
    }

    pub(crate) fn close(&mut self, id: LinkId) -> Result<Reply, Refusal> {
        require(self.at_rest(&id)?.opening.terms.owed.is_zero(), Refusal::HasDebt)?;
        self.send_proposal(id, LAST, None);
        Ok(Reply::Proposed { link: id, sequence: LAST })
    }
}
