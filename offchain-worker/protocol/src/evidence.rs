//! Keeps what shows that another peer misbehaved.
//!
//! Anybody can convict a key of its own as often as it likes. So each offender has a quota, and
//! each kind of evidence a shelf that no other kind can fill.

use crate::store::{Damaged, Durable, Record, Stored, Table, TableId};
use ballast_primitives::{AccountId, Authored, BlockHash, Digest, Evidence};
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
    fn of(evidence: &Evidence, is_partner: &impl Fn(&AccountId) -> bool) -> Self {
        match evidence {
            Evidence::Silence { .. } => Self::Silences,
            _ if accused(evidence).is_some_and(is_partner) => Self::Partners,
            Evidence::WorseTerms { .. } => Self::Dealers,
            _ => Self::Strangers,
        }
    }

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

/// An id that is the same for all evidence of one fault. What proves no fault has none.
fn id_of(evidence: &Evidence, genesis: &BlockHash) -> Option<Digest> {
    if let Evidence::Silence { receipt } = evidence {
        return Some(Digest::of(&receipt.body.0.relay));
    }
    let fault = evidence.judge(genesis).ok()??;
    Some(Digest::of(fault))
}

impl Stored for Evidence {
    const TABLE: TableId = TableId::Evidence;

    type Key = Digest;
}

#[derive(Default)]
pub(crate) struct Archive {
    pieces: Table<Evidence>,
}

impl Archive {
    pub fn load(records: &[Record]) -> Result<Self, Damaged> {
        Ok(Self { pieces: Table::load(records)? })
    }

    pub fn pieces(&self) -> impl Iterator<Item = (Digest, &Evidence)> {
        self.pieces.iter()
    }

    /// Keeps `evidence` if it proves a fault that is not known yet, or records a silence.
    /// `is_partner` tells with whom this peer has had a link.
    pub fn file(
        &mut self,
        evidence: Evidence,
        genesis: &BlockHash,
        is_partner: impl Fn(&AccountId) -> bool,
    ) {
        let Some(id) = id_of(&evidence, genesis) else { return };
        if self.pieces.get(&id).is_some() {
            return;
        }
        let shelf = Shelf::of(&evidence, &is_partner);
        let mut by_offender = BTreeMap::<_, Vec<Digest>>::new();
        for (id, kept) in self.pieces.iter() {
            if Shelf::of(kept, &is_partner) == shelf {
                by_offender.entry(accused(kept)).or_default().push(id);
            }
        }
        if by_offender.get(&accused(&evidence)).is_some_and(|ids| ids.len() >= MAX_PER_OFFENDER) {
            return;
        }
        if by_offender.values().map(Vec::len).sum::<usize>() >= shelf.room() {
            // One piece is enough to bar an offender, so the one with most loses a piece.
            let most = by_offender.values().max_by_key(|ids| ids.len());
            if let Some(spare) = most.and_then(|ids| ids.last()).copied() {
                self.pieces.remove(&spare);
            }
        }
        self.pieces.insert(id, evidence);
    }
}

impl Durable for Archive {
    fn has_changes(&self) -> bool {
        self.pieces.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.pieces.changes()
    }

    fn mark_stored(&mut self) {
        self.pieces.mark_stored();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{account, context};
    use ballast_primitives::{Hop, LogEntry, Nonce, Receipt};

    fn hop(relay: u8, packet: u8, next: u8) -> Hop {
        Hop {
            packet: Digest::of(packet),
            visit: Nonce([packet; 16]),
            from: account(0),
            relay: account(relay),
            next: account(next),
        }
    }

    /// The relay's receipt says that the packet went to party 200, and its log names `logged`.
    fn log_of(relay: u8, packet: u8, logged: u8) -> Evidence {
        let mut cx = context(relay);
        let receipt = cx.sign(Receipt(hop(relay, packet, 200)));
        let log = cx.sign(LogEntry(hop(relay, packet, logged)));
        Evidence::FalseLog { receipt, log }
    }

    fn file(archive: &mut Archive, evidence: Evidence) {
        archive.file(evidence, &BlockHash::zero(), |_| false);
    }

    fn count_against(archive: &Archive, number: u8) -> usize {
        let offender = account(number);
        archive.pieces().filter(|(_, piece)| accused(piece) == Some(&offender)).count()
    }

    #[test]
    fn a_fault_is_kept_once_and_what_proves_none_never() {
        let mut archive = Archive::default();
        file(&mut archive, log_of(1, 0, 200));
        assert!(!archive.has_changes());

        file(&mut archive, log_of(1, 0, 201));
        file(&mut archive, log_of(1, 0, 202));
        assert_eq!(count_against(&archive, 1), 1);
    }

    #[test]
    fn no_offender_has_more_than_its_quota() {
        let mut archive = Archive::default();
        for packet in 0..20 {
            file(&mut archive, log_of(1, packet, 201));
        }
        file(&mut archive, log_of(2, 0, 201));
        assert_eq!(count_against(&archive, 1), MAX_PER_OFFENDER);
        assert_eq!(count_against(&archive, 2), 1);
    }

    #[test]
    fn silences_push_out_no_proof() {
        let mut archive = Archive::default();
        file(&mut archive, log_of(1, 0, 201));
        for relay in 2..100 {
            let receipt = context(relay).sign(Receipt(hop(relay, 0, 200)));
            file(&mut archive, Evidence::Silence { receipt });
        }
        assert_eq!(count_against(&archive, 1), 1);
        assert_eq!(archive.pieces().count(), 1 + Shelf::Silences.room());
    }
}
