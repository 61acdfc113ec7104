//! Keeps what shows that another peer misbehaved.

use crate::Peer;
use ballast_primitives::{Digest, Evidence, Receipt, Signed};

const MAX_PROOFS: usize = 4096;

/// Silence proves nothing, so it gets little room.
const MAX_SILENCES: usize = 64;

impl Peer {
    /// By an id that is the same for all evidence of one fault.
    pub fn evidence(&self) -> impl Iterator<Item = (Digest, &Evidence)> {
        self.store.evidence.iter()
    }

    /// Keeps `evidence` if it proves a fault.
    pub(crate) fn accuse(&mut self, evidence: Evidence) {
        if let Ok(Some(fault)) = evidence.judge(&self.cx.genesis) {
            self.keep(Digest::of(fault), evidence, MAX_PROOFS);
        }
    }

    pub(crate) fn note_silence(&mut self, receipt: Signed<Receipt>) {
        self.keep(Digest::of(&receipt.body.0.relay), Evidence::Silence { receipt }, MAX_SILENCES);
    }

    fn keep(&mut self, id: Digest, evidence: Evidence, most: usize) {
        if self.store.evidence.len() < most && self.store.evidence.get(&id).is_none() {
            self.store.evidence.insert(id, evidence);
        }
    }
}
