//! Who runs a chain, and what they are deciding.

use super::{Group, Motion, ValidatorKeys};
use anyhow::{Result, ensure};
use ballast_primitives::{AccountId, BlockNumber, Digest};
use codec::{Decode, Encode};
use serde::Serialize;

const MAX_VALIDATORS: usize = 100;

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Owner {
    Key(AccountId),
    Group(Group),
    Nobody,
}

/// The extrinsic that began a proposal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize)]
pub struct Timepoint {
    pub block: BlockNumber,
    pub index: u32,
}

/// A motion that some of a group have signed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Proposal {
    pub id: Digest,
    /// None for a call that is no motion, or whose block the node lacks.
    pub what: Option<Motion>,
    pub proposer: AccountId,
    pub signed: Vec<AccountId>,
    pub since: Timepoint,
}

/// As of one finalized block.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Standing {
    pub block: BlockNumber,
    pub runtime_version: u32,
    pub code_hash: Digest,
    /// Of a runtime that anybody may put in.
    pub authorized: Option<Digest>,
    pub owner: Owner,
    /// With a change that has not taken effect yet.
    pub validators: Vec<ValidatorKeys>,
    /// The runtime of release 1 has fixed validators, and no group.
    pub is_changeable: bool,
    pub proposals: Vec<Proposal>,
}

/// How many of so many validators it takes to finalize a block.
pub fn quorum(validators: usize) -> usize {
    validators - validators.saturating_sub(1) / 3
}

impl Standing {
    pub fn proposal(&self, id: Digest) -> Option<&Proposal> {
        self.proposals.iter().find(|proposal| proposal.id == id)
    }

    /// Fails for what the chain would refuse, which would cost all who have signed their signature.
    pub fn check(&self, motion: &Motion) -> Result<()> {
        let needs_upgrade = matches!(motion, Motion::Validators { .. } | Motion::HandOver(_));
        ensure!(
            self.is_changeable || !needs_upgrade,
            "this chain's runtime is too old for that; run `ballast chain upgrade` first"
        );
        match motion {
            Motion::Validators { remove, add } => self.validators_after(remove, add).map(drop),
            Motion::HandOver(group) => {
                Group::new(group.signers.clone(), group.threshold)?;
                ensure!(
                    self.owner != Owner::Group(group.clone()),
                    "that group has the chain already"
                );
                Ok(())
            }
            _ => Ok(()),
        }
    }

    pub fn validators_after(
        &self,
        remove: &[AccountId],
        add: &[ValidatorKeys],
    ) -> Result<Vec<ValidatorKeys>> {
        let mut after = self.validators.clone();
        for account in remove {
            let count = after.len();
            after.retain(|keys| keys.account() != *account);
            ensure!(after.len() < count, "{account} is no validator");
        }
        for new in add {
            let shares_a_key =
                |keys: &ValidatorKeys| keys.aura == new.aura || keys.grandpa == new.grandpa;
            ensure!(
                !after.iter().any(shares_a_key),
                "a validator has the keys of {} already",
                new.account()
            );
            after.push(*new);
        }
        ensure!(
            (1..=MAX_VALIDATORS).contains(&after.len()),
            "a chain has 1 to {MAX_VALIDATORS} validators"
        );
        Ok(after)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finality_takes_more_than_two_thirds() {
        assert_eq!([1, 2, 3, 4, 5, 6, 7].map(quorum), [1, 2, 3, 3, 4, 5, 5]);
    }
}
