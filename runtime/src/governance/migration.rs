//! From a runtime whose validators were fixed.

use super::{MAX_VALIDATORS, Pallet};
use crate::{Grandpa, Runtime, SessionKeys, genesis::validator_account};
use alloc::vec::Vec;
use frame_support::{traits::OnRuntimeUpgrade, weights::Weight};
use pallet_session::{QueuedKeys, Validators};

/// Enters the validators that Aura and GRANDPA have into a `pallet-session` that has none. Those two see no
/// change. Each chain spec has listed both keys of a validator at the same place.
pub struct AdoptValidators;

impl OnRuntimeUpgrade for AdoptValidators {
    fn on_runtime_upgrade() -> Weight {
        let cost = <Runtime as frame_system::Config>::DbWeight::get();
        if Validators::<Runtime>::exists() {
            return cost.reads(1);
        }
        let authors = pallet_aura::Authorities::<Runtime>::get();
        let mut adopted = Vec::new();
        for (aura, (grandpa, _)) in authors.into_iter().zip(Grandpa::grandpa_authorities()) {
            let (account, keys) = (validator_account(&aura), SessionKeys { aura, grandpa });
            if Pallet::<Runtime>::record_keys(&account, &keys).is_ok() {
                adopted.push((account, keys));
            }
        }
        Validators::<Runtime>::put(Vec::from_iter(adopted.iter().map(|(account, _)| account)));
        QueuedKeys::<Runtime>::put(adopted);
        cost.reads_writes(3, 3).saturating_mul(u64::from(MAX_VALIDATORS) + 1)
    }
}
