//! One link, as one of its parties keeps it.

pub(super) mod edit;
pub(super) mod judge;
pub(super) mod notes;
pub(super) mod numbers;

use self::{
    edit::{Conditions, Edit},
    notes::{Asked, Intent, Notes},
    numbers::LAST,
};
use super::history::Line;
use crate::{
    history::{Change, Origin},
    wire::{Proof, Proposal, Shown},
};
use ballast_primitives::{
    AccountId, BlockNumber, Closing, Closure, CoSigned, Commitment, Digest, LinkKey, Opening, Side,
    Terms,
};
use codec::{Decode, Encode};
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// This peer proposed it.
    Proposed,
    /// It never opened.
    Dropped,
    Open,
    Closed,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct Link {
    pub key: LinkKey,
    pub stage: Stage,
    pub origin: Origin,
    /// The newest terms. A closed link keeps its last.
    pub opening: Opening,
    pub sequence: u32,
    pub proof: Proof,
    /// Whether the chain has a contract for it.
    pub has_contract: bool,
    /// The deal that would close it. Until that is settled or expires, the link cannot change.
    pub frozen_by: Option<Digest>,
    /// A forced close that is under way.
    pub closing: Option<Box<Closing>>,
    /// What this peer has signed and the other party has not. It is always the highest number that
    /// this peer has signed, and nothing is ever signed at or below it.
    pub proposal: Option<Box<Proposal>>,
    /// All earlier proposals of this peer that the other party could still countersign.
    pub(crate) withdrawn: Vec<Opening>,
    /// The latest block that this peer named in a response for the link. Only version 1 named any.
    pub(crate) claimed_at: BlockNumber,
    #[codec(skip)]
    pub(crate) notes: Notes,
    /// Whether it was made since the peer started, so that no signature on it can be forgotten.
    #[codec(skip)]
    pub(super) is_fresh: bool,
    /// The highest sequence that the chain or the watchtower has shown to be co-signed.
    #[codec(skip)]
    pub(super) rumoured: u32,
}

impl Link {
    /// An open link in its first state.
    pub fn new(key: LinkKey, opening: Opening) -> Self {
        Self {
            key,
            stage: Stage::Open,
            origin: Origin::Agreed,
            opening,
            sequence: 0,
            proof: Proof::None,
            has_contract: false,
            frozen_by: None,
            closing: None,
            proposal: None,
            withdrawn: Vec::new(),
            claimed_at: 0,
            notes: Notes::default(),
            is_fresh: true,
            rumoured: 0,
        }
    }

    pub fn is_open(&self) -> bool {
        self.stage == Stage::Open
    }

    /// Whether its borrower, which is this peer, is closing it by force.
    pub fn is_leaving(&self) -> bool {
        self.notes.intent == Intent::Leave
    }

    /// Whether the owner has taken back the proposal, and the peer has yet to outbid it.
    pub fn is_withdrawing(&self) -> bool {
        self.notes.intent == Intent::Withdraw
    }

    /// Whether a newer state exists than this peer has, as after a restore.
    pub fn is_behind(&self) -> bool {
        self.rumoured > self.sequence
    }

    pub fn other(&self, me: &AccountId) -> &AccountId {
        other(&self.key, me)
    }

    pub(super) fn side(&self, account: &AccountId) -> Side {
        side(&self.key, account)
    }

    /// The newest state with both signatures, if it has them.
    pub fn co_signed(&self) -> Option<CoSigned> {
        let Proof::Signed(signatures) = &self.proof else { return None };
        let (borrower_signature, lender_signature) = (**signatures).clone();
        Some(CoSigned {
            key: self.key.clone(),
            sequence: self.sequence,
            commitment: match self.sequence {
                LAST => Commitment::CLOSED,
                _ => self.opening.commitment(),
            },
            borrower_signature,
            lender_signature,
        })
    }

    pub(super) fn shown(&self) -> Shown {
        let opening = (self.sequence != LAST).then_some(self.opening);
        Shown { key: self.key.clone(), sequence: self.sequence, opening, proof: self.proof.clone() }
    }

    /// The highest sequence that this peer has signed.
    pub(super) fn high_water(&self) -> u32 {
        self.proposal.as_ref().map_or(self.sequence, |proposal| proposal.sequence)
    }

    /// The terms of every state that this peer has signed and that can still count.
    pub(super) fn signed_openings(&self) -> impl Iterator<Item = Opening> {
        let proposed = self.proposal.as_ref().and_then(|proposal| proposal.opening);
        [self.opening].into_iter().chain(proposed).chain(self.withdrawn.iter().copied())
    }

