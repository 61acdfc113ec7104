//! How two parties get from one co-signed state of an open link to the next.
//!
//! A signature cannot be taken back, and the highest number that both have signed counts. So a peer
//! signs only above all that it has signed, and to refuse or withdraw a proposal, it proposes the
//! present terms under a higher number. Whatever it cannot answer yet it leaves: the other party
//! repeats it.
//!
//! This file has the plain states, which change the terms. `updates` has the steps of payments, and
//! `cuts` the one change that a lender makes alone.

mod cuts;
mod updates;

pub(in crate::links) use updates::LockNews;

use super::{
    Link,
    edit::{Conditions, Edit},
    judge::{Answer, Moment, Verdict},
    line::Line,
    notes::{Asked, Intent},
    numbers::LAST,
    queue::{Queued, Wanted},
    side,
};
use crate::{
    context::Context,
    refusal::{Refusal, require},
    store::RowMut,
    wire::{LinkMessage, Proof, Proposal, Shown, ShownStep},
};
use ballast_primitives::{Closure, Commitment, Locks, Opening, Side, StateNumber, Terms};

/// With this many terms of its own that can still count, a peer signs no new ones unless its owner
/// says so. It bounds what the peer keeps, and how often a forced close can be challenged.
const MAX_UNDECIDED: usize = 16;

/// Whether a peer knows enough to sign for a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::links) enum Footing {
    Firm,
    /// It has no fresh news of the chain.
    Unsure,
    /// Since it started, the other party has not confirmed the newest state.
    NotSynced,
}

/// One link, for one turn of one of its parties. A number that a method returns is the one under
/// which the history will say what came of it.
pub(in crate::links) struct Channel<'a> {
    cx: &'a mut Context,
    link: RowMut<'a, Link>,
    me: Side,
    footing: Footing,
    lines: Vec<Line>,
    lock_news: Vec<LockNews>,
}

impl<'a> Channel<'a> {
    pub fn new(cx: &'a mut Context, link: RowMut<'a, Link>, footing: Footing) -> Self {
        let me = side(&link.key, cx.me());
        Self { cx, link, me, footing, lines: Vec::new(), lock_news: Vec::new() }
    }

    /// What the turn has for the history, and for whoever waits for a lock.
    pub fn finish(self) -> (Vec<Line>, Vec<LockNews>) {
        (self.lines, self.lock_news)
    }

    // The owner's word.

    /// Proposes the edit that `edit` makes for today's terms, if neither party waits for an answer.
    /// If the link has locks, the edit waits for them.
    pub fn ask(&mut self, edit: impl FnOnce(&Terms) -> Edit) -> Result<u32, Refusal> {
        self.sign_cut();
        self.link.check_unchanging(self.footing)?;
        require(self.link.waiting.is_none(), Refusal::Unanswered)?;
        let edit = edit(&self.link.terms().on(self.cx.today()));
        if !self.link.is_busy() {
            return self.propose_for_owner(edit, 0);
        }
        self.link.edited(edit, self.cx.today())?;
        let sequence = self.link.numbers(&Moment::of(self.cx)).next_for(self.me, 0)?;
        self.link.steps_mut().queued = Some(Queued { sequence, change: Wanted::Edit(edit) });
        Ok(sequence)
    }

    pub fn ask_to_close(&mut self) -> Result<u32, Refusal> {
        self.link.check_unchanging(self.footing)?;
        require(self.link.terms().owed.is_zero(), Refusal::HasDebt)?;
        if self.link.is_busy() {
            self.link.steps_mut().queued = Some(Queued { sequence: LAST, change: Wanted::Close });
        } else {
            let close = self.link.sign_close(self.cx);
            self.send(close);
        }
        Ok(LAST)
    }

