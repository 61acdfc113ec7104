//! The owner's commands on links. A refused command changes nothing.

use super::{Book, Numbered};
use crate::{
    call::Call,
    context::Context,
    history::Origin,
    links::link::{Channel, Edit, Link, Stage, Verdict, countersign, other, side},
    refusal::{Refusal, require},
    wire::{LinkMessage, MAX_SHARED_LINKS},
};
use ballast_primitives::{
    AccountId, Amount, Commitment, Currency, LinkId, LinkKey, Rate, Side, Terms,
};

impl Book {
    /// Proposes a link on which this peer is `me`.
    pub fn open(
        &mut self,
        cx: &mut Context,
        with: AccountId,
        me: Side,
        currency: Currency,
        limit: Amount,
        rate: Rate,
    ) -> Result<Numbered, Refusal> {
        require(with != self.me, Refusal::SameAccount)?;
        require(cx.is_sure(), Refusal::Unsure)?;
        self.check_room_for(&with)?;
        let nonce = cx.own_nonce();
        let key = match me {
            Side::Borrower => LinkKey { borrower: self.me.clone(), lender: with.clone(), nonce },
            Side::Lender => LinkKey { borrower: with.clone(), lender: self.me.clone(), nonce },
        };
        let terms = Terms { currency, limit, owed: Amount::ZERO, rate, as_of: cx.today() };
        let opening = cx.opening(terms);
        let (link, proposal) = Link::proposed(cx, key, opening)?;
        let numbered = Numbered { link: link.key.id(), sequence: proposal.sequence };
        cx.send(&with, LinkMessage::Propose(Box::new(proposal)));
        self.links.insert(numbered.link, link);
        Ok(numbered)
    }

    fn check_room_for(&self, account: &AccountId) -> Result<(), Refusal> {
        require(
            self.partners.open_links(account).len() < MAX_SHARED_LINKS as usize,
            Refusal::TooMany,
        )
    }

    /// Signs the other party's proposal, if it still has this `token`.
    pub fn accept(
        &mut self,
        cx: &mut Context,
        id: LinkId,
        token: Commitment,
    ) -> Result<Numbered, Refusal> {
        if self.link(id).is_some() {
            return self.propose(cx, id, |channel| channel.accept(token));
        }
        self.accept_new(cx, id, token, Origin::Agreed)
    }

    pub(super) fn accept_new(
        &mut self,
        cx: &mut Context,
        id: LinkId,
        token: Commitment,
        origin: Origin,
    ) -> Result<Numbered, Refusal> {
        let proposal = self.inbox.proposal(&id).ok_or(Refusal::NoProposal)?.clone();
        require(proposal.token() == token, Refusal::StateDiffers)?;
        if let Verdict::Refuse(reason) = self.judge_new_link(cx, &proposal)? {
            return Err(reason);
        }
        require(self.inbox.unchecked().all(|unchecked| unchecked != id), Refusal::TooFast)?;
        self.check_room_for(other(&proposal.key, &self.me))?;

        let mut link =
            Link::from_state(countersign(cx, proposal).into()).ok_or(Refusal::NotOpen)?;
        link.origin = origin;
        let numbered = Numbered { link: id, sequence: link.sequence };
        link.show(cx);
        self.open_link(cx, link, None);
        Ok(numbered)
    }

    /// Refuses the other party's proposal, withdraws this peer's, or gives up leaving.
    pub fn decline(&mut self, cx: &mut Context, id: LinkId) -> Result<(), Refusal> {
        match self.link(id).map(|link| link.stage) {
            Some(Stage::Open) => {
                self.change(cx, id, |channel| channel.decline()).ok_or(Refusal::UnknownLink)??;
            }
            Some(Stage::Proposed | Stage::Dropped) => {
                self.drop_link(cx, id);
                self.show(cx, id);
            }
            Some(Stage::Closed) => return Err(Refusal::NotOpen),
            None => {
                let proposal = self.inbox.proposal(&id).ok_or(Refusal::UnknownLink)?;
                cx.send(other(&proposal.key, &self.me), LinkMessage::Drop(id));
                self.inbox.forget(&id);
            }
        }
        Ok(())
    }

