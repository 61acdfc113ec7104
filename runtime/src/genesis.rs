//! The first state of a chain.

use crate::*;
use alloc::vec;
use ballast_primitives::Amount;
use sp_consensus_aura::sr25519::AuthorityId as AuraId;
use sp_consensus_grandpa::AuthorityId as GrandpaId;
use sp_genesis_builder::{DEV_RUNTIME_PRESET, LOCAL_TESTNET_RUNTIME_PRESET};
use sp_keyring::{Ed25519Keyring, Sr25519Keyring};

/// Who upgrades the runtime, changes the validators and is the arbiter.
pub enum Owner {
    Key(AccountId),
    /// The signers in ascending order, and how many of them it takes.
    Group(Vec<AccountId>, u16),
}

/// A validator goes by its Aura key.
pub fn validator_account(aura: &AuraId) -> AccountId {
    sp_core::sr25519::Public::from(aura.clone()).into()
}

/// A patch to the default genesis.
pub fn patch(
    validators: Vec<(AuraId, GrandpaId)>,
    owner: Owner,
    funds: Vec<(AccountId, Amount)>,
    challenge_period: Option<BlockNumber>,
) -> serde_json::Value {
    let entry = |(aura, grandpa)| {
        let account = validator_account(&aura);
        (account.clone(), account, SessionKeys { aura, grandpa })
    };
    let keys: Vec<_> = validators.into_iter().map(entry).collect();
    let balances: Vec<_> = funds.into_iter().map(|(who, amount)| (who, amount.units())).collect();
    let (sudo, group) = match owner {
        Owner::Key(key) => (Some(key), None),
        Owner::Group(signers, threshold) => (None, Some((signers, threshold))),
    };
    serde_json::json!({
        "session": { "keys": keys },
        "balances": { "balances": balances },
        "sudo": { "key": sudo },
        "governance": { "group": group },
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
    let owner = Owner::Key(Sr25519Keyring::Alice.to_account_id());
    serde_json::to_vec(&patch(validators.collect(), owner, funds.collect(), Some(15))).ok()
}
