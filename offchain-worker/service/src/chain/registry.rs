//! Reads the registry of secrets, and writes to it against a deadline.

use super::{
    Chain,
    reads::{MAX_QUERY, key},
};
use anyhow::{Context, Result, ensure};
use ballast_primitives::{Amount, BlockHash, Lock, LockHash, Registered, Secret, Secrets};
use ballast_protocol::{Call, Key, Unsettled};
use codec::{Decode, Encode};
use sp_core::{Bytes, storage::StorageChangeSet};
use std::collections::BTreeMap;
use subxt::rpcs::rpc_params;

/// After how many blocks in vain a tip is offered, and doubled.
const PATIENCE_BLOCKS: u32 = 5;
const MAX_DOUBLINGS: u32 = 10;

/// What to offer beside `fee` for a registration that has waited for so many `blocks`.
///
/// Whoever keeps it out of the blocks until the expiry voids a payment. With a tip, that takes
/// outbidding it for all the room in each block. It never takes more than half of what is `spare`.
pub fn registration_tip(fee: Amount, blocks: u32, spare: Amount) -> Amount {
    let Some(doublings) = (blocks / PATIENCE_BLOCKS).checked_sub(1) else { return Amount::ZERO };
    let tip = fee.units().saturating_mul(1 << doublings.min(MAX_DOUBLINGS));
    Amount::capped(tip.min(spare.units() / 2))
}

impl Chain {
    /// A lock that the node does not answer for is left out, and so stays undecided.
    pub(super) async fn registry(
        &self,
        locks: &[LockHash],
        at: Option<BlockHash>,
    ) -> Result<Vec<(LockHash, Option<Registered>)>> {
        let mut registry = Vec::new();
        for batch in locks.chunks(MAX_QUERY) {
            let keys: Vec<_> =
                batch.iter().map(|lock| key("Rebalancing", "Registry", &lock.0)).collect();
            let sets: Vec<StorageChangeSet<BlockHash>> =
                self.rpc.request("state_queryStorageAt", rpc_params![keys, at]).await?;
            for (key, value) in sets.into_iter().flat_map(|set| set.changes) {
                let lock = key.0.last_chunk().context("the node gave a key that is too short")?;
                let kept = value.map(|value| Registered::decode(&mut &value.0[..])).transpose()?;
                registry.push((LockHash(*lock), kept));
            }
        }
        Ok(registry)
    }

    /// Those of `locks` that a forced close would count now.
    pub(super) async fn paid_at_worst(&self, locks: &[Lock]) -> Result<Vec<Lock>> {
        let block = self.stored(key("System", "Number", &[]), None).await?.unwrap_or_default();
        let hashes: Vec<_> = locks.iter().map(|lock| lock.hash).collect();
        let registry: BTreeMap<_, _> = self.registry(&hashes, None).await?.into_iter().collect();
        let counts = |lock: &&Lock| {
            let registered = registry.get(&lock.hash).copied().flatten();
            lock.is_paid_at_worst(registered.map(|registered| registered.block), block)
        };
        Ok(locks.iter().filter(counts).copied().collect())
    }

    pub(crate) async fn has_registry(&self) -> Result<bool> {
        self.has_call("register").await
    }

    /// Whether the pallet of the last finalized block takes this call.
    pub(crate) async fn has_call(&self, name: &str) -> Result<bool> {
        let block = self.client.at_current_block().await?;
        let pallet = block.metadata_ref().pallet_by_name("Rebalancing");
        Ok(pallet.is_some_and(|pallet| pallet.call_variant_by_name(name).is_some()))
    }

    /// What it costs to register the secrets of one payment.
    pub(crate) async fn registration_fee(&self, key: &Key) -> Result<Amount> {
        let secrets = Secrets { payer: Secret::default(), payee: Secret::default() };
        self.fee(key, &Call::Register(vec![secrets])).await
    }

    /// Sends those of `overdue` that the best block lacks and `key` can pay for. Each comes with how
    /// many blocks it has waited, and the longest wait of those that are lacking is returned. No tip
    /// takes the fees of the `covered` payments, whose receipts were given for those tokens.
    ///
    /// With a tip it takes the place of what the account has in the pool, an earlier try above all.
    pub(crate) async fn register(
        &self,
        key: &Key,
        mut overdue: Vec<(Unsettled, u32)>,
        covered: usize,
    ) -> Result<Option<u32>> {
        let me = key.account();
        // If an earlier try gets into a block from here on, this nonce is stale and costs nothing.
        let nonce = self.nonce_in_block(&me).await?;
        let locks: Vec<_> = overdue.iter().map(|(it, _)| it.secrets.hash()).collect();
        let registry = self.registry(&locks, None).await?;
        overdue.retain(|(it, _)| registry.contains(&(it.secrets.hash(), None)));
        let Some(waited) = overdue.iter().map(|(_, waited)| *waited).max() else { return Ok(None) };
        let mut overdue: Vec<_> = overdue.into_iter().map(|(unsettled, _)| unsettled).collect();

        let each = self.registration_fee(key).await?.units().max(1);
        let spendable = self.spendable(&me).await?.units();
        let affordable = usize::try_from(spendable / each).unwrap_or(usize::MAX);
        ensure!(affordable > 0, "the account has too few tokens for the fee");
        overdue.sort_by_key(|it| it.expiry);
        overdue.truncate(affordable);
        let spare = Amount::capped(spendable.saturating_sub(each.saturating_mul(covered as u128)));
        let call = Call::register(overdue).context("there is nothing to register")?;
        let tip = registration_tip(self.fee(key, &call).await?, waited, spare);

        let _turn = self.turn.lock().await;
        if !tip.is_zero() || self.next_nonce(&me).await? == nonce {
            let extrinsic = self.sign(key, "Rebalancing", &call.encode(), Some(nonce), tip).await?;
            self.rpc
                .request::<BlockHash>("author_submitExtrinsic", rpc_params![Bytes(extrinsic)])
                .await?;
        }
        Ok(Some(waited))
    }
}

#[test]
fn a_tip_doubles_while_a_registration_waits_up_to_a_bound_and_half_of_what_is_spare() {
    let tip = |blocks, spare| registration_tip(Amount::whole(1), blocks, Amount::whole(spare));
    assert_eq!(
        [4, 5, 10, 15, u32::MAX].map(|blocks| tip(blocks, 9999)),
        [0, 1, 2, 4, 1024].map(Amount::whole)
    );
    assert_eq!(tip(u32::MAX, 6), Amount::whole(3));
}
