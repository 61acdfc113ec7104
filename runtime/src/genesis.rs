//! The first state of a chain.

use crate::*;
use alloc::vec;
use ballast_primitives::Amount;
use sp_consensus_aura::sr25519::AuthorityId as AuraId;
use sp_consensus_grandpa::AuthorityId as GrandpaId;
use sp_genesis_builder::{DEV_RUNTIME_PRESET, LOCAL_TESTNET_RUNTIME_PRESET};
use sp_keyring::{Ed25519Keyring, Sr25519Keyring};

pub const MAX_VALIDATORS: u32 = 100;

/// A patch to the default genesis. `sudo` upgrades the runtime and is the arbiter.
pub fn patch(
    validators: Vec<(AuraId, GrandpaId)>,
    sudo: AccountId,
    funds: Vec<(AccountId, Amount)>,
    challenge_period: Option<BlockNumber>,
) -> serde_json::Value {
    let (authors, voters): (Vec<_>, Vec<_>) =
        validators.into_iter().map(|(aura, grandpa)| (aura, (grandpa, 1))).unzip();
    let balances: Vec<_> = funds.into_iter().map(|(who, amount)| (who, amount.units())).collect();
    serde_json::json!({
        "aura": { "authorities": authors },
        "grandpa": { "authorities": voters },
        "balances": { "balances": balances },
        "sudo": { "key": sudo },
        "rebalancing": { "challengePeriod": challenge_period },
    })
}

pub(crate) fn preset_names() -> Vec<sp_genesis_builder::PresetId> {
    vec![DEV_RUNTIME_PRESET.into(), LOCAL_TESTNET_RUNTIME_PRESET.into()]
}

/// Chains on the well-known keys: Alice validates alone, or with Bob, Charlie and Dave.
pub(crate) fn preset(name: &sp_genesis_builder::PresetId) -> Option<Vec<u8>> {
    let count = match name.as_str() {
        DEV_RUNTIME_PRESET => 1,
        LOCAL_TESTNET_RUNTIME_PRESET => 4,
        _ => return None,
    };
    let keys = Sr25519Keyring::iter().zip(Ed25519Keyring::iter()).take(count);
    let validators = keys.map(|(aura, grandpa)| (aura.public().into(), grandpa.public().into()));
    let funds =
        Sr25519Keyring::well_known().map(|key| (key.to_account_id(), Amount::whole(10_000_000)));
    let sudo = Sr25519Keyring::Alice.to_account_id();
    serde_json::to_vec(&patch(validators.collect(), sudo, funds.collect(), Some(15))).ok()
}
