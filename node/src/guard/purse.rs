//! The account from which the watchtower pays for registrations.

use crate::stack::{AccountInfo, Client, Pool, account_info};
use anyhow::{Context, Result, anyhow, ensure};
use ballast_primitives::{AccountId, Amount, BlockHash, BoundedVec, LockHash, Secrets};
use ballast_runtime::{Extensions, Extrinsic, Runtime, RuntimeCall};
use codec::Encode;
use pallet_transaction_payment_rpc::TransactionPaymentRuntimeApi;
use sc_client_api::StorageProvider;
use sc_transaction_pool_api::{
    TransactionPool, TransactionSource,
    error::{Error as PoolError, IntoPoolError},
};
use sp_api::ProvideRuntimeApi;
use sp_blockchain::HeaderBackend;
use sp_core::{Pair, sr25519, storage::StorageKey};
use sp_runtime::{
    OpaqueExtrinsic,
    generic::{Era, SignedPayload},
};
use std::{path::Path, sync::Arc};

/// The first runtime with a registry.
const FIRST_SPEC_VERSION: u32 = 3;
/// How long a transaction stays valid. A payee has more than this to spare.
const MORTAL_BLOCKS: u64 = 64;

pub struct Purse {
    pair: sr25519::Pair,
    client: Arc<Client>,
    pool: Arc<Pool>,
}

/// From a file with the secret phrase or URI of an sr25519 key.
pub fn read_key(path: &Path) -> Result<sr25519::Pair> {
    let text =
        std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
    sr25519::Pair::from_string(text.trim(), None)
        .map_err(|_| anyhow!("{} has no secret phrase or URI", path.display()))
}

impl Purse {
    pub fn new(pair: sr25519::Pair, client: Arc<Client>, pool: Arc<Pool>) -> Self {
        Self { pair, client, pool }
    }

    pub fn account(&self) -> AccountId {
        self.pair.public().into()
    }

    fn info(&self) -> Result<AccountInfo> {
        account_info(&self.client, &self.account(), self.client.info().best_hash)
    }

    pub fn free(&self) -> Result<Amount> {
        Ok(Amount::capped(self.info()?.data.free))
    }

    /// A block whose state cannot be read counts as one without it.
    pub fn is_registered(&self, lock: &LockHash, at: BlockHash) -> bool {
        let key = StorageKey(pallet_rebalancing::Registry::<Runtime>::hashed_key_for(lock));
        self.client.storage(at, &key).is_ok_and(|row| row.is_some())
    }

    pub fn nonce(&self) -> Result<u32> {
        Ok(self.info()?.nonce)
    }

    pub fn fee(&self, batch: &[Secrets]) -> Result<Amount> {
        let extrinsic = self.sign(batch, 0, Amount::ZERO)?;
        let length = extrinsic.encoded_size().try_into()?;
        let cost = self.client.runtime_api().query_info(
            self.client.info().best_hash,
            extrinsic,
            length,
        )?;
        Ok(Amount::capped(cost.partial_fee))
    }

    pub async fn register(&self, batch: &[Secrets], nonce: u32, tip: Amount) -> Result<()> {
        let best = self.client.info().best_hash;
        let sent =
            self.pool.submit_one(best, TransactionSource::Local, self.sign(batch, nonce, tip)?);
        match sent.await.map_err(IntoPoolError::into_pool_error) {
            // An earlier try waits, and has offered as much.
            Ok(_) | Err(Ok(PoolError::TooLowPriority { .. })) => Ok(()),
            Err(Ok(error)) => Err(error.into()),
            Err(Err(error)) => Err(error.into()),
        }
    }

    fn sign(&self, batch: &[Secrets], nonce: u32, tip: Amount) -> Result<OpaqueExtrinsic> {
        let chain = self.client.info();
        let version = self
            .client
            .runtime_version_at(chain.best_hash, sp_core::traits::CallContext::Offchain)?;
        ensure!(version.spec_version >= FIRST_SPEC_VERSION, "the runtime has no registry");

        let secrets = BoundedVec::truncate_from(batch.to_vec());
        let call = RuntimeCall::from(pallet_rebalancing::Call::register { secrets });
        let extensions: Extensions = (
            frame_system::AuthorizeCall::new(),
            frame_system::CheckNonZeroSender::new(),
            frame_system::CheckSpecVersion::new(),
            frame_system::CheckTxVersion::new(),
            frame_system::CheckGenesis::new(),
            frame_system::CheckMortality::from(Era::mortal(
                MORTAL_BLOCKS,
                chain.best_number.into(),
            )),
            frame_system::CheckNonce::from(nonce),
            frame_system::CheckWeight::new(),
            pallet_transaction_payment::ChargeTransactionPayment::from(tip.units()),
            frame_metadata_hash_extension::CheckMetadataHash::new(false),
        );
        let versions = (version.spec_version, version.transaction_version);
        let implicit =
            ((), (), versions.0, versions.1, chain.genesis_hash, chain.best_hash, (), (), (), None);
        let payload = SignedPayload::from_raw(call.clone(), extensions.clone(), implicit);
        let signature = payload.using_encoded(|bytes| self.pair.sign(bytes));
        let extrinsic =
            Extrinsic::new_signed(call, self.account().into(), signature.into(), extensions);
        Ok(extrinsic.into())
    }
}
