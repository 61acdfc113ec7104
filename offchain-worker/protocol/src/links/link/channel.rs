//! How two parties get from one co-signed state of an open link to the next.
//!
//! A signature cannot be taken back, and the highest number that both have signed counts. So a peer
//! signs only above all that it has signed, and to refuse or withdraw a proposal, it proposes the
//! present terms under a higher number. Whatever it cannot answer yet it leaves: the other party
//! repeats it.

use super::{
    Link,
    edit::{Conditions, Edit},
    judge::{Answer, Moment, Verdict},
    line::Line,
    notes::{Asked, Intent},
    numbers::LAST,
    side,
};
use crate::{
    context::Context,
    refusal::{Refusal, require},
    store::RowMut,
    wire::{LinkMessage, Proof, Proposal, Shown},
};
use ballast_primitives::{Closure, Commitment, Opening, Side, Terms};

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

/// One link, for one step of one of its parties. A number that a method returns is the one under
/// which the history will say what came of it.
pub(in crate::links) struct Channel<'a> {
    cx: &'a mut Context,
    link: RowMut<'a, Link>,
    me: Side,
    footing: Footing,
    lines: Vec<Line>,
}

impl<'a> Channel<'a> {
    pub fn new(cx: &'a mut Context, link: RowMut<'a, Link>, footing: Footing) -> Self {
        let me = side(&link.key, cx.me());
        Self { cx, link, me, footing, lines: Vec::new() }
    }

    /// What the step has for the history.
    pub fn into_lines(self) -> Vec<Line> {
        self.lines
    }

    // The owner's word.

    /// Proposes the edit that `edit` makes for today's terms, if neither party waits for an answer.
    pub fn ask(&mut self, edit: impl FnOnce(&Terms) -> Edit) -> Result<u32, Refusal> {
        self.link.check_at_rest(self.footing)?;
        require(self.link.waiting.is_none(), Refusal::Unanswered)?;
        let today = self.link.opening.terms.on(self.cx.today());
        self.propose_for_owner(edit(&today), 0)
    }

    pub fn ask_to_close(&mut self) -> Result<u32, Refusal> {
        self.link.check_at_rest(self.footing)?;
        require(self.link.opening.terms.owed.is_zero(), Refusal::HasDebt)?;
        let close = self.link.sign_close(self.cx);
        self.send(close);
        Ok(LAST)
    }

    /// Says yes to the proposal that waits, if it still has this [token](Proposal::token).
    pub fn accept(&mut self, token: Commitment) -> Result<u32, Refusal> {
        let proposal = self.link.waiting().ok_or(Refusal::NoProposal)?.clone();
        require(proposal.token() == token, Refusal::StateDiffers)?;
        let answer = match self.judge(&proposal)? {
            Verdict::Agree(answer) | Verdict::AskOwner(answer) => answer,
            Verdict::Refuse(reason) => return Err(reason),
        };
        if let Answer::Counter(edit) = answer {
            return self.propose_for_owner(edit, proposal.sequence);
        }
        let present = Conditions::of(&self.link.opening.terms);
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
        self.link.withdraw();
        self.tend();
        Ok(())
    }

    /// Gives up leaving, unless a forced close is under way. Any proposal stays withdrawn.
    fn stay(&mut self) -> Result<(), Refusal> {
        require(self.link.closing.is_none(), Refusal::Closing)?;
        self.link.notes.intent = Intent::Stay;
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
        match self.judge(&proposal)? {
            Verdict::Agree(answer) => self.agree(proposal, answer)?,
            Verdict::Refuse(_) => self.outbid(proposal.sequence)?,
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
    pub fn adopt(&mut self, Shown { sequence, opening, proof, .. }: Shown) {
        if let Some(opening) = opening {
            self.lines.extend(self.link.adopt(sequence, opening, proof));
            self.tend();
        } else {
            self.link.sequence = sequence;
            self.link.proof = proof;
            self.lines.extend(self.link.end(Closure::Agreed));
        }
    }

    /// The other party kept back its signature on a proposal of this peer, and showed it to the
    /// chain. Terms that this peer does not know, it has lost in a restore.
    pub fn learn_from_chain(&mut self, sequence: u32, commitment: Commitment) {
        if !self.link.is_open() || sequence <= self.link.sequence {
            return;
        }
        let opening = self.link.signed_openings().find(|signed| signed.commitment() == commitment);
        if opening.is_some() {
            self.adopt(Shown {
                key: self.link.key.clone(),
                sequence,
                opening,
                proof: Proof::Chain,
            });
        } else {
            self.link.unstored().hear_of(sequence);
        }
    }

    /// Outbids a proposal of this peer that the owner has withdrawn, or that would bring old terms
    /// back. If the peer cannot sign now, it tries again with each block.
    pub fn tend(&mut self) {
        let is_due = self.link.is_withdrawing() || self.link.is_proposal_outdated();
        if is_due && self.link.high_water() != LAST {
            _ = self.restate(0);
        }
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
                self.adopt(state);
                self.link.show(self.cx);
            }
            Answer::Counter(edit) if self.may_counter() => _ = self.propose_edit(edit, above)?,
            Answer::Counter(_) => self.outbid(above)?,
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
        self.link.own_edit().is_none() && self.link.notes.asked.is_none() && self.has_room()
    }

    /// Outbids `above` with the change that this peer has proposed, or else with the present terms.
    fn outbid(&mut self, above: u32) -> Result<(), Refusal> {
        self.link.check_changeable(self.footing)?;
        let proposed = self.link.proposal.as_ref().and_then(|proposal| proposal.opening);
        let Some((edit, opening)) = self.link.own_edit().zip(proposed) else {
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