    /// The change that this peer has proposed to the present state, and still wants.
    pub(super) fn own_edit(&self) -> Option<Edit> {
        let proposal = self.proposal.as_ref()?;
        if self.notes.intent != Intent::Stay || self.is_proposal_outdated() {
            return None;
        }
        Edit::between(&self.opening.terms, &proposal.opening?.terms)
    }

    /// Whether this peer's proposal is its yes to a change that the other party asked for, and that
    /// is in this peer's favour. It is never taken back: else the other party would hold signatures
    /// both with the change and without it, and could show the one and later the other.
    pub(super) fn is_countering(&self, me: &AccountId) -> bool {
        match (self.own_edit(), self.side(me)) {
            (Some(Edit::Draw(_)), Side::Lender) => true,
            (Some(Edit::Repay(_)), Side::Borrower) => self.notes.asked.is_none(),
            _ => false,
        }
    }

    /// The owner no longer wants what this peer has signed beyond the last state at rest.
    pub(super) fn withdraw(&mut self) {
        let at_rest = self.notes.asked.as_ref().map_or(self.opening.terms, |asked| asked.from);
        let held = Conditions::of(&at_rest);
        if self.signed_openings().any(|signed| Conditions::of(&signed.terms) != held) {
            self.notes.stands_by.get_or_insert(Box::new(held));
        }
        if self.own_edit().is_some() {
            self.notes.intent = Intent::Withdraw;
        }
    }

    /// Whether all that this peer still proposes is to keep the present terms.
    pub(crate) fn is_restating(&self) -> bool {
        let keeps_it_open = self.proposal.as_ref().is_some_and(|own| own.opening.is_some());
        self.is_open() && keeps_it_open && self.own_edit().is_none()
    }

    /// Whether the other party signed an earlier proposal, so that the last follows no state.
    pub(super) fn is_proposal_outdated(&self) -> bool {
        let base = self.proposal.as_ref().and_then(|proposal| proposal.base);
        base.is_some_and(|base| base != self.opening.commitment())
    }

    /// Whether whoever made `proposal` does not know how the link stands.
    pub(super) fn is_news_to(&self, proposal: &Proposal) -> bool {
        !self.is_open()
            || proposal.sequence <= self.sequence
            || proposal.base != Some(self.opening.commitment())
    }

    /// Notes a proposal that this peer has signed, and keeps the terms of the one that it replaces.
    pub(super) fn set_proposal(&mut self, proposal: Proposal) {
        let replaced = self.proposal.replace(Box::new(proposal));
        if let Some(opening) = replaced.and_then(|replaced| replaced.opening)
            && !self.withdrawn.contains(&opening)
        {
            self.withdrawn.push(opening);
        }
        if self.notes.intent == Intent::Withdraw {
            self.notes.intent = Intent::Stay;
        }
    }

    /// Takes on a newer state that is proven. Returns the lines for the history.
    pub(super) fn adopt(&mut self, sequence: u32, opening: Opening, proof: Proof) -> Vec<Line> {
        let before = self.opening;
        let edit = Edit::between(&before.terms, &opening.terms);
        let is_wanted = edit.is_some() && edit == self.own_edit();
        let is_own = is_wanted || self.signed_openings().any(|signed| signed == opening);
        if is_wanted && matches!(edit, Some(Edit::Set(_))) {
            self.notes.stands_by = None;
        }
        // A later proposal of this peer may bring the old terms back.
        if self.high_water() > sequence && !self.withdrawn.contains(&before) {
            self.withdrawn.push(before);
        }
        self.opening = opening;
        self.sequence = sequence;
        self.proof = proof;

        let step = Line::between(&before.terms, &opening.terms, sequence);
        let answered = self.proposal.take_if(|mine| mine.sequence <= sequence);
        if self.proposal.is_some() {
            return step.filter(|_| self.notes.asked.is_none()).into_iter().collect();
        }
        self.come_to_rest();
        match self.notes.asked.take() {
            Some(asked) if is_own => vec![asked.outcome(opening.terms)],
            Some(asked) => [asked.outcome(before.terms)].into_iter().chain(step).collect(),
            None => {
                let in_vain = answered.filter(|_| !is_own || step.is_none());
                let refused = in_vain.map(|mine| Line::refused(mine.sequence, opening.terms));
                step.into_iter().chain(refused).collect()
            }
        }
    }

    /// Both parties have signed at or above all that this peer has signed.
    fn come_to_rest(&mut self) {
        self.withdrawn.clear();
        if self.notes.intent == Intent::Withdraw {
            self.notes.intent = Intent::Stay;
        }
        let present = Conditions::of(&self.opening.terms);
        self.notes.stands_by.take_if(|conditions| **conditions == present);
    }

