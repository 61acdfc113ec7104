//! How two parties get from one co-signed state to the next.
//!
//! A signature cannot be taken back, and the highest number that both have signed counts. So a peer
//! signs only above all that it has signed, and to refuse or withdraw a proposal, it proposes the
//! present terms under a higher number. Whatever it cannot answer yet it leaves: the other party
//! repeats it.

use super::{
    Link, MAX_LEAD, Proof, Stage,
    edit::Edit,
    history::Line,
    judge::{Answer, Verdict},
    link::other,
    notes::Intent,
    numbers::{LAST, Numbers},
};
use crate::{
    Peer, Refusal,
    refusal::require,
    wire::{LinkMessage, Proposal, Shown, state_of},
};
use ballast_primitives::{AccountId, Closure, LinkId, Opening, Statement};

/// With this many terms of its own that can still count, a peer signs no new ones unless its owner
/// says so. It bounds what the peer keeps, and how often a forced close can be challenged.
const MAX_UNDECIDED: usize = 16;

impl Peer {
    /// Signs and sends a state with `opening`, numbered above `above`. Returns its number.
    pub(super) fn propose(
        &mut self,
        id: LinkId,
        opening: Opening,
        above: u32,
    ) -> Result<u32, Refusal> {
        let link = self.changeable(&id)?;
        let sequence = link.numbers(&self.moment()).next_for(link.side(&self.cx.me), above)?;
        self.send_proposal(id, sequence, Some(opening));
        Ok(sequence)
    }

    /// With no `opening`, the proposal closes the link.
    pub(super) fn send_proposal(&mut self, id: LinkId, sequence: u32, opening: Option<Opening>) {
        let Some(link) = self.store.links.edit(&id) else { return };
        let proposal = Proposal {
            key: link.key.clone(),
            base: link.is_open().then(|| link.opening.commitment()),
            sequence,
            opening,
            signature: self.cx.sign(state_of(&link.key, sequence, opening)).signature,
        };
        let with = link.other(&self.cx.me).clone();
        self.cx.send(&with, LinkMessage::Propose(Box::new(proposal.clone())));
        link.set_proposal(proposal);
        if self.inbox.proposal(&id).is_some_and(|theirs| theirs.sequence < sequence) {
            self.inbox.forget(&id);
        }
    }

    /// Proposes the present terms, which undoes every proposal up to `above`.
    pub(super) fn restate(&mut self, id: LinkId, above: u32) -> Result<u32, Refusal> {
        let present = self.changeable(&id)?.opening;
        self.propose(id, present, above)
    }

    /// Proposes `edit` as of today.
    pub(super) fn propose_edit(
        &mut self,
        id: LinkId,
        edit: Edit,
        above: u32,
    ) -> Result<u32, Refusal> {
        let link = self.changeable(&id)?;
        let terms = link.edited(edit, self.cx.today())?;
        let agreed_at = self.cx.block.max(link.claimed_at);
        let opening = Opening { agreed_at, ..self.cx.opening(terms) };
        self.propose(id, opening, above)
    }

    /// Outbids `above` with the change that this peer has proposed, or else with `fallback`.
    pub(super) fn outbid(
        &mut self,
        id: LinkId,
        above: u32,
        fallback: Option<Edit>,
    ) -> Result<u32, Refusal> {
        let link = self.changeable(&id)?;
        let has_room = link.withdrawn.len() < MAX_UNDECIDED;
        let proposed = link.proposal.as_ref().and_then(|proposal| proposal.opening);
        let Some((edit, opening)) = link.own_edit().zip(proposed) else {
            // The line for a change that the owner has withdrawn must not come to report another.
            return match fallback {
                Some(edit) if has_room && link.notes.asked.is_none() => {
                    self.propose_edit(id, edit, above)
                }
                _ => self.restate(id, above),
            };
        };
        let is_stale = !link.is_current(opening.terms.as_of, &self.moment());
        if !is_stale {
            self.propose(id, opening, above)
        } else if has_room && link.edited(edit, self.cx.today()).is_ok() {
            self.propose_edit(id, edit, above)
        } else if link.is_countering(&self.cx.me) {
            self.propose(id, opening, above)
        } else {
            self.restate(id, above)
        }
    }

    pub(super) fn on_proposal(&mut self, from: &AccountId, proposal: Proposal) {
        if !self.is_shared(&proposal.key, from) {
            return;
        }
        let state = proposal.state();
        if !self.cx.verify_digest(&proposal.signature, state.digest(&self.cx.genesis), from) {
            return;
        }
        self.check_for_conflict(from, &proposal.key, state, &proposal.signature);
        let id = state.link;
        let is_news = self.store.links.get(&id).is_some_and(|link| link.is_news_to(&proposal));
        // Two peers that have both dropped a link would tell each other so for ever.
        let is_close = proposal.opening.is_none();
        if is_close && self.link(id).is_some_and(|link| link.stage == Stage::Dropped) {
            return;
        }
        let answered = match self.judge(&proposal) {
            Ok(Verdict::Agree(answer)) => self.agree(proposal, answer).map(drop),
            Ok(Verdict::AskOwner(_)) => {
                self.inbox.keep(self.partners.holder(from), proposal);
                Ok(())
            }
            Ok(Verdict::Refuse(_)) if proposal.base.is_none() => {
                self.cx.send(from, LinkMessage::Drop(id));
                Ok(())
            }
            Ok(Verdict::Refuse(_)) => self.outbid(id, proposal.sequence, None).map(drop),
            Err(reason) => Err(reason),
        };
        if answered.is_err() && is_news {
            self.show_state(from, id);
        }
    }

