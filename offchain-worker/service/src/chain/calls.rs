//! Signs and submits transactions.

use super::Chain;
use crate::node_api::{Code, Status};
use anyhow::{Context, Result, anyhow, bail};
use ballast_primitives::{AccountId, Amount, RequestId, Settlement, Signed};
use ballast_protocol::{Call, Key};
use codec::{Compact, Decode, Encode};
use sp_core::Bytes;
use std::time::Duration;
use subxt::{
    PolkadotConfig, config::DefaultExtrinsicParamsBuilder, error::TransactionEventsError,
    extrinsics::ExtrinsicEvents, rpcs::rpc_params,
};

/// How long a transaction stays valid.
pub(super) const MORTAL_BLOCKS: u32 = 128;

/// How long to wait for a transaction to be final.
const FINALITY_TIMEOUT: Duration = Duration::from_secs(60);

/// How often one call is submitted before its failure counts.
const SUBMISSIONS: usize = 4;

/// The node's own words, if it refused a call with `code`.
fn refusal(error: &subxt::rpcs::Error, code: Code) -> Option<String> {
    match error {
        subxt::rpcs::Error::User(error) if error.code == code as i32 => Some(error.message.clone()),
        _ => None,
    }
}

/// `transfer_keep_alive`, to `MultiAddress::Id`.
///
/// An account that is emptied for good forgets its nonce. If it got tokens again within
/// [`MORTAL_BLOCKS`], anybody could replay what it has sent.
pub(super) fn transfer_call(to: &AccountId, amount: Amount) -> Vec<u8> {
    (3u8, 0u8, to, Compact(amount.units())).encode()
}

impl Chain {
    /// `call` is without the pallet's index. With no `nonce` it gets the account's next.
    pub(super) async fn sign(
        &self,
        key: &Key,
        pallet: &str,
        call: &[u8],
        nonce: Option<u32>,
        tip: Amount,
    ) -> Result<Vec<u8>> {
        let (block, account) = (self.client.at_current_block().await?, key.account());
        let pallet = block
            .metadata_ref()
            .pallet_by_name(pallet)
            .with_context(|| format!("the chain has no pallet {pallet}"))?;
        let call =
            block.transactions().from_call_data_bytes(&[&[pallet.call_index()], call].concat())?;
        let nonce: u32 = match nonce {
            Some(nonce) => nonce,
            None => self.next_nonce(&account).await?,
        };
        let parameters = DefaultExtrinsicParamsBuilder::<PolkadotConfig>::new()
            .nonce(nonce.into())
            .mortal(MORTAL_BLOCKS.into())
            .tip(tip.units())
            .build();
        let account = subxt::utils::AccountId32(account.into());
        let mut transaction =
            block.transactions().create_v4_signable(&call, &account, parameters).await?;
        let signature =
            Decode::decode(&mut &key.sign(&transaction.signer_payload()?).encode()[..])?;
        Ok(transaction.sign_with_account_and_signature(&account, &signature)?.into_encoded())
    }

    pub async fn next_nonce(&self, account: &AccountId) -> Result<u32> {
        Ok(self.rpc.request("system_accountNextIndex", rpc_params![account]).await?)
    }

    /// A signed extrinsic for `call`. With no `nonce` it gets the account's next.
    pub async fn extrinsic(&self, key: &Key, call: &Call, nonce: Option<u32>) -> Result<Bytes> {
        self.sign(key, "Rebalancing", &call.encode(), nonce, Amount::ZERO).await.map(Bytes)
    }

    pub async fn fee(&self, key: &Key, call: &Call) -> Result<Amount> {
        self.fee_of(self.extrinsic(key, call, None).await?).await
    }

    pub(super) async fn fee_of(&self, extrinsic: Bytes) -> Result<Amount> {
        let info: serde_json::Value =
            self.rpc.request("payment_queryInfo", rpc_params![extrinsic]).await?;
        let fee = info["partialFee"]
            .as_str()
            .and_then(|fee| fee.parse().ok())
            .context("the node gave no fee")?;
        Ok(Amount::capped(fee))
    }

    /// Any other reason to refuse it, the node gives.
    async fn shortage_to_submit(
        &self,
        key: &Key,
        settlement: &Settlement,
    ) -> Result<Option<String>> {
        let Ok(cost) = self.try_price(key, settlement).await? else { return Ok(None) };
        self.shortage_for(&cost, &settlement.requestor, Some(&key.account())).await
    }