    /// Proposes the change in the queue, once the link has no locks. If the payments have made it
    /// impossible, the history says that it is refused.
    fn propose_queued(&mut self) {
        let Some(queued) = self.link.queued() else { return };
        let can_sign = self.link.check_changeable(self.footing).is_ok()
            && self.link.numbers(&Moment::of(self.cx)).next_for(self.me, 0).is_ok();
        if !can_sign || self.link.is_busy() || self.link.proposal.is_some() {
            return;
        }
        let from = self.link.opening.terms;
        let sequence = queued.sequence;
        let asked = Some(Box::new(Asked { sequence, from }));
        match queued.change {
            Wanted::Edit(edit) if self.propose_edit(edit, 0).is_ok() => {
                self.link.notes.asked = asked
            }
            Wanted::Close if from.owed.is_zero() => {
                let close = self.link.sign_close(self.cx);
                self.send(close);
            }
            _ => {
                self.drop_queued();
                if !self.link.has_queued() || self.restate(0).is_err() {
                    return;
                }
                self.link.notes.asked = asked;
            }
        }
        self.link.take_queued();
    }

    /// Also for a peer that finds itself restored from a backup: it may have made the change since.
    pub fn drop_queued(&mut self) {
        if self.link.has_queued() {
            self.lines.extend(self.link.drop_queued(&Moment::of(self.cx)));
        }
    }

    /// Says yes to the proposal that waits, if it still has this [token](Proposal::token).
    pub fn accept(&mut self, token: Commitment) -> Result<u32, Refusal> {
        let proposal = self.link.waiting().ok_or(Refusal::NoProposal)?.clone();
        require(proposal.token() == token, Refusal::StateDiffers)?;
        let answer = match self.judge(&proposal)? {
            Verdict::Agree(answer) | Verdict::AskOwner(answer) => answer,
            Verdict::Refuse(reason) => return Err(reason),
        };
        let present = Conditions::of(&self.link.opening.terms);
        let limit = proposal.opening.map(|new| new.terms.limit);
        let raises_cut = limit != Some(present.limit) && self.link.cut_limit() < limit;
        if let Answer::Counter(edit) = answer {
            let sequence = self.propose_for_owner(edit, proposal.sequence)?;
            if raises_cut {
                self.link.let_cut_yield();
            }
            return Ok(sequence);
        }
        self.link.cut.take_if(|_| raises_cut);
        if proposal.opening.is_some_and(|new| Conditions::of(&new.terms) != present) {
            self.link.notes.stands_by = None;
        }
        let sequence = proposal.sequence;
        self.agree(proposal, answer)?;
        Ok(sequence)
    }

    /// Gives up leaving, refuses the proposal that waits, or withdraws this peer's.
    pub fn decline(&mut self) -> Result<(), Refusal> {
        if self.link.is_leaving() {
            return self.stay();
        }
        if self.link.queued().is_some_and(|queued| queued.change != Wanted::Nothing) {
            let edit = self.link.queued_edit();
            self.link.withdraw_cut(edit);
            self.drop_queued();
            self.tend();
            return Ok(());
        }
        let Some(theirs) = self.link.waiting().map(|proposal| proposal.sequence) else {
            return self.withdraw();
        };
        if self.link.proposal.is_none() {
            self.restate(theirs)?;
        } else if self.link.is_countering(self.me) {
            self.outbid(theirs)?;
        } else {
            self.withdraw()?;
            // If the peer cannot sign now, the other party repeats its proposal.
            if self.link.waiting.is_some() {
                _ = self.restate(theirs);
            }
        }
        Ok(())
    }

    /// Takes back this peer's proposal. It holds from now on, even if the peer cannot sign yet.
    fn withdraw(&mut self) -> Result<(), Refusal> {
        let is_own = self.link.proposal.is_some() && !self.link.is_countering(self.me);
        require(is_own, Refusal::NoProposal)?;
        require(self.link.high_water() != LAST, Refusal::Unanswered)?;
        let edit = self.link.own_edit();
        self.link.withdraw_cut(edit);
        self.link.withdraw();
        self.tend();
        Ok(())
    }

    /// Gives up leaving, unless a forced close is under way. Any proposal stays withdrawn.
    fn stay(&mut self) -> Result<(), Refusal> {
        require(self.link.closing.is_none(), Refusal::Closing)?;
        self.link.notes.intent = Intent::Stay;
        self.drop_queued();
        if !self.link.is_countering(self.me) {
            self.link.withdraw();
        }
        self.tend();
        Ok(())
    }

    fn propose_for_owner(&mut self, edit: Edit, above: u32) -> Result<u32, Refusal> {
        self.link.check_at_rest(self.footing)?;
        let from = self.link.opening.terms;
        let sequence = self.propose_edit(edit, above)?;
        self.link.notes.asked = Some(Box::new(Asked { sequence, from }));
        Ok(sequence)
    }

