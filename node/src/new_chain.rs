//! `new-chain`: the chain spec of a community's own chain.

use crate::chain_spec::{self, chain_id};
use anyhow::{Context, Result, anyhow, ensure};
use ballast_primitives::{AccountId, Amount, BlockNumber};
use ballast_runtime::{
    genesis::{self, Owner},
    governance::MAX_VALIDATORS,
};
use ballast_service::governance::{Group, ValidatorLine};
use sc_network::config::MultiaddrWithPeerId;
use sc_service::ChainType;
use sp_core::crypto::Ss58Codec;
use std::collections::BTreeSet;

#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example:\n  ballast-node new-chain --id ours --validator LINE --validator LINE \\\n    --signer ADDRESS --signer ADDRESS --threshold 2 --fund ADDRESS=1000000 > spec.json"
)]
pub struct NewChain {
    /// The chain's id, which also names its database folder.
    #[arg(long, value_parser = chain_id)]
    id: String,
    /// What `new-validator` has printed, or the two public keys alone. Give one for each validator.
    #[arg(long, required = true, value_name = "AURA,GRANDPA[,NODE]")]
    validator: Vec<ValidatorLine>,
    /// A further node for new ones to connect to.
    #[arg(long, value_name = "MULTIADDR")]
    boot_node: Vec<MultiaddrWithPeerId>,
    /// One of the group that upgrades the runtime, changes the validators and is the arbiter.
    #[arg(long, value_name = "ADDRESS", requires = "threshold")]
    signer: Vec<AccountId>,
    /// How many of the signers it takes.
    #[arg(long, value_name = "M", requires = "signer")]
    threshold: Option<u16>,
    /// The one account that does all that, in place of a group.
    #[arg(
        long,
        value_name = "ADDRESS",
        required_unless_present = "signer",
        conflicts_with = "signer"
    )]
    sudo: Option<AccountId>,
    /// An account and its first tokens, at least one. The sudo key or each signer needs some, for fees.
    #[arg(long, required = true, value_name = "ADDRESS=AMOUNT", value_parser = fund)]
    fund: Vec<(AccountId, Amount)>,
    /// How long a forced close can be challenged [default: 86400, a day].
    #[arg(long, value_name = "BLOCKS", value_parser = clap::value_parser!(u32).range(1..))]
    challenge_period: Option<BlockNumber>,
}

fn fund(text: &str) -> Result<(AccountId, Amount)> {
    let (who, amount) = text.split_once('=').context("expected ADDRESS=AMOUNT")?;
    let amount = amount.parse()?;
    ensure!(amount >= Amount::whole(1), "give it at least one token");
    Ok((AccountId::from_ss58check(who)?, amount))
}

fn distinct<T: Ord>(mut items: impl Iterator<Item = T>) -> bool {
    let mut seen = BTreeSet::new();
    items.all(|item| seen.insert(item))
}

impl NewChain {
    fn owner(&self) -> Result<Owner> {
        for signer in self.signer.iter().chain(&self.sudo) {
            if self.fund.iter().all(|(funded, _)| funded != signer) {
                eprintln!("warning: {signer} has no tokens, and cannot sign until it is sent some");
            }
        }
        if let Some(key) = &self.sudo {
            return Ok(Owner::Key(key.clone()));
        }
        let group = Group::new(self.signer.clone(), self.threshold.unwrap_or_default())?;
        Ok(Owner::Group(group.signers, group.threshold))
    }

    fn boot_nodes(&self) -> Result<Vec<MultiaddrWithPeerId>> {
        let of_validators = self.validator.iter().filter_map(|line| line.node.as_ref());
        let parse =
            |node: &String| node.parse().with_context(|| format!("{node} is no node's address"));
        of_validators.map(parse).chain(self.boot_node.iter().cloned().map(Ok)).collect()
    }

    pub fn run(&self) -> Result<()> {
        ensure!(
            self.validator.len() <= MAX_VALIDATORS as usize,
            "a chain has at most {MAX_VALIDATORS} validators"
        );
        let keys = || self.validator.iter().map(|line| line.keys);
        ensure!(
            distinct(keys().map(|keys| keys.aura))
                && distinct(keys().map(|keys| keys.grandpa))
                && distinct(self.fund.iter().map(|(who, _)| who)),
            "a validator key or a funded account is named twice"
        );
        let validators = keys().map(|keys| (keys.aura.into(), keys.grandpa.into())).collect();
        let patch =
            genesis::patch(validators, self.owner()?, self.fund.clone(), self.challenge_period);
        let spec = chain_spec::builder(&self.id, ChainType::Live)?
            .with_genesis_config_patch(patch)
            .with_boot_nodes(self.boot_nodes()?)
            .build();
        println!("{}", spec.as_json(true).map_err(|error| anyhow!(error))?);
        Ok(())
    }
}