    pub(super) fn judge(&self, proposal: &Proposal) -> Result<Verdict, Refusal> {
        let id = proposal.key.id();
        if proposal.base.is_some() {
            let link = self.changeable(&id)?;
            return link.judge(link.side(&self.cx.me), proposal, &self.moment());
        }
        require(self.is_new(&id), Refusal::StateDiffers)?;
        require(!self.cx.is_own_nonce(proposal.key.nonce), Refusal::StateDiffers)?;
        require(self.cx.is_sure(), Refusal::Unsure)?;
        let opening = proposal.opening.ok_or(Refusal::NotOpen)?;
        Numbers { block: self.cx.block, start: None, signed: 0 }.check(proposal.sequence)?;
        // A date to come would keep interest from running. One that is past does no harm.
        let is_sound = opening.terms.owed.is_zero()
            && opening.terms.as_of <= *self.cx.recent_days(0).end()
            && opening.agreed_at <= self.cx.block.saturating_add(MAX_LEAD);
        Ok(if is_sound {
            Verdict::AskOwner(Answer::Countersign)
        } else {
            Verdict::Refuse(Refusal::BadDeal)
        })
    }

    /// Says yes to `proposal`. Returns the number of the state that this peer signed.
    pub(super) fn agree(&mut self, proposal: Proposal, answer: Answer) -> Result<u32, Refusal> {
        let id = proposal.key.id();
        let sequence = proposal.sequence;
        match answer {
            Answer::Countersign => {
                self.countersign(proposal);
                Ok(sequence)
            }
            Answer::Counter(edit) => self.outbid(id, sequence, Some(edit)),
            Answer::Restate if self.changeable(&id)?.is_countering(&self.cx.me) => {
                self.outbid(id, sequence, None)
            }
            Answer::Restate => self.restate(id, sequence),
        }
    }

    fn countersign(&mut self, proposal: Proposal) {
        let state = proposal.state();
        let mine = self.cx.sign(state).signature;
        let Proposal { key, sequence, opening, signature: theirs, .. } = proposal;
        let with = other(&key, &self.cx.me).clone();
        let signatures = if key.borrower == with { (theirs, mine) } else { (mine, theirs) };
        self.adopt(Shown { key, sequence, opening, proof: Proof::Signed(Box::new(signatures)) });
        self.show_state(&with, state.link);
    }

    /// Takes on a state that is proven, and newer than the link's. It opens a link that is not open.
    pub(super) fn adopt(&mut self, Shown { key, sequence, opening, proof }: Shown) {
        let id = key.id();
        let Some(link) = self.store.links.edit_if(&id, Link::is_open) else {
            if let Some(opening) = opening {
                let is_fresh = self.store.links.get(&id).is_none_or(|proposed| proposed.is_fresh);
                let link = Link { sequence, proof, is_fresh, ..Link::new(key, opening) };
                self.insert_open(id, link, None);
            }
            return;
        };
        let Some(opening) = opening else {
            link.sequence = sequence;
            link.proof = proof;
            return self.end_link(id, Closure::Agreed, None);
        };
        let lines = link.adopt(sequence, opening, proof);
        self.inbox.forget(&id);
        self.record(id, lines, None);
        self.tend(id);
    }

    /// Outbids a proposal of this peer that the owner has withdrawn, or that would bring old terms
    /// back. If the peer cannot sign now, it tries again with each block.
    pub(super) fn tend(&mut self, id: LinkId) {
        let Some(link) = self.store.links.get(&id) else { return };
        let is_due = link.notes.intent == Intent::Withdraw || link.is_proposal_outdated();
        if is_due && link.high_water() != LAST {
            _ = self.restate(id, 0);
        }
    }

    pub(super) fn on_drop(&mut self, from: &AccountId, id: LinkId) {
        let is_theirs = |proposal: &Proposal| self.is_shared(&proposal.key, from);
        if self.inbox.proposal(&id).is_some_and(|new| new.base.is_none() && is_theirs(new)) {
            self.inbox.forget(&id);
        }
        if self.store.links.get(&id).is_some_and(|link| self.is_shared(&link.key, from)) {
            self.drop_link(id);
        }
    }

    /// Gives up a link that this peer proposed. Whatever the other party has signed, it never opens.
    pub(super) fn drop_link(&mut self, id: LinkId) {
        let is_proposed = |link: &Link| link.stage == Stage::Proposed;
        let Some(link) = self.store.links.edit_if(&id, is_proposed) else { return };
        let line = Line::refused(link.high_water(), link.opening.terms);
        link.stage = Stage::Dropped;
        link.proposal = None;
        self.record(id, [line], None);
    }

    /// Tells the other party that a link is dropped, and asks whether it has accepted it meanwhile.
    pub(super) fn say_dropped(&mut self, id: LinkId) {
        let Some(link) = self.store.links.get(&id) else { return };
        let with = link.other(&self.cx.me).clone();
        self.cx.send(&with, LinkMessage::Drop(id));
        self.cx.send(&with, LinkMessage::Sync);
    }

    /// The other party has accepted a link that is dropped, and gets a signature that closes it.
    pub(super) fn close_dropped(&mut self, id: LinkId) {
        let Some(link) = self.store.links.edit_if(&id, |_| self.cx.is_sure()) else { return };
        link.notes.last_signed = LAST;
        let close = Proposal {
            key: link.key.clone(),
            base: Some(link.opening.commitment()),
            sequence: LAST,
            opening: None,
            signature: self.cx.sign(state_of(&link.key, LAST, None)).signature,
        };
        let with = link.other(&self.cx.me).clone();
        self.cx.send(&with, LinkMessage::Propose(Box::new(close)));
    }
}
