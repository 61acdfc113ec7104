//! Sends the calls that need no signer and pay no fee.

use super::Chain;
use anyhow::{Context, Result};
use ballast_protocol::{Call, Key};
use codec::{Compact, Encode};
use sp_core::Bytes;
use subxt::rpcs::{Error, rpc_params};

/// An extrinsic of version 5 with extensions and no signature.
const GENERAL: u8 = 0b0100_0101;
const EXTENSION_VERSION: u8 = 0;
const IMMORTAL: u8 = 0;
const NO_METADATA_HASH: u8 = 0;

/// The pool has this transaction, or one that does the same.
const IN_POOL: [i32; 2] = [1013, 1014];

impl Chain {
    /// Defends a claim or gets tokens back, for no fee. Only where the runtime takes no such
    /// transaction, as that of version 1 for a close, `key` pays.
    pub(crate) async fn submit_free(&self, key: &Key, call: &Call) -> Result<()> {
        let block = self.client.at_current_block().await?;
        let pallet = block.metadata_ref().pallet_by_name("Rebalancing");
        let pallet = pallet.context("the chain has no pallet Rebalancing")?.call_index();
        // Nobody checks the nonce. It makes each try new to a pool that has banned the last.
        let nonce = Compact(rand::random::<u32>());
        let tip = Compact(0u128);
        let mut body = (GENERAL, EXTENSION_VERSION, IMMORTAL, nonce, tip).encode();
        let extensions = block.metadata_ref().extrinsic();
        let mut extensions = extensions.transaction_extensions_to_use_for_encoding();
        if extensions.any(|extension| extension.identifier() == "CheckMetadataHash") {
            body.push(NO_METADATA_HASH);
        }
        (pallet, call).encode_to(&mut body);
        let parameters = rpc_params![Bytes(body.encode())];
        match self.rpc.request::<Bytes>("author_submitExtrinsic", parameters).await {
            Ok(_) => Ok(()),
            Err(Error::User(refusal)) if IN_POOL.contains(&refusal.code) => Ok(()),
            Err(Error::User(_)) => {
                let quiet = self.quiet(&key.account()).await?;
                Ok(self.pay(quiet, key, call).await?)
            }
            Err(error) => Err(error.into()),
        }
    }
}
