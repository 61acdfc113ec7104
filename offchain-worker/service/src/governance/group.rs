//! Any M of N signers.

use anyhow::{Result, ensure};
use ballast_primitives::AccountId;
use codec::{Decode, Encode};
use serde::Serialize;
use sp_crypto_hashing::blake2_256;

const MAX_SIGNERS: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize)]
#[non_exhaustive]
pub struct Group {
    /// In ascending order.
    pub signers: Vec<AccountId>,
    pub threshold: u16,
}

impl Group {
    pub fn new(mut signers: Vec<AccountId>, threshold: u16) -> Result<Self> {
        signers.sort();
        ensure!(signers.is_sorted_by(|a, b| a < b), "a signer is named twice");
        ensure!(signers.len() <= MAX_SIGNERS, "a group has at most {MAX_SIGNERS} signers");
        ensure!(
            (2..=signers.len()).contains(&threshold.into()),
            "the threshold must be at least 2, and at most the number of signers, which is {}",
            signers.len()
        );
        Ok(Self { signers, threshold })
    }

    /// As `pallet-multisig` derives it.
    pub fn account(&self) -> AccountId {
        (b"modlpy/utilisuba", self).using_encoded(blake2_256).into()
    }

    /// How each call of `pallet-multisig` names the group.
    pub(crate) fn as_seen_by(&self, signer: &AccountId) -> (u16, Vec<&AccountId>) {
        (self.threshold, self.signers.iter().filter(|other| *other != signer).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_order_of_signers_does_not_count_and_a_group_that_cannot_act_is_refused() {
        let group = |numbers: &[u8], threshold| {
            Group::new(numbers.iter().map(|it| [*it; 32].into()).collect(), threshold)
        };
        assert_eq!(group(&[3, 1, 2], 2).unwrap(), group(&[1, 2, 3], 2).unwrap());
        for (numbers, threshold) in [(&[1, 2][..], 1), (&[1, 2], 3), (&[1, 2, 1], 3)] {
            assert!(group(numbers, threshold).is_err(), "{threshold} of {numbers:?}");
        }
        assert!(group(&Vec::from_iter(0..17), 2).is_err());
    }
}