    // The other party's word, and the chain's.

    /// `proposal` has the other party's signature.
    pub fn on_proposal(&mut self, proposal: Proposal) {
        let is_news = self.link.is_news_to(&proposal);
        if self.answer(proposal).is_err() && is_news {
            self.link.show(self.cx);
        }
    }

    fn answer(&mut self, proposal: Proposal) -> Result<(), Refusal> {
        let verdict = self.judge(&proposal);
        if self.link.has_update() && verdict != Ok(Verdict::Agree(Answer::Countersign)) {
            return self.make_way(&proposal);
        }
        match verdict? {
            Verdict::Agree(answer) => self.agree(proposal, answer)?,
            Verdict::Refuse(_) => self.insist(proposal.sequence)?,
            Verdict::AskOwner(_) => {
                let is_late =
                    self.link.waiting().is_some_and(|kept| kept.sequence > proposal.sequence);
                if !is_late {
                    self.link.unstored().waiting = Some(Box::new(proposal));
                }
            }
        }
        Ok(())
    }

    /// Takes on a state that is proven, and newer than the link's.
    pub fn adopt(&mut self, state: ShownStep) {
        self.take_on(state);
        self.tend();
    }

    fn take_on(&mut self, state: ShownStep) {
        let number = state.number();
        let Shown { sequence, opening, proof, .. } = state.shown;
        match opening {
            Some(opening) if number.step > 0 => {
                self.adopt_own_step(number, (opening, state.locks.into()), proof)
            }
            Some(opening) => self.lines.extend(self.link.adopt(sequence, opening, proof)),
            None => {
                self.link.move_on(number, Vec::new());
                self.link.proof = proof;
                self.lines.extend(self.link.end(Closure::Agreed));
            }
        }
    }

    /// The other party kept back its signature on a proposal of this peer, and showed it to the
    /// chain. Terms that this peer does not know, it has lost in a restore. It signs nothing, since
    /// the same block may have closed the link.
    pub fn learn_from_chain(&mut self, number: StateNumber, commitment: Commitment) {
        if !self.link.is_open() || number <= self.link.number() {
            return;
        }
        let plain = self.link.signed_openings().map(|opening| (opening, &[][..]));
        let present = (self.link.opening, self.link.signed_locks());
        let updates = self.link.signed_updates().iter();
        let updates = updates.map(|signed| (signed.update.opening, &signed.locks[..]));
        let mut signed = plain.chain([present]).chain(updates);
        let found = signed.find(|(opening, locks)| opening.commitment_with(locks) == commitment);
        let found = found.map(|(opening, locks)| (opening, Locks::truncate_from(locks.to_vec())));
        drop(signed);

        let Some((opening, locks)) = found else {
            self.link.unstored().hear_of(number);
            return;
        };
        let key = self.link.key.clone();
        let StateNumber { sequence, step } = number;
        let shown = Shown { key, sequence, opening: Some(opening), proof: Proof::Chain };
        self.take_on(ShownStep { shown, step, locks });
    }

    /// Outbids a proposal of this peer that the owner has withdrawn, or that would bring old terms
    /// back. If the peer cannot sign now, it tries again with each block.
    /// It also signs for the wishes of payments, and for a change that has waited for those.
    pub fn tend(&mut self) {
        if self.link.high_water() == LAST {
            return;
        }
        if self.link.is_busy() {
            self.tend_updates();
        }
        if self.link.is_withdrawing() || self.link.is_proposal_outdated() {
            _ = self.restate(0);
        }
        self.propose_queued();
        self.propose_cut();
        self.sign_old_cut();
    }

    // Signing.

    fn judge(&self, proposal: &Proposal) -> Result<Verdict, Refusal> {
        self.link.check_changeable(self.footing)?;
        self.link.judge(self.me, proposal, &Moment::of(self.cx))
    }

