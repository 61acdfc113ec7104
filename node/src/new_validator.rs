//! `new-validator`: a validator's keys, made before its chain exists.

use crate::chain_spec::chain_id;
use anyhow::{Context, Result};
use ballast_service::{
    Address,
    governance::{ValidatorKeys, ValidatorLine},
    write_private,
};
use sc_keystore::LocalKeystore;
use sc_network::config::{NodeKeyConfig, Secret};
use sc_service::BasePath;
use sp_core::crypto::key_types::{AURA, GRANDPA};
use sp_keystore::Keystore;
use std::{
    fs,
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

/// The public half of the newest keys, since a keystore does not say which those are.
const NEWEST_KEYS: &str = "validator-keys.txt";

#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example:\n  ballast-node new-validator --id ours --base-path /var/lib/ballast-node --address one.example:30333"
)]
pub struct NewValidator {
    /// The chain's id, as `new-chain` is given it.
    #[arg(long, value_parser = chain_id)]
    id: String,
    /// The node's folder.
    #[arg(long, short = 'd', value_name = "DIR")]
    base_path: PathBuf,
    /// Where other nodes reach this one. The chain spec then has it as a boot node.
    #[arg(long, value_name = "HOST:PORT", value_parser = |text: &str| text.parse::<Address>()?.dialable())]
    address: Option<Address>,
    /// Make other keys. The node keeps the old ones, and signs with those that the chain has.
    #[arg(long)]
    new_keys: bool,
}

impl NewValidator {
    /// Run again, it prints the same line.
    pub fn run(&self) -> Result<()> {
        let folder = BasePath::new(&self.base_path).config_dir(&self.id);
        let network = folder.join("network");
        let made = fs::DirBuilder::new().recursive(true).mode(0o700).create(&network);
        made.with_context(|| format!("cannot create {}", network.display()))?;
        let identity = NodeKeyConfig::Ed25519(Secret::File(network.join("secret_ed25519")));
        let peer = identity.into_keypair()?.public().to_peer_id();
        let node = self.address.as_ref().map(|at| format!("{}/p2p/{peer}", at.multiaddr()));

        println!("{}", ValidatorLine { keys: self.keys(&folder)?, node });
        eprintln!("That line is public. The secrets are in {}: back that up.", folder.display());
        Ok(())
    }

    fn keys(&self, folder: &Path) -> Result<ValidatorKeys> {
        let newest = folder.join(NEWEST_KEYS);
        if newest.exists() && !self.new_keys {
            let line = fs::read_to_string(&newest)?.parse::<ValidatorLine>();
            return Ok(line.with_context(|| format!("in {}", newest.display()))?.keys);
        }
        let keystore = LocalKeystore::open(folder.join("keystore"), None)?;
        let keys = ValidatorKeys {
            aura: keystore.sr25519_generate_new(AURA, None)?,
            grandpa: keystore.ed25519_generate_new(GRANDPA, None)?,
        };
        write_private(&newest, ValidatorLine { keys, node: None }.to_string().as_bytes())?;
        Ok(keys)
    }
}