    /// Closes the link for good. Returns the lines for the history.
    pub(super) fn end(&mut self, how: Closure) -> Vec<Line> {
        let terms = self.opening.terms;
        let unanswered = self.proposal.take().filter(|mine| mine.sequence != self.sequence);
        self.notes.last_signed = unanswered.as_ref().map_or(0, |mine| mine.sequence);
        // However the link has ended, an owner that asked to close it has its wish.
        let sequence = if self.notes.last_signed == LAST { LAST } else { self.sequence };
        let outcome = match (self.notes.asked.take(), unanswered) {
            (Some(asked), _) => Some(asked.outcome(terms)),
            (None, Some(mine)) if mine.sequence != LAST => {
                Some(Line::refused(mine.sequence, terms))
            }
            (None, _) => None,
        };
        self.stage = Stage::Closed;
        self.frozen_by = None;
        self.closing = None;
        self.withdrawn.clear();
        self.notes.intent = Intent::Stay;
        self.notes.stands_by = None;
        let closed = Line { change: Change::Closed(how), sequence, terms };
        outcome.into_iter().chain([closed]).collect()
    }
}

impl Asked {
    fn outcome(self, now: Terms) -> Line {
        Line::between(&self.from, &now, self.sequence).unwrap_or(Line::refused(self.sequence, now))
    }
}

pub(super) fn other<'a>(key: &'a LinkKey, me: &AccountId) -> &'a AccountId {
    if key.borrower == *me { &key.lender } else { &key.borrower }
}

pub(super) fn side(key: &LinkKey, account: &AccountId) -> Side {
    if key.borrower == *account { Side::Borrower } else { Side::Lender }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::links::fixtures::{TERMS, TODAY, link, opening, proposal, whole};

    fn drawn(amount: u32) -> Terms {
        Edit::Draw(whole(amount)).apply(TERMS.on(TODAY)).unwrap()
    }

    /// A borrower whose owner asked for a draw of 5, and was told the number 201.
    fn drawing() -> Link {
        let mut link = link();
        link.set_proposal(proposal(&link, 201, drawn(5)));
        link.notes.asked = Some(Box::new(Asked { sequence: 201, from: TERMS }));
        link
    }

    fn adopt(link: &mut Link, sequence: u32, terms: Terms) -> Vec<(Change, u32)> {
        let lines = link.adopt(sequence, opening(terms), Proof::Chain);
        lines.into_iter().map(|line| (line.change, line.sequence)).collect()
    }

    #[test]
    fn the_history_answers_under_the_number_that_the_owner_was_told() {
        assert_eq!(adopt(&mut drawing(), 204, drawn(5)), [(Change::Drawn(whole(5)), 201)]);
        assert_eq!(adopt(&mut drawing(), 204, TERMS), [(Change::Refused, 201)]);
    }

    #[test]
    fn a_change_that_overtakes_the_owners_has_a_line_of_its_own() {
        let repaid = Edit::Repay(whole(9)).apply(TERMS.on(TODAY)).unwrap();
        assert_eq!(
            adopt(&mut drawing(), 202, repaid),
            [(Change::Refused, 201), (Change::Repaid(whole(9)), 202)]
        );
    }

    #[test]
    fn nothing_is_reported_while_a_later_signature_can_undo_it() {
        let mut link = drawing();
        link.set_proposal(proposal(&link, 203, TERMS));
        assert_eq!(adopt(&mut link, 201, drawn(5)), []);
        assert!(link.is_proposal_outdated());
        assert_eq!(adopt(&mut link, 203, TERMS), [(Change::Refused, 201)]);
    }

    #[test]
    fn a_close_that_is_first_seen_on_the_chain_answers_the_owners() {
        let mut link = link();
        link.set_proposal(Proposal { opening: None, ..proposal(&link, LAST, TERMS) });
        let closed = Line { change: Change::Closed(Closure::Agreed), sequence: LAST, terms: TERMS };
        assert_eq!(link.end(Closure::Agreed), [closed]);
    }

    #[test]
    fn conditions_are_withdrawn_also_when_they_are_outbid_already() {
        let mut link = link();
        link.set_proposal(proposal(&link, 202, Terms { limit: whole(9999), ..TERMS }));
        link.set_proposal(proposal(&link, 204, TERMS));
        link.withdraw();
        assert_eq!(link.notes.stands_by.as_deref(), Some(&Conditions::of(&TERMS)));
    }

    #[test]
    fn the_terms_of_every_signature_are_kept_until_the_link_is_at_rest() {
        let mut link = drawing();
        for round in 1..100 {
            link.set_proposal(proposal(&link, 201 + 2 * round, TERMS));
        }
        assert!(link.signed_openings().any(|signed| signed.terms == drawn(5)));
        assert_eq!(link.withdrawn.len(), 2);
        adopt(&mut link, 1000, TERMS);
        assert_eq!(link.signed_openings().collect::<Vec<_>>(), [opening(TERMS)]);
    }
}