    fn agree(&mut self, proposal: Proposal, answer: Answer) -> Result<(), Refusal> {
        let above = proposal.sequence;
        match answer {
            Answer::Countersign => {
                let state = countersign(self.cx, proposal);
                let outbid = self.unsigned_locks();
                self.adopt(state.into());
                self.give_up(outbid);
                self.link.show(self.cx);
            }
            Answer::Counter(edit) if self.may_counter() => _ = self.propose_edit(edit, above)?,
            Answer::Counter(_) => self.insist(above)?,
            Answer::Restate if self.link.is_countering(self.me) => self.outbid(above)?,
            Answer::Restate => self.restate(above)?,
        }
        Ok(())
    }

    fn has_room(&self) -> bool {
        self.link.withdrawn.len() < MAX_UNDECIDED
    }

    /// The line for a change that the owner has withdrawn must not come to report another.
    fn may_counter(&self) -> bool {
        let is_asking = self.link.notes.asked.is_some() || self.link.has_queued();
        self.link.own_edit().is_none() && !is_asking && self.has_room()
    }

    /// Outbids `above`, but with a draw of its own only once, and then gives that up. Else a draw that the
    /// lender refuses and a change that the borrower cannot sign would outbid each other for ever.
    fn insist(&mut self, above: u32) -> Result<(), Refusal> {
        let draws =
            self.me == Side::Borrower && matches!(self.link.own_edit(), Some(Edit::Draw(_)));
        let proposed = self.link.proposed_opening();
        let has_insisted = proposed.is_some_and(|opening| self.link.withdrawn.contains(&opening));
        if draws && has_insisted { self.restate(above) } else { self.outbid(above) }
    }

    /// Outbids `above` with the change that this peer has proposed, or else with the present terms.
    fn outbid(&mut self, above: u32) -> Result<(), Refusal> {
        self.link.check_changeable(self.footing)?;
        let Some((edit, opening)) = self.link.own_edit().zip(self.link.proposed_opening()) else {
            return self.restate(above);
        };
        if self.link.is_current(opening.terms.as_of, &Moment::of(self.cx)) {
            self.propose(opening, above)?;
        } else if self.has_room() && self.link.edited(edit, self.cx.today()).is_ok() {
            self.propose_edit(edit, above)?;
        } else if self.link.is_countering(self.me) {
            self.propose(opening, above)?;
        } else {
            self.restate(above)?;
        }
        Ok(())
    }

    /// Proposes the present terms, which undoes every proposal up to `above`.
    fn restate(&mut self, above: u32) -> Result<(), Refusal> {
        self.propose(self.link.opening, above)?;
        Ok(())
    }

    /// Proposes `edit` as of today.
    fn propose_edit(&mut self, edit: Edit, above: u32) -> Result<u32, Refusal> {
        let terms = self.link.edited(edit, self.cx.today())?;
        let agreed_at = self.cx.block().max(self.link.claimed_at);
        let opening = Opening { agreed_at, ..self.cx.opening(terms) };
        self.propose(opening, above)
    }

    /// Signs and sends a state with `opening`, numbered above `above`.
    fn propose(&mut self, opening: Opening, above: u32) -> Result<u32, Refusal> {
        self.link.check_changeable(self.footing)?;
        // Else the other party could pick between this state and a step without it, and then back.
        require(self.link.signed_locks().is_empty() && !self.link.has_update(), Refusal::HasLocks)?;
        let sequence = self.link.numbers(&Moment::of(self.cx)).next_for(self.me, above)?;
        let proposal = self.link.sign(self.cx, sequence, opening);
        self.send(proposal);
        Ok(sequence)
    }

    fn send(&mut self, proposal: Proposal) {
        let with = self.link.other(self.cx.me()).clone();
        self.cx.send(&with, LinkMessage::Propose(Box::new(proposal.clone())));
        self.link.waiting.take_if(|theirs| theirs.sequence < proposal.sequence);
        self.link.set_proposal(proposal);
    }
}

/// The state that `proposal` becomes with this peer's signature.
pub(in crate::links) fn countersign(cx: &mut Context, proposal: Proposal) -> Shown {
    let mine = cx.sign(proposal.state()).signature;
    let Proposal { key, sequence, opening, signature: theirs, .. } = proposal;
    let signatures = match side(&key, cx.me()) {
        Side::Borrower => (mine, theirs),
        Side::Lender => (theirs, mine),
    };
    Shown { key, sequence, opening, proof: Proof::Signed(Box::new(signatures)) }
}

#[cfg(test)]
mod tests;
