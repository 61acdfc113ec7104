//! How two parties get from one co-signed state to the next.
//!
//! Three rules keep an honest peer from ever signing statements that convict it:
//! - It signs only above all that it has signed. Borrowers propose odd numbers and lenders even
//!   ones, so when both propose at once the higher one goes ahead.
//! - A signature cannot be taken back. To refuse or withdraw a proposal, a party proposes the
//!   present terms under a higher number.
//! - Having told a requestor at some block that a state was the newest, it signs no other terms
//!   that are dated earlier.

use super::*;
use crate::Reply;

/// How far a proposal's sequence may leap, so that nobody can use up the numbers.
const MAX_LEAP: u32 = 4096;

const MAX_WITHDRAWN: usize = 16;

impl Peer {
    /// Sequences keep up with the chain, so a peer that is restored from a backup does not propose
    /// a number that it has used.
    fn sequence_floor(&self, signed: u32) -> u32 {
        signed.max(self.cx.block.saturating_mul(2))
    }

    /// Signs and sends a state with `opening`, numbered above `above`. None closes the link.
    pub(super) fn propose(
        &mut self,
        id: LinkId,
        opening: Option<Opening>,
        above: u32,
    ) -> Result<Reply, Refusal> {
        let link = self.store.links.get(&id).ok_or(Refusal::UnknownLink)?;
        require(self.cx.is_sure(), Refusal::Unsure)?;
        let floor = self.sequence_floor(link.high_water().max(above));
        require(floor < LAST - 2, Refusal::Unanswered)?;
        let parity = u32::from(link.key.borrower == self.cx.me);
        let sequence = if opening.is_none() { LAST } else { floor + 1 + (floor + 1 + parity) % 2 };

        let (key, base) = (link.key.clone(), link.is_open().then(|| link.opening.commitment()));
        let signature = self.cx.sign(crate::wire::state_of(&key, sequence, opening)).signature;
        let proposal = Box::new(Proposal { key, base, sequence, opening, signature });
        self.cx.send(
            &other(&proposal.key, &self.cx.me).clone(),
            LinkMessage::Propose(proposal.clone()),
        );
        self.inbox.proposals.remove(&id);
        let link = self.store.links.edit(&id).ok_or(Refusal::UnknownLink)?;
        if let Some(withdrawn) = link.proposal.replace(proposal).and_then(|earlier| earlier.opening)
        {
            link.withdrawn.insert(0, withdrawn);
            link.withdrawn.truncate(MAX_WITHDRAWN);
        }
        Ok(Reply::Proposed { link: id, sequence })
    }

    pub(super) fn on_proposal(&mut self, from: &AccountId, proposal: Proposal) {
        let state = proposal.state();
        if !self.cx.verify_digest(&proposal.signature, state.digest(&self.cx.genesis), from) {
            return;
        }
        self.check_for_conflict(from, &proposal.key, state, &proposal.signature);
        match self.check_proposal(&proposal) {
            Ok(true) => self.countersign(proposal),
            Ok(false) => _ = self.inbox.proposals.insert(state.link, proposal),
            // Sound, but this peer must not sign it: refuses it, so that the link is not stuck.
            Err(Refusal::BadDeal) => {
                _ = self
                    .store
                    .links
                    .get(&state.link)
                    .map(|link| link.opening)
                    .map(|present| self.propose(state.link, Some(present), proposal.sequence))
            }
            Err(_) => self.show_state(from, state.link),
        }
    }