    /// Submits a settlement, unless somebody has, and reports each status up to the final one.
    /// An error means that the node is out of reach, and says nothing of the settlement.
    pub async fn settle(
        &self,
        key: &Key,
        settlement: &Signed<Settlement>,
        mut report: impl FnMut(&Status),
    ) -> Result<Status> {
        let (request, call) = (settlement.body.request(), Call::Settle(settlement.clone()));
        let mut status = self.status(request).await?;
        for _ in 0..SUBMISSIONS {
            if matches!(status, Status::Unknown | Status::Failed { .. }) {
                if let Some(reason) = self.shortage_to_submit(key, &settlement.body).await? {
                    return Ok(Status::Failed { reason });
                }
                let _turn = self.turn.lock().await;
                let extrinsic = self.extrinsic(key, &call, None).await?;
                if let Err(error) = self
                    .rpc
                    .request::<RequestId>("rebalancing_submitSettlement", rpc_params![extrinsic])
                    .await
                {
                    match (refusal(&error, Code::WouldFail), refusal(&error, Code::PoolRefused)) {
                        (Some(reason), _) if reason.starts_with("RequestUsed") => {}
                        (Some(reason), _) => return Ok(Status::Failed { reason }),
                        (_, Some(reason)) => {
                            status = Status::Failed { reason };
                            tokio::time::sleep(Duration::from_millis(300)).await;
                            continue;
                        }
                        _ => return Err(error.into()),
                    }
                }
            }
            let mut updates = self
                .rpc
                .subscribe::<Status>(
                    "rebalancing_subscribeRequest",
                    rpc_params![request],
                    "rebalancing_unsubscribeRequest",
                )
                .await?;
            loop {
                status = tokio::time::timeout(FINALITY_TIMEOUT, updates.next())
                    .await?
                    .context("the node hung up")??;
                report(&status);
                match status {
                    Status::Finalized(_) => return Ok(status),
                    Status::Unknown | Status::Failed { .. } => break,
                    Status::Pending | Status::Included(_) => {}
                }
            }
        }
        if status.is_final() { Ok(status) } else { bail!("the node keeps losing the settlement") }
    }

    /// Returns when `call` has succeeded in a finalized block.
    pub async fn submit(&self, key: &Key, call: &Call) -> Result<()> {
        self.dispatch(key, "Rebalancing", &call.encode()).await
    }

    /// Sends tokens, and returns when that is final.
    pub async fn transfer(&self, key: &Key, to: &AccountId, amount: Amount) -> Result<()> {
        self.dispatch(key, "Balances", &transfer_call(to, amount)).await
    }

    /// Sends any call, as its pallet encodes it, and returns when it has succeeded and is final.
    pub async fn dispatch(&self, key: &Key, pallet: &str, call: &[u8]) -> Result<()> {
        self.send(key, pallet, call, || {}).await?.map_err(|reason| anyhow!(reason))
    }

    /// The inner error is the chain's word, in a finalized block. After the outer one the call may
    /// still take effect.
    pub(super) async fn send(
        &self,
        key: &Key,
        pallet: &str,
        call: &[u8],
        on_sent: impl FnOnce(),
    ) -> Result<Result<(), String>> {
        Ok(self.send_for_events(key, pallet, call, on_sent).await?.map(drop))
    }

    pub(super) async fn send_for_events(
        &self,
        key: &Key,
        pallet: &str,
        call: &[u8],
        on_sent: impl FnOnce(),
    ) -> Result<Result<ExtrinsicEvents<PolkadotConfig>, String>> {
        let turn = self.turn.lock().await;
        let extrinsic = self.sign(key, pallet, call, None, Amount::ZERO).await?;
        let progress =
            self.client.transactions().await?.from_bytes(extrinsic).submit_and_watch().await?;
        drop(turn);
        on_sent();
        let in_block = tokio::time::timeout(FINALITY_TIMEOUT, progress.wait_for_finalized());
        let in_block = in_block.await.context("the transaction is not final yet")??;
        match in_block.wait_for_success().await {
            Ok(events) => Ok(Ok(events)),
            Err(TransactionEventsError::ExtrinsicFailed(reason)) => Ok(Err(reason.to_string())),
            Err(error) => Err(error.into()),
        }
    }
}
