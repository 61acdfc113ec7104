//! A connection to a node.

mod bounded;
mod calls;
mod free;
mod funds;
mod governance;
mod paid;
mod pulse;
mod reads;
mod registry;
mod tokens;

pub use {funds::Cost, governance::Ballot, pulse::Pulse, registry::registration_tip};
pub(crate) use {paid::Unpaid, reads::BARRED_PAGE, tokens::Transfer};

use crate::node_api::Guard;
use anyhow::{Result, anyhow};
use ballast_primitives::{
    AccountId, BlockHash, BlockNumber, CoSignedStep, Digest, Signed, StateNumber, Statement,
};
use ballast_protocol::Key;
use bounded::Bounded;
use futures::{Stream, StreamExt};
use jsonrpsee::types::error::METHOD_NOT_FOUND_CODE;
use serde_json::Value;
use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};
use subxt::{
    OnlineClient, PolkadotConfig,
    backend::LegacyBackend,
    rpcs::{RpcClient, rpc_params},
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);

fn is_unknown_method(error: &subxt::rpcs::Error) -> bool {
    matches!(error, subxt::rpcs::Error::User(error) if error.code == METHOD_NOT_FOUND_CODE)
}

/// With the remedy for the two refusals that a node gives no reason for.
fn why_unreached(error: &anyhow::Error) -> String {
    let cause = error.root_cause().to_string();
    match cause.rsplit_once("status code: ") {
        Some((_, "403")) => "it refuses callers that use this host name (HTTP 403); its operator lets members in with --share".into(),
        Some((_, "429")) => "it has as many connections as it allows (HTTP 429); its operator gets more with --share-connections or --rpc-max-connections".into(),
        _ => cause.replace("RPC error: client error: ", ""),
    }
}

#[derive(Clone)]
pub struct Chain {
    rpc: RpcClient,
    client: OnlineClient<PolkadotConfig>,
    /// Held from reading a nonce until the pool has the transaction, so that no two get one nonce.
    turn: Arc<tokio::sync::Mutex<()>>,
    /// Held from checking a call's funds until the pool has it.
    paying: Arc<tokio::sync::Mutex<()>>,
    /// Of whose settlement, and from when.
    last_price: Arc<Mutex<Option<(Digest, Instant, Cost)>>>,
}

impl Chain {
    pub async fn connect(url: &str) -> Result<Self> {
        let connect = async {
            let socket_url = url.replacen("http", "ws", usize::from(url.starts_with("http")));
            let rpc = RpcClient::from_insecure_url(socket_url).await?;
            let rpc = RpcClient::new(Bounded { rpc, url: url.into() });
            let backend = LegacyBackend::builder().build(rpc.clone());
            let client = OnlineClient::from_backend(Arc::new(backend)).await?;
            anyhow::Ok(Self {
                rpc,
                client,
                turn: Arc::default(),
                paying: Arc::default(),
                last_price: Arc::default(),
            })
        };
        match tokio::time::timeout(CONNECT_TIMEOUT, connect).await {
            Ok(Ok(chain)) => Ok(chain),
            Ok(Err(error)) => {
                Err(anyhow!("cannot reach a node at {url}: {}", why_unreached(&error)))
            }
            Err(_) => Err(anyhow!(
                "cannot reach a node at {url}: it did not answer in {} s",
                CONNECT_TIMEOUT.as_secs()
            )),
        }
    }

    pub fn genesis(&self) -> BlockHash {
        self.client.genesis_hash().0.into()
    }

    pub async fn is_for_development(&self) -> Result<bool> {
        let kind: Value = self.rpc.request("system_chainType", rpc_params![]).await?;
        Ok(kind == "Development" || kind == "Local")
    }

    /// Whether the node is still fetching old blocks.
    pub(crate) async fn is_syncing(&self) -> Result<bool> {
        let health: Value = self.rpc.request("system_health", rpc_params![]).await?;
        Ok(health["isSyncing"] == true)
    }

    pub async fn block_hash(&self, number: BlockNumber) -> Result<Option<BlockHash>> {
        Ok(self.rpc.request("chain_getBlockHash", rpc_params![number]).await?)
    }

    /// Fires once at the start, and then for each block that is finalized.
    pub(crate) async fn finalized_heads(&self) -> Result<impl Stream<Item = ()> + use<>> {
        self.heads("chain_subscribeFinalizedHeads", "chain_unsubscribeFinalizedHeads").await
    }

    /// Fires for each new best block.
    pub(crate) async fn new_heads(&self) -> Result<impl Stream<Item = ()> + use<>> {
        // The first is the block that the node has already, which may be of any age.
        Ok(self.heads("chain_subscribeNewHeads", "chain_unsubscribeNewHeads").await?.skip(1))
    }

    /// Ends when the node hangs up. Heads that have piled up fire once.
    async fn heads(&self, start: &str, stop: &str) -> Result<impl Stream<Item = ()> + use<>> {
        let heads = self.rpc.subscribe::<Value>(start, rpc_params![], stop).await?;
        let heads = heads.take_while(|head| std::future::ready(head.is_ok()));
        Ok(heads.ready_chunks(1024).map(drop))
    }

    /// Hands the node's watchtower a state to defend. Returns the number of the one that it holds.
    pub(crate) async fn watch(&self, newest: &CoSignedStep) -> Result<StateNumber> {
        match self.rpc.request("rebalancing_watchStep", rpc_params![newest]).await {
            // The node is that of release 1, and so holds no step.
            Err(error) if is_unknown_method(&error) && newest.step == 0 => {}
            held => return Ok(held?),
        }
        let sequence = self.rpc.request("rebalancing_watch", rpc_params![&newest.state]).await?;
        Ok(StateNumber::plain(sequence))
    }

    /// Why the watchtower would take no state of `lender`, if it would not.
    pub async fn unwatched(&self, lender: &AccountId) -> Result<Option<String>> {
        match self.rpc.request::<bool>("rebalancing_watchesFor", rpc_params![lender]).await {
            Ok(_) => Ok(None),
            Err(error) if is_unknown_method(&error) => {
                Ok(Some("the node is too old to say".into()))
            }
            Err(subxt::rpcs::Error::User(refusal)) => Ok(Some(refusal.message)),
            Err(error) => Err(error.into()),
        }
    }

    /// Hands it secrets to register, or takes them back. Returns for how many more it has room.
    pub(crate) async fn guard(&self, key: &Key, body: Guard) -> Result<u32> {
        let signed = Signed { signature: key.sign_digest(body.digest(&self.genesis())), body };
        Ok(self.rpc.request("rebalancing_guard", rpc_params![signed]).await?)
    }
}
