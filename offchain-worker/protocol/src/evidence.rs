//! Keeps what shows that another peer misbehaved.
//!
//! Anybody can convict a key of its own as often as it likes. So each offender has a quota, and
//! each kind of evidence a shelf that no other kind can fill.

use crate::Peer;
use ballast_primitives::{AccountId, Authored, Digest, Evidence, Receipt, Signed};
use std::collections::BTreeMap;

const MAX_PER_OFFENDER: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Shelf {
    /// Against somebody with whom this peer has had a link.
    Partners,
    /// Against a stranger, for a fault in a deal. It takes a response to commit one.
    Dealers,
    /// Against a stranger, for what it can do unasked.
    Strangers,
    /// Silence proves nothing, so it gets little room.
    Silences,
}

impl Shelf {
    fn room(self) -> usize {
        match self {
            Self::Partners => 4096,
            Self::Dealers | Self::Strangers => 512,
            Self::Silences => 64,
        }
    }
}

fn accused(evidence: &Evidence) -> Option<&AccountId> {
    Some(match evidence {
        Evidence::WorseTerms { offer, .. } => offer.body.author(),
        Evidence::ChangedAmount { first: response, .. }
        | Evidence::FalseAmount { response, .. }
        | Evidence::WrongState { response, .. } => response.body.author(),
        Evidence::ConflictingStates { key, side, .. } => key.party(*side),
        Evidence::FalseLog { receipt, .. } | Evidence::Silence { receipt } => receipt.body.author(),
        Evidence::ForgedOffer { relayed, .. } => relayed.body.author(),
        _ => return None,
    })
}

impl Peer {
    /// By an id that is the same for all evidence of one fault.
    pub fn evidence(&self) -> impl Iterator<Item = (Digest, &Evidence)> {
        self.store.evidence.iter()
    }

    /// Keeps `evidence` if it proves a fault.
    pub(crate) fn accuse(&mut self, evidence: Evidence) {
        if let Ok(Some(fault)) = evidence.judge(&self.cx.genesis) {
            self.keep(Digest::of(fault), evidence);
        }
    }

    pub(crate) fn note_silence(&mut self, receipt: Signed<Receipt>) {
        self.keep(Digest::of(&receipt.body.0.relay), Evidence::Silence { receipt });
    }

    fn shelf(&self, evidence: &Evidence) -> Shelf {
        let is_partner = accused(evidence).is_some_and(|who| self.partners.has_dealt_with(who));
        match evidence {
            Evidence::Silence { .. } => Shelf::Silences,
            _ if is_partner => Shelf::Partners,
            Evidence::WorseTerms { .. } => Shelf::Dealers,
            _ => Shelf::Strangers,
        }
    }

    fn keep(&mut self, id: Digest, evidence: Evidence) {
        if self.store.evidence.get(&id).is_some() {
            return;
        }
        let shelf = self.shelf(&evidence);
        let mut by_offender = BTreeMap::<_, Vec<Digest>>::new();
        for (id, kept) in self.evidence().filter(|(_, kept)| self.shelf(kept) == shelf) {
            by_offender.entry(accused(kept)).or_default().push(id);
        }
        if by_offender.get(&accused(&evidence)).is_some_and(|ids| ids.len() >= MAX_PER_OFFENDER) {
            return;
        }
        if by_offender.values().map(Vec::len).sum::<usize>() >= shelf.room() {
            // One piece is enough to bar an offender, so the one with most loses a piece.
            let most = by_offender.values().max_by_key(|ids| ids.len());
            if let Some(spare) = most.and_then(|ids| ids.last()).copied() {
                self.store.evidence.remove(&spare);
            }
        }
        self.store.evidence.insert(id, evidence);
    }
}