    /// Whether this peer can sign `proposal`, and if so, whether without its owner's word.
    pub(super) fn check_proposal(&self, proposal: &Proposal) -> Result<bool, Refusal> {
        let (id, proposer) =
            (proposal.key.id(), side(&proposal.key, other(&proposal.key, &self.cx.me)));
        let link = proposal.base.map(|_| self.changeable(&id)).transpose()?;
        let signed = link.map_or(0, Link::high_water);
        require(
            proposal.base == link.map(|link| link.opening.commitment()),
            Refusal::StateDiffers,
        )?;
        let Some(opening) = proposal.opening else {
            let owed = link.ok_or(Refusal::NotOpen)?.opening.terms.owed;
            require(
                proposal.sequence == LAST && (owed.is_zero() || proposer == Side::Lender),
                Refusal::HasDebt,
            )?;
            return Ok(true);
        };
        let most = self.sequence_floor(signed).saturating_add(MAX_LEAP).min(LAST - 1);
        require(signed < proposal.sequence && proposal.sequence <= most, Refusal::StateDiffers)?;
        let in_time = opening.terms.as_of.0 <= self.cx.today().0.saturating_add(1)
            && opening.agreed_at <= self.cx.block.saturating_add(MAX_LEAD);
        let Some(link) = link else {
            require(
                self.is_new(&id) && in_time && opening.terms.owed.is_zero(),
                Refusal::StateDiffers,
            )?;
            return Ok(false);
        };
        if opening == link.opening {
            return Ok(true);
        }
        let (old, new) = (link.opening.terms, opening.terms);
        require(
            in_time
                && old.as_of <= new.as_of
                && old.currency == new.currency
                && opening.agreed_at >= link.claimed_at,
            Refusal::BadDeal,
        )?;
        match (Change::between(&old, &new), proposer) {
            (Change::Drawn(_), Side::Borrower) => {
                require(new.owed <= new.limit, Refusal::BadDeal).map(|()| true)
            }
            (Change::Repaid(_), Side::Lender) => Ok(true),
            _ => Ok(false),
        }
    }

    pub(super) fn countersign(&mut self, proposal: Proposal) {
        let state = proposal.state();
        let (mine, Proposal { key, sequence, opening, signature: theirs, .. }) =
            (self.cx.sign(state).signature, proposal);
        let with = other(&key, &self.cx.me).clone();
        let signatures = if key.borrower == with { (theirs, mine) } else { (mine, theirs) };
        self.adopt(Shown { key, sequence, opening, proof: Proof::Signed(Box::new(signatures)) });
        self.show_state(&with, state.link);
    }

    /// Takes on a state that is proven, and newer than the link's.
    pub(super) fn adopt(&mut self, Shown { key, sequence, opening, proof }: Shown) {
        let id = key.id();
        let Some(link) = self.store.links.edit(&id).filter(|link| link.is_open()) else {
            if let Some(opening) = opening {
                self.insert_open(id, Link { sequence, proof, ..Link::new(key, opening) }, None);
            }
            return;
        };
        (link.sequence, link.proof) = (sequence, proof);
        let Some(opening) = opening else { return self.end_link(id, Closure::Agreed, None) };
        let old = std::mem::replace(&mut link.opening, opening);
        let answered = link.proposal.take_if(|mine| mine.sequence <= sequence);
        let outdated = link.proposal.is_some() && old != opening;
        if link.proposal.is_none() {
            link.withdrawn.clear();
        }
        self.inbox.proposals.remove(&id);
        if old != opening {
            self.record(id, Change::between(&old.terms, &opening.terms), sequence, None);
        }
        if let Some(mine) = answered.filter(|mine| mine.opening != Some(opening) || old == opening)
        {
            self.record(id, Change::Refused, mine.sequence, None);
        }
        // This peer's signature on a higher number would bring the old terms back: outbid it.
        if outdated {
            _ = self.propose(id, Some(opening), 0);
        }
    }

    pub(super) fn on_drop(&mut self, from: &AccountId, id: LinkId) {
        if self
            .inbox
            .proposals
            .get(&id)
            .is_some_and(|proposal| proposal.base.is_none() && self.is_shared(&proposal.key, from))
        {
            self.inbox.proposals.remove(&id);
        }
        let proposed =
            self.store.links.get(&id).is_some_and(|link| {
                link.stage == Stage::Proposed && self.is_shared(&link.key, from)
            });
        if let Some(link) = proposed.then(|| self.store.links.edit(&id)).flatten() {
            let sequence = link.high_water();
            (link.stage, link.proposal) = (Stage::Dropped, None);
            self.record(id, Change::Refused, sequence, None);
        }
    }
}
