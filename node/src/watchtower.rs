//! Keeps the states that the pallet's off-chain hook answers stale closes with.

use crate::stack::Offchain;
use ballast_primitives::{CoSigned, CoSignedStep, StateNumber};
use codec::{Decode, Encode};
use pallet_rebalancing::{watch_key, watch_step_key};
use sp_core::offchain::{OffchainStorage, STORAGE_PREFIX};
use std::sync::{Mutex, PoisonError};

pub struct Watchtower(Mutex<Offchain>);

pub fn read<T: Decode>(storage: &Offchain, key: &[u8]) -> Option<T> {
    T::decode(&mut &storage.get(STORAGE_PREFIX, key)?[..]).ok()
}

impl Watchtower {
    pub fn new(storage: Offchain) -> Self {
        Self(Mutex::new(storage))
    }

    /// Keeps a state whose signatures are checked, unless it has a newer one. Returns the number of
    /// the newest.
    pub fn keep(&self, offered: &CoSignedStep) -> StateNumber {
        let mut storage = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let link = offered.state.key.id();
        let plain = read::<CoSigned>(&storage, &watch_key(link)).map(CoSignedStep::from);
        let stepped = read::<CoSignedStep>(&storage, &watch_step_key(link));
        let held = plain.iter().chain(&stepped).map(CoSignedStep::number).max();
        if let Some(newer) = held.filter(|held| *held >= offered.number()) {
            return newer;
        }
        match offered.step {
            0 => storage.set(STORAGE_PREFIX, &watch_key(link), &offered.state.encode()),
            _ => storage.set(STORAGE_PREFIX, &watch_step_key(link), &offered.encode()),
        }
        offered.number()
    }
}
