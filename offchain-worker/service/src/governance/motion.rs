//! What a chain's owner can decide, as the call that its signers sign.

use super::{Group, ValidatorKeys};
use ballast_primitives::{AccountId, Digest};
use codec::{Decode, Encode};
use serde::Serialize;
use sp_crypto_hashing::blake2_256;

/// The index of a pallet, and of its call. The runtime never changes them.
type Index = [u8; 2];

const SUDO: Index = [6, 0];
const AUTHORIZE_UPGRADE: Index = [0, 9];
const BAR: Index = [7, 6];
const UNBAR: Index = [7, 7];
const CHANGE_VALIDATORS: Index = [10, 0];
const HAND_OVER: Index = [10, 1];

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "motion", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Motion {
    /// Lets anybody put in the runtime with this hash.
    Upgrade {
        code_hash: Digest,
    },
    Validators {
        remove: Vec<AccountId>,
        add: Vec<ValidatorKeys>,
    },
    HandOver(Group),
    Bar {
        account: AccountId,
    },
    Unbar {
        account: AccountId,
    },
}

impl Motion {
    /// Inside `sudo.sudo`.
    pub(crate) fn call(&self) -> Vec<u8> {
        let inner = match self {
            Self::Upgrade { code_hash } => (AUTHORIZE_UPGRADE, code_hash).encode(),
            Self::Validators { remove, add } => {
                let add: Vec<_> = add.iter().map(|keys| (keys.account(), keys)).collect();
                (CHANGE_VALIDATORS, remove, add).encode()
            }
            Self::HandOver(group) => (HAND_OVER, group).encode(),
            Self::Bar { account } => (BAR, account).encode(),
            Self::Unbar { account } => (UNBAR, account).encode(),
        };
        [&SUDO[..], &inner].concat()
    }

    /// The hash that `pallet-multisig` knows it by.
    pub fn id(&self) -> Digest {
        Digest(blake2_256(&self.call()))
    }

    /// The motion with that id, if `extrinsic` has its call anywhere. So a signer is shown exactly what the
    /// id stands for, whichever tool has sent it, and whatever the node says.
    pub(crate) fn find(id: Digest, extrinsic: &[u8]) -> Option<Self> {
        let starts = (0..extrinsic.len()).filter_map(|at| extrinsic[at..].strip_prefix(&SUDO));
        starts.filter_map(|call| Self::read(call).ok()).find(|motion| motion.id() == id)
    }

    fn read(mut call: &[u8]) -> Result<Self, codec::Error> {
        let input = &mut call;
        Ok(match Index::decode(input)? {
            AUTHORIZE_UPGRADE => Self::Upgrade { code_hash: Decode::decode(input)? },
            CHANGE_VALIDATORS => {
                let (remove, add): (_, Vec<(AccountId, _)>) = Decode::decode(input)?;
                Self::Validators { remove, add: add.into_iter().map(|(_, keys)| keys).collect() }
            }
            HAND_OVER => Self::HandOver(Decode::decode(input)?),
            BAR => Self::Bar { account: Decode::decode(input)? },
            UNBAR => Self::Unbar { account: Decode::decode(input)? },
            _ => return Err("another call".into()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn account(number: u8) -> AccountId {
        [number; 32].into()
    }

    fn keys() -> ValidatorKeys {
        ValidatorKeys { aura: [6; 32].into(), grandpa: [0; 32].into() }
    }

    #[test]
    fn each_motion_is_found_by_its_id_and_by_no_other() {
        let motions = [
            Motion::Upgrade { code_hash: Digest([1; 32]) },
            Motion::Validators { remove: vec![account(1)], add: vec![keys()] },
            Motion::HandOver(Group::new(vec![account(1), account(2)], 2).unwrap()),
            Motion::Bar { account: account(1) },
            Motion::Unbar { account: account(1) },
        ];
        let all: Vec<_> = motions.iter().flat_map(Motion::call).collect();
        for motion in motions {
            assert_eq!(Motion::find(motion.id(), &all), Some(motion));
        }
        assert_eq!(Motion::find(Digest([0; 32]), &all), None);
    }

    #[test]
    fn a_call_that_differs_from_what_would_be_shown_is_not_found() {
        let add = vec![(account(9), keys())];
        let call = (SUDO, CHANGE_VALIDATORS, Vec::<AccountId>::new(), add).encode();
        assert_eq!(Motion::find(Digest(blake2_256(&call)), &call), None);
    }
}
