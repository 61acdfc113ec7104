//! The built-in chains, and new ones from an operator's keys.

use ballast_primitives::{AccountId, Amount, BlockNumber};
use ballast_runtime::{WASM_BINARY, genesis, governance::MAX_VALIDATORS};
use sc_service::{ChainType, GenericChainSpec as ChainSpec};
use sp_core::{crypto::Ss58Codec, ed25519, sr25519};
use std::collections::BTreeSet;

/// A chain with the token's properties. `patch` is laid over the preset, or over the defaults.
fn build(id: &str, kind: ChainType, patch: Option<serde_json::Value>) -> Result<ChainSpec, String> {
    let code =
        WASM_BINARY.ok_or("this node was built with SKIP_WASM_BUILD, so it has no runtime")?;
    let properties = [
        ("tokenSymbol".into(), "BAL".into()),
        ("tokenDecimals".into(), Amount::DECIMALS.into()),
        ("ss58Format".into(), 42.into()),
    ];
    let preset = if kind == ChainType::Development { "development" } else { "local_testnet" };
    let builder = ChainSpec::builder(code, None)
        .with_name(&format!("Ballast {id}"))
        .with_id(id)
        .with_chain_type(kind)
        .with_properties(properties.into_iter().collect());
    Ok(match patch {
        Some(patch) => builder.with_genesis_config_patch(patch).build(),
        None => builder.with_genesis_config_preset_name(preset).build(),
    })
}

pub fn load(id: &str) -> Result<ChainSpec, String> {
    match id {
        "" => Err("name a chain: --dev, --chain local, or --chain SPEC.json".into()),
        "dev" => build(id, ChainType::Development, None),
        "local" => build(id, ChainType::Local, None),
        path => ChainSpec::from_json_file(path.into()),
    }
}

#[derive(Debug, clap::Args)]
pub struct NewChain {
    /// The chain's id, which also names its database folder.
    #[arg(long, value_parser = chain_id)]
    id: String,
    /// A validator's public keys in SS58: sr25519 for Aura, ed25519 for GRANDPA.
    #[arg(long, required = true, value_name = "AURA,GRANDPA", value_parser = validator)]
    validator: Vec<(sr25519::Public, ed25519::Public)>,
    /// The account that upgrades the runtime and is the arbiter.
    #[arg(long, value_name = "ADDRESS")]
    sudo: AccountId,
    /// An account and its first tokens, at least one.
    #[arg(long, required = true, value_name = "ADDRESS=AMOUNT", value_parser = fund)]
    fund: Vec<(AccountId, Amount)>,
    /// How long a forced close can be challenged [default: 86400, a day].
    #[arg(long, value_name = "BLOCKS", value_parser = clap::value_parser!(u32).range(1..))]
    challenge_period: Option<BlockNumber>,
}

fn chain_id(text: &str) -> Result<String, &'static str> {
    let plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    (plain && !text.is_empty()).then(|| text.into()).ok_or("use letters, digits, - and _")
}

fn validator(text: &str) -> anyhow::Result<(sr25519::Public, ed25519::Public)> {
    let (aura, grandpa) = text.split_once(',').ok_or(anyhow::anyhow!("expected AURA,GRANDPA"))?;
    Ok((Ss58Codec::from_ss58check(aura)?, Ss58Codec::from_ss58check(grandpa)?))
}

fn fund(text: &str) -> anyhow::Result<(AccountId, Amount)> {
    let (who, amount) = text.split_once('=').ok_or(anyhow::anyhow!("expected ADDRESS=AMOUNT"))?;
    let amount = amount.parse()?;
    anyhow::ensure!(amount >= Amount::whole(1), "give it at least one token");
    Ok((AccountId::from_ss58check(who)?, amount))
}

fn distinct<T: Ord>(mut items: impl Iterator<Item = T>) -> bool {
    let mut seen = BTreeSet::new();
    items.all(|item| seen.insert(item))
}

impl NewChain {
    pub fn run(&self) -> Result<(), String> {
        if self.validator.len() > MAX_VALIDATORS as usize {
            return Err(format!("a chain has at most {MAX_VALIDATORS} validators"));
        }
        if !distinct(self.validator.iter().map(|keys| keys.0))
            || !distinct(self.validator.iter().map(|keys| keys.1))
            || !distinct(self.fund.iter().map(|(who, _)| who))
        {
            return Err("a validator key or a funded account is named twice".into());
        }
        let validators =
            self.validator.iter().map(|&(aura, grandpa)| (aura.into(), grandpa.into()));
        let (sudo, funds) = (genesis::Owner::Key(self.sudo.clone()), self.fund.clone());
        let patch = genesis::patch(validators.collect(), sudo, funds, self.challenge_period);
        println!("{}", build(&self.id, ChainType::Live, Some(patch))?.as_json(true)?);
        Ok(())
    }
}
