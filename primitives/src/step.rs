//! States that payments make.
//!
//! A link's sequence keeps pace with the chain, and payments change a link far more often. So they
//! count steps within a sequence, and sign version 2 of the link state, which has the step.

use crate::{BlockHash, CoSigned, Commitment, Digest, LinkId, LinkState, Side, Statement, verify};
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};

/// Orders the states of a link: by sequence, and then by step.
#[derive(Default, PartialOrd, Ord)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking)]
#[derive(MaxEncodedLen, TypeInfo, Serialize, Deserialize)]
pub struct StateNumber {
    pub sequence: u32,
    /// Zero for a [`LinkState`].
    pub step: u32,
}

#[derive(Encode)]
struct StepState {
    link: LinkId,
    number: StateNumber,
    commitment: Commitment,
}

impl Statement for StepState {
    const TAG: &'static str = LinkState::TAG;
    const VERSION: u8 = 2;
}

impl StateNumber {
    /// That of a [`LinkState`].
    pub const fn plain(sequence: u32) -> Self {
        Self { sequence, step: 0 }
    }

    /// What both parties sign for the state of this number.
    pub fn digest(self, genesis: &BlockHash, link: LinkId, commitment: Commitment) -> Digest {
        match self.step {
            0 => LinkState { link, sequence: self.sequence, commitment }.digest(genesis),
            _ => StepState { link, number: self, commitment }.digest(genesis),
        }
    }
}

/// A state of either version, with both signatures. It shows no terms and no locks.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking)]
#[derive(MaxEncodedLen, TypeInfo, Serialize, Deserialize)]
pub struct CoSignedStep {
    /// Its signatures also cover the step, unless that is zero.
    pub state: CoSigned,
    pub step: u32,
}

impl From<CoSigned> for CoSignedStep {
    fn from(state: CoSigned) -> Self {
        Self { state, step: 0 }
    }
}

impl CoSignedStep {
    pub fn number(&self) -> StateNumber {
        StateNumber { sequence: self.state.sequence, step: self.step }
    }

    pub fn is_valid(&self, genesis: &BlockHash) -> bool {
        let CoSigned { key, commitment, .. } = &self.state;
        let digest = self.number().digest(genesis, key.id(), *commitment);
        [Side::Borrower, Side::Lender]
            .into_iter()
            .all(|side| verify(self.state.signature(side), &digest, key.party(side)))
    }
}