    pub fn draw(
        &mut self,
        cx: &mut Context,
        id: LinkId,
        amount: Amount,
    ) -> Result<Numbered, Refusal> {
        let link = self.link(id).ok_or(Refusal::UnknownLink)?;
        require(link.key.borrower == self.me, Refusal::NotBorrower)?;
        self.propose(cx, id, |channel| channel.ask(|_| Edit::Draw(amount)))
    }

    /// Repays `amount`, or all that is owed.
    pub fn repay(
        &mut self,
        cx: &mut Context,
        id: LinkId,
        amount: Option<Amount>,
    ) -> Result<Numbered, Refusal> {
        let edit = |today: &Terms| Edit::Repay(amount.unwrap_or(today.owed));
        self.propose(cx, id, |channel| channel.ask(edit))
    }

    /// What is not named stays as it is.
    pub fn set_conditions(
        &mut self,
        cx: &mut Context,
        id: LinkId,
        limit: Option<Amount>,
        rate: Option<Rate>,
    ) -> Result<Numbered, Refusal> {
        self.propose(cx, id, |channel| channel.set(limit, rate))
    }

    /// Lowers the limit whatever the borrower does, and whatever else the link waits for.
    pub fn cut(&mut self, cx: &mut Context, id: LinkId, limit: Amount) -> Result<(), Refusal> {
        self.change(cx, id, |channel| channel.cut(limit)).ok_or(Refusal::UnknownLink)?
    }

    /// A cut that waits would keep a repayment off the link.
    pub fn sign_cut(&mut self, cx: &mut Context, id: LinkId) {
        self.change(cx, id, |channel| channel.sign_cut());
    }

    pub fn close(&mut self, cx: &mut Context, id: LinkId) -> Result<Numbered, Refusal> {
        self.propose(cx, id, |channel| channel.ask_to_close())
    }

    fn propose(
        &mut self,
        cx: &mut Context,
        link: LinkId,
        step: impl FnOnce(&mut Channel) -> Result<u32, Refusal>,
    ) -> Result<Numbered, Refusal> {
        let sequence = self.change(cx, link, step).ok_or(Refusal::UnknownLink)??;
        Ok(Numbered { link, sequence })
    }

    /// The call that would close a link by force. It makes the link's terms public.
    pub fn force_close(&self, id: LinkId) -> Result<Call, Refusal> {
        let link = self.link(id).ok_or(Refusal::UnknownLink)?;
        link.force_close(side(&link.key, &self.me))
    }

    pub fn leave(&mut self, id: LinkId) -> Result<(), Refusal> {
        if self.link(id).is_some_and(Link::is_leaving) {
            return Ok(());
        }
        self.force_close(id)?;
        self.links.edit(&id).ok_or(Refusal::UnknownLink)?.leave();
        Ok(())
    }

    /// Whether a forced close on an old state has left something owed on the link.
    pub fn has_claim(&self, id: LinkId) -> bool {
        self.link(id).is_some_and(|link| link.notes().claim.is_some())
    }

    /// Repays `amount` of that, or all. The link is closed, so each owner keeps its own book of it.
    pub fn repay_claim(
        &mut self,
        cx: &Context,
        id: LinkId,
        amount: Option<Amount>,
    ) -> Result<(), Refusal> {
        require(cx.is_sure(), Refusal::Unsure)?;
        let mut link = self.links.row(&id).ok_or(Refusal::UnknownLink)?;
        let line = link.claim_repaid(amount, cx.today())?;
        link.set_claim(line.terms);
        self.record(cx, id, [line], None);
        Ok(())
    }
}
