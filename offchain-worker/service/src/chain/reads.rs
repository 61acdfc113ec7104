//! Reads the chain's state.
//!
//! What the runtime API of version 1 does not give is read from storage, so that a peer works under
//! any runtime, and a runtime need not implement anything new.

use super::{Chain, is_unknown_method};
use crate::node_api::{Head, Status};
use anyhow::{Context, Result};
use ballast_primitives::{
    AccountId, BlockHash, BlockNumber, ChainView, Closing, Closure, LinkId, RequestId,
};
use ballast_protocol::{KnownSteps, Reading, Sight, Watched};
use codec::{Decode, Encode};
use sp_core::Bytes;
use sp_crypto_hashing::{blake2_128, twox_128};
use subxt::rpcs::rpc_params;

/// The most requests, and links, that the runtime answers for at once.
pub(super) const MAX_QUERY: usize = 1024;

/// The most keys that a node lists at once.
pub(crate) const BARRED_PAGE: usize = 1000;

/// The pallet's, where the chain has stored none.
const DEFAULT_CHALLENGE_PERIOD: BlockNumber = 86_400;

/// The storage key of a pallet's item, and of its entry `hashed` if it is a map.
pub(super) fn key(pallet: &str, item: &str, hashed: &[u8]) -> Bytes {
    Bytes([&twox_128(pallet.as_bytes())[..], &twox_128(item.as_bytes()), hashed].concat())
}

/// An account as the key of a map.
pub(super) fn hashed(account: &AccountId) -> Vec<u8> {
    [&blake2_128(account.as_ref())[..], account.as_ref()].concat()
}

/// With no `at`, each of these reads the best block.
impl Chain {
    pub(super) async fn runtime<T: Decode>(
        &self,
        function: &str,
        arguments: impl Encode,
        at: Option<BlockHash>,
    ) -> Result<T> {
        let parameters = rpc_params![function, Bytes(arguments.encode()), at];
        let result: Bytes = self.rpc.request("state_call", parameters).await?;
        Ok(T::decode(&mut &result[..])?)
    }

    pub(super) async fn stored<T: Decode>(
        &self,
        key: Bytes,
        at: Option<BlockHash>,
    ) -> Result<Option<T>> {
        let value: Option<Bytes> =
            self.rpc.request("state_getStorage", rpc_params![key, at]).await?;
        Ok(value.map(|value| T::decode(&mut &value[..])).transpose()?)
    }

    /// When a block was made. The genesis has no time.
    pub(crate) async fn time_ms(&self, at: Option<BlockHash>) -> Result<Option<u64>> {
        self.stored(key("Timestamp", "Now", &[]), at).await
    }
}

impl Chain {
    pub(crate) async fn finalized_head(&self) -> Result<BlockHash> {
        Ok(self.rpc.request("chain_getFinalizedHead", rpc_params![]).await?)
    }

    /// None from a node of release 1.
    pub(crate) async fn head(&self) -> Result<Option<Head>> {
        match self.rpc.request("rebalancing_head", rpc_params![]).await {
            Err(error) if is_unknown_method(&error) => Ok(None),
            head => Ok(Some(head?)),
        }
    }

    pub(crate) async fn challenge_period(&self) -> Result<BlockNumber> {
        let stored = self.stored(key("Rebalancing", "ChallengePeriod", &[]), None).await?;
        Ok(stored.unwrap_or(DEFAULT_CHALLENGE_PERIOD))
    }

    /// The next [`BARRED_PAGE`] barred accounts, in the order of their storage keys.
    pub(crate) async fn barred(
        &self,
        after: Option<&AccountId>,
        at: BlockHash,
    ) -> Result<Vec<AccountId>> {
        let after = after.map(|account| key("Rebalancing", "Barred", &hashed(account)));
        let parameters = rpc_params![key("Rebalancing", "Barred", &[]), BARRED_PAGE, after, at];
        let keys: Vec<Bytes> = self.rpc.request("state_getKeysPaged", parameters).await?;
        Ok(keys.iter().filter_map(|key| key.last_chunk().copied().map(AccountId::new)).collect())
    }

    /// Whether a forced close of the link is under way in the best block.
    pub(crate) async fn is_closing(&self, link: LinkId) -> Result<bool> {
        let closing: Option<Closing> =
            self.stored(key("Rebalancing", "Closings", &link.0), None).await?;
        Ok(closing.is_some())
    }

    pub async fn status(&self, request: RequestId) -> Result<Status> {
        Ok(self.rpc.request("rebalancing_requestStatus", rpc_params![request]).await?)
    }

    /// The requests and links as of the last finalized block.
    pub async fn observe(&self, requests: &[RequestId], links: &[LinkId]) -> Result<ChainView> {
        self.observe_at(self.finalized_head().await?, requests, links).await
    }

    async fn observe_at(
        &self,
        at: BlockHash,
        requests: &[RequestId],
        links: &[LinkId],
    ) -> Result<ChainView> {
        let mut requests = requests.chunks(MAX_QUERY);
        let mut links = links.chunks(MAX_QUERY);
        let mut view = ChainView::default();
        for _ in 0..requests.len().max(links.len()).max(1) {
            let query = (requests.next().unwrap_or_default(), links.next().unwrap_or_default());
            let part: ChainView = self.runtime("RebalancingApi_observe", query, Some(at)).await?;
            view.block = part.block;
            view.requests.extend(part.requests);
            view.links.extend(part.links);
        }
        Ok(view)
    }

    /// What a peer whose time is `reading` is shown of the last finalized block.
    pub async fn sight(&self, watched: &Watched, reading: Reading) -> Result<Sight> {
        self.sight_at(self.finalized_head().await?, watched, reading).await
    }

    pub(crate) async fn sight_at(
        &self,
        at: BlockHash,
        watched: &Watched,
        reading: Reading,
    ) -> Result<Sight> {
        let view = self.observe_at(at, &watched.requests, &watched.links).await?;
        let mut forced = Vec::new();
        for (link, status) in &view.links {
            if status.closed == Some(Closure::Forced) {
                let record = self.stored(key("Rebalancing", "ForcedCloses", &link.0), Some(at));
                forced.extend(record.await?.map(|record| (*link, record)));
            }
        }
        let mut contracts = Vec::new();
        for link in &watched.contracts {
            let contract = self.stored(key("Rebalancing", "Contracts", &link.0), Some(at));
            contracts.extend(contract.await.context("cannot read a contract")?);
        }
        let mut steps = Vec::new();
        for (link, status) in &view.links {
            let is_posted = status.closing.is_some() || status.closed == Some(Closure::Forced);
            if is_posted || status.proven.is_some() {
                steps.push((*link, self.known_steps(*link, at).await?));
            }
        }
        let registry = self.registry(&watched.locks, Some(at)).await?;
        Ok(Sight { view, reading, forced, contracts, steps, registry })
    }

    async fn known_steps(&self, link: LinkId, at: BlockHash) -> Result<KnownSteps> {
        let step = |item| self.stored::<u32>(key("Rebalancing", item, &link.0), Some(at));
        let posted = step("PostedSteps").await?.unwrap_or_default();
        let proven = step("ProvenSteps").await?.unwrap_or_default();
        Ok(KnownSteps { posted, proven })
    }
}
