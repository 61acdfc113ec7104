//! A connection to a node.

use crate::node_api::{Code, Status};
use anyhow::{Context, Result, anyhow, bail};
use ballast_primitives::*;
use ballast_protocol::{Call, Key};
use codec::{Compact, Decode, Encode};
use serde::Serialize;
use sp_core::Bytes;
use std::{sync::Arc, time::Duration};
use subxt::{
    OnlineClient, PolkadotConfig,
    backend::LegacyBackend,
    config::DefaultExtrinsicParamsBuilder,
    rpcs::{RpcClient, rpc_params},
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);

/// How long a transaction stays valid.
const MORTAL_BLOCKS: u64 = 128;

/// How long to wait for a transaction to be final.
const FINALITY_TIMEOUT: Duration = Duration::from_secs(180);

/// How often one call is submitted before its failure counts.
const SUBMISSIONS: usize = 4;

/// The most requests, and links, that the runtime answers for at once.
const MAX_QUERY: usize = 1024;

/// What a settlement costs its requestor on the chain.
#[derive(Clone, Debug, Serialize)]
pub struct Cost {
    pub chain_fee: Amount,
    /// Returned when the contracts close.
    pub deposit: Amount,
    pub skipped: Vec<Skip>,
}

#[derive(Clone)]
pub struct Chain {
    rpc: RpcClient,
    client: OnlineClient<PolkadotConfig>,
    /// Held from reading a nonce until the pool has the transaction, so that no two get one nonce.
    turn: Arc<tokio::sync::Mutex<()>>,
}

/// The node's own words, if it refused a call with `code`.
fn refusal(error: &subxt::rpcs::Error, code: Code) -> Option<String> {
    match error {
        subxt::rpcs::Error::User(error) if error.code == code as i32 => Some(error.message.clone()),
        _ => None,
    }
}

impl Chain {
    pub async fn connect(url: &str) -> Result<Self> {
        let connect = async {
            let rpc = RpcClient::from_insecure_url(url.replacen(
                "http",
                "ws",
                usize::from(url.starts_with("http")),
            ))
            .await?;
            let client =
                OnlineClient::from_backend(Arc::new(LegacyBackend::builder().build(rpc.clone())))
                    .await?;
            anyhow::Ok(Self { rpc, client, turn: Arc::default() })
        };
        let chain =
            tokio::time::timeout(CONNECT_TIMEOUT, connect).await.map_err(Into::into).flatten();
        chain.map_err(|error| anyhow!("cannot reach a node at {url}: {}", error.root_cause()))
    }

    pub fn genesis(&self) -> BlockHash {
        self.client.genesis_hash().0.into()
    }

    pub async fn is_for_development(&self) -> Result<bool> {
        let kind: serde_json::Value = self.rpc.request("system_chainType", rpc_params![]).await?;
        Ok(kind == "Development" || kind == "Local")
    }

    pub async fn block_hash(&self, number: BlockNumber) -> Result<Option<BlockHash>> {
        Ok(self.rpc.request("chain_getBlockHash", rpc_params![number]).await?)
    }

    /// Fires for each block that is finalized.
    pub(crate) async fn finality(
        &self,
    ) -> Result<impl futures::Stream<Item = Result<serde_json::Value, subxt::rpcs::Error>> + use<>>
    {
        Ok(self
            .rpc
            .subscribe(
                "chain_subscribeFinalizedHeads",
                rpc_params![],
                "chain_unsubscribeFinalizedHeads",
            )
            .await?)
    }

    async fn runtime<T: Decode>(
        &self,
        function: &str,
        arguments: impl Encode,
        at: Option<BlockHash>,
    ) -> Result<T> {
        let result: Bytes = self
            .rpc
            .request("state_call", rpc_params![function, Bytes(arguments.encode()), at])
            .await?;
        Ok(T::decode(&mut &result[..])?)
    }

    /// The requests and links as of the last finalized block.
    pub async fn observe(&self, requests: &[RequestId], links: &[LinkId]) -> Result<ChainView> {
        let at = self.rpc.request("chain_getFinalizedHead", rpc_params![]).await?;
        let (mut requests, mut links) = (requests.chunks(MAX_QUERY), links.chunks(MAX_QUERY));
        let mut view = ChainView { block: 0, requests: Vec::new(), links: Vec::new() };
        for _ in 0..requests.len().max(links.len()).max(1) {
            let query = (requests.next().unwrap_or_default(), links.next().unwrap_or_default());
            let part: ChainView = self.runtime("RebalancingApi_observe", query, at).await?;
            view.block = part.block;
            view.requests.extend(part.requests);
            view.links.extend(part.links);
        }
        Ok(view)
    }

    /// Hands the node's watchtower a state to defend.
    pub(crate) async fn watch(&self, state: &CoSigned) -> Result<u32> {
        Ok(self.rpc.request("rebalancing_watch", rpc_params![state]).await?)
    }

    /// `call` is without the pallet's index. With no `nonce` it gets the account's next.
    async fn sign(
        &self,
        key: &Key,
        pallet: &str,
        call: &[u8],
        nonce: Option<u32>,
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
            .mortal(MORTAL_BLOCKS)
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
        self.sign(key, "Rebalancing", &call.encode(), nonce).await.map(Bytes)
    }

    /// Prices a settlement that its requestor has not signed, or says why it would fail.
    pub async fn price(&self, key: &Key, settlement: &Settlement) -> Result<Cost> {
        let preview: Result<Preview, String> =
            self.runtime("RebalancingApi_dry_run", (settlement, None::<Signature>), None).await?;
        let Preview { deposit, skipped } =
            preview.map_err(|reason| anyhow!("the chain would refuse it: {reason}"))?;
        let blank =
            Signed { body: settlement.clone(), signature: Signature::Sr25519(Default::default()) };
        Ok(Cost { chain_fee: self.fee(key, &Call::Settle(blank)).await?, deposit, skipped })
    }

    pub async fn fee(&self, key: &Key, call: &Call) -> Result<Amount> {
        let extrinsic = self.extrinsic(key, call, None).await?;

        let info: serde_json::Value =
            self.rpc.request("payment_queryInfo", rpc_params![extrinsic]).await?;
        let fee = info["partialFee"]
            .as_str()
            .and_then(|fee| fee.parse().ok())
            .context("the node gave no fee")?;
        Ok(Amount::capped(fee))
    }

    pub async fn status(&self, request: RequestId) -> Result<Status> {
        Ok(self.rpc.request("rebalancing_requestStatus", rpc_params![request]).await?)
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
        // `transfer_keep_alive`, to `MultiAddress::Id`.
        self.dispatch(key, "Balances", &(3u8, 0u8, to, Compact(amount.units())).encode()).await
    }

    /// Sends any call, as its pallet encodes it, and returns when it has succeeded and is final.
    pub async fn dispatch(&self, key: &Key, pallet: &str, call: &[u8]) -> Result<()> {
        let turn = self.turn.lock().await;
        let extrinsic = self.sign(key, pallet, call, None).await?;
        let progress =
            self.client.transactions().await?.from_bytes(extrinsic).submit_and_watch().await?;
        drop(turn);
        tokio::time::timeout(FINALITY_TIMEOUT, progress.wait_for_finalized_success())
            .await
            .context("the transaction is not final yet")??;
        Ok(())
    }
}
