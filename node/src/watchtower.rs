//! Keeps the states that the pallet's off-chain hook answers stale closes with.

use crate::stack::Offchain;
use anyhow::{Result, ensure};
use ballast_primitives::{AccountId, CoSigned, CoSignedStep, StateNumber};
use codec::{Decode, Encode};
use pallet_rebalancing::{watch_key, watch_step_key};
use sp_core::offchain::{OffchainStorage, STORAGE_PREFIX};
use std::sync::{Mutex, PoisonError};

/// Alone it is the key of the count of links that are kept for all guests. With an account, of that one's.
const COUNTS: &[u8] = b"ballast/watched-links/1/";

/// About half a gigabyte.
const MAX_OF_ALL_GUESTS: u32 = 1_000_000;

/// What the lender of a link is to this node, where the caller may be anybody.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rank {
    /// The caller may use unsafe methods, and has no quota.
    Operator,
    /// Named by the operator.
    Member,
    /// It has tokens, and the operator has named nobody.
    Guest,
}

pub struct Watchtower<S = Offchain> {
    storage: Mutex<S>,
    /// The most links of one lender.
    quota: u32,
}

pub fn read<T: Decode>(storage: &impl OffchainStorage, key: &[u8]) -> Option<T> {
    T::decode(&mut &storage.get(STORAGE_PREFIX, key)?[..]).ok()
}

impl<S: OffchainStorage> Watchtower<S> {
    pub fn new(storage: S, quota: u32) -> Self {
        Self { storage: Mutex::new(storage), quota }
    }

    /// Keeps a state whose signatures are checked, unless it has a newer one. Returns the number of
    /// the newest. A link that it has already is always taken.
    pub fn keep(&self, offered: &CoSignedStep, rank: Rank) -> Result<StateNumber> {
        let mut storage = self.storage.lock().unwrap_or_else(PoisonError::into_inner);
        let link = offered.state.key.id();
        let plain = read::<CoSigned>(&*storage, &watch_key(link)).map(CoSignedStep::from);
        let stepped = read::<CoSignedStep>(&*storage, &watch_step_key(link));
        match plain.iter().chain(&stepped).map(CoSignedStep::number).max() {
            Some(held) if held >= offered.number() => return Ok(held),
            None if rank != Rank::Operator => {
                self.count(&mut storage, &offered.state.key.lender, rank)?
            }
            _ => {}
        }
        match offered.step {
            0 => storage.set(STORAGE_PREFIX, &watch_key(link), &offered.state.encode()),
            _ => storage.set(STORAGE_PREFIX, &watch_step_key(link), &offered.encode()),
        }
        Ok(offered.number())
    }

    fn count(&self, storage: &mut S, lender: &AccountId, rank: Rank) -> Result<()> {
        let key = [COUNTS, lender.as_ref()].concat();
        let [own, guests] = [&key, COUNTS].map(|key| read::<u32>(storage, key).unwrap_or_default());
        ensure!(own < self.quota, "the quota of {} links for {lender} is used up", self.quota);
        if rank == Rank::Guest {
            ensure!(guests < MAX_OF_ALL_GUESTS, "the watchtower is full but for named members");
            storage.set(STORAGE_PREFIX, COUNTS, &(guests + 1).encode());
        }
        storage.set(STORAGE_PREFIX, &key, &(own + 1).encode());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ballast_primitives::{LinkKey, Nonce, Signature};
    use sp_core::offchain::storage::InMemOffchainStorage;

    fn state(lender: u8, link: u8, sequence: u32) -> CoSignedStep {
        let signature = Signature::Sr25519(Default::default());
        let (borrower, lender) = ([0; 32].into(), [lender; 32].into());
        CoSignedStep::from(CoSigned {
            key: LinkKey { borrower, lender, nonce: Nonce([link; 16]) },
            sequence,
            commitment: Default::default(),
            borrower_signature: signature.clone(),
            lender_signature: signature,
        })
    }

    #[test]
    fn a_full_quota_refuses_only_new_links_of_that_lender() {
        let tower = Watchtower::new(InMemOffchainStorage::default(), 2);
        for (link, sequence) in [(1, 1), (1, 2), (2, 1)] {
            tower.keep(&state(1, link, sequence), Rank::Guest).unwrap();
        }
        for rank in [Rank::Guest, Rank::Member] {
            let refused = tower.keep(&state(1, 3, 1), rank).unwrap_err();
            assert!(refused.to_string().contains("quota of 2 links"));
        }
        assert_eq!(tower.keep(&state(1, 1, 5), Rank::Guest).unwrap().sequence, 5);
        assert_eq!(tower.keep(&state(1, 1, 4), Rank::Guest).unwrap().sequence, 5);
        assert!(tower.keep(&state(2, 3, 1), Rank::Guest).is_ok());
        assert!(tower.keep(&state(1, 3, 1), Rank::Operator).is_ok());
    }

    #[test]
    fn no_number_of_guests_keeps_a_member_out() {
        let mut storage = InMemOffchainStorage::default();
        storage.set(STORAGE_PREFIX, COUNTS, &MAX_OF_ALL_GUESTS.encode());
        let tower = Watchtower::new(storage, 2);
        assert!(tower.keep(&state(1, 1, 1), Rank::Guest).is_err());
        assert!(tower.keep(&state(1, 1, 1), Rank::Member).is_ok());
    }
}
