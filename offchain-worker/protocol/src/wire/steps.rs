//! What the two parties of a link say to add locks to it, and to take them off.

use super::Shown;
use ballast_primitives::{
    BlockHash, BoundedVec, Commitment, Digest, LinkId, Locks, MAX_LOCKS, Nonce, Opening, Side,
    Signature, StateNumber,
};
use codec::{Decode, Encode};
use sp_core::ConstU32;

/// Names a lock on one link: who pays it, and its id.
pub type LockKey = (Side, Nonce);

/// What one state does to the locks of the state before.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub struct Moves {
    /// These turn into debt.
    pub settled: BoundedVec<LockKey, ConstU32<MAX_LOCKS>>,
    pub cancelled: BoundedVec<LockKey, ConstU32<MAX_LOCKS>>,
    pub added: Locks,
}

/// A link's next step, signed by the party that proposes it.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Update {
    pub link: LinkId,
    /// The state that it follows.
    pub base: Commitment,
    pub number: StateNumber,
    pub moves: Moves,
    /// After the moves.
    pub opening: Opening,
    /// Whether it outbids new locks that the sender will not take. Else it has only crossed them.
    pub refuses_locks: bool,
    pub signature: Signature,
}

/// A link's newest state of either version, as one party knows it.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct ShownStep {
    pub shown: Shown,
    pub step: u32,
    pub locks: Locks,
}

impl From<Shown> for ShownStep {
    fn from(shown: Shown) -> Self {
        Self { shown, step: 0, locks: Locks::new() }
    }
}

impl ShownStep {
    pub fn number(&self) -> StateNumber {
        StateNumber { sequence: self.shown.sequence, step: self.step }
    }

    pub fn commitment(&self) -> Commitment {
        let opening = self.shown.opening;
        opening.map_or(Commitment::CLOSED, |opening| opening.commitment_with(&self.locks))
    }

    pub fn digest(&self, genesis: &BlockHash) -> Digest {
        self.number().digest(genesis, self.shown.key.id(), self.commitment())
    }
}
