//! The `rebalancing_*` methods. `docs/rpc.md` describes them.

use crate::{
    guard::Guard,
    head::LastHead,
    members::Members,
    stack::{Client, Pool},
    tokens::Tokens,
    tracker::{Tracker, settlement_in},
    watchtower::{Rank, Watchtower},
};
use ballast_books::TokenPage;
use ballast_primitives::{
    AccountId, Amount, BlockHash, BlockNumber, CoSigned, CoSignedStep, Contract, LinkId, RequestId,
    Signed, StateNumber,
};

use ballast_service::node_api::{
    self, Check, Code, Cursor, Head, MAX_PAGE, NodeApiServer, Page, Status,
};
use codec::Decode;
use futures::StreamExt;
use jsonrpsee::{
    Extensions, PendingSubscriptionSink, RpcModule, SubscriptionMessage,
    core::{RegisterMethodError, RpcResult, SubscriptionResult, async_trait},
};
use pallet_rebalancing::RebalancingApi;
use pallet_transaction_payment_rpc::{
    TransactionPayment, TransactionPaymentApiServer, TransactionPaymentRuntimeApi,
};
use sc_service::SpawnTaskHandle;
use sc_transaction_pool_api::{TransactionPool, TransactionSource, TransactionStatus};
use sp_api::{Core, ProvideRuntimeApi};
use sp_blockchain::HeaderBackend;
use sp_core::Bytes;
use sp_runtime::{OpaqueExtrinsic, traits::Header};
use std::{sync::Arc, time::Duration};
use substrate_frame_rpc_system::{System, SystemApiServer};

#[derive(Clone)]
pub struct Rpc {
    client: Arc<Client>,
    pool: Arc<Pool>,
    tracker: Arc<Tracker>,
    watchtower: Option<Arc<Watchtower>>,
    guard: Option<Arc<Guard>>,
    members: Members,
    tasks: SpawnTaskHandle,
    head: Arc<LastHead>,
}

impl Rpc {
    pub fn new(
        client: Arc<Client>,
        pool: Arc<Pool>,
        tracker: Arc<Tracker>,
        watchtower: Option<Watchtower>,
        guard: Option<Arc<Guard>>,
        members: Members,
        tasks: SpawnTaskHandle,
    ) -> Self {
        let watchtower = watchtower.map(Arc::new);
        Self { client, pool, tracker, watchtower, guard, members, tasks, head: Arc::default() }
    }

    /// These methods, and those that standard wallets need for nonces and fees.
    pub fn module(self) -> Result<RpcModule<()>, RegisterMethodError> {
        let mut module = RpcModule::new(());
        module.merge(System::new(self.client.clone(), self.pool.clone()).into_rpc())?;
        module.merge(TransactionPayment::new(self.client.clone()).into_rpc())?;
        module.merge(self.into_rpc())?;
        Ok(module)
    }

    fn dry_run(&self, bytes: &[u8]) -> RpcResult<(OpaqueExtrinsic, Check)> {
        let settlement = settlement_in(bytes).map_err(Code::NotASettlement.error())?;
        let extrinsic =
            OpaqueExtrinsic::decode(&mut &*bytes).map_err(Code::NotASettlement.error())?;
        let (api, chain) = (self.client.runtime_api(), self.client.info());
        if chain.best_number == 0 {
            // The state learns its own genesis hash, which signatures cover, in block 1.
            let zero = BlockHash::zero();
            let first = Header::new(1, zero, zero, chain.genesis_hash, Default::default());
            api.initialize_block(chain.best_hash, &first).map_err(Code::Internal.error())?;
        }
        let request_id = settlement.body.request();
        let preview = api
            .dry_run(chain.best_hash, settlement.body, Some(settlement.signature))
            .map_err(Code::Internal.error())?
            .map_err(Code::WouldFail.error())?;
        let cost = api.query_info(chain.best_hash, extrinsic.clone(), bytes.len() as u32);
        let fee = Amount::capped(cost.map_err(Code::Internal.error())?.partial_fee);
        Ok((
            extrinsic,
            Check { request_id, fee, deposit: preview.deposit, skipped: preview.skipped },
        ))
    }

    fn watchtower(&self) -> RpcResult<&Watchtower> {
        let off = "this node runs no watchtower; start it with --offchain-worker always";
        self.watchtower.as_deref().ok_or(off).map_err(Code::NoWatchtower.error())
    }

    fn block(&self, at: Option<BlockHash>) -> BlockHash {
        at.unwrap_or_else(|| self.client.info().finalized_hash)
    }
}

#[async_trait]
impl NodeApiServer for Rpc {
    fn check_settlement(&self, extrinsic: Bytes) -> RpcResult<Check> {
        self.dry_run(&extrinsic).map(|(_, check)| check)
    }

    async fn submit_settlement(&self, extrinsic: Bytes) -> RpcResult<RequestId> {
        let this = self.clone();
        let checked = tokio::task::spawn_blocking(move || this.dry_run(&extrinsic)).await;
        let (extrinsic, Check { request_id, .. }) = checked.map_err(Code::Internal.error())??;
        let best = self.client.info().best_hash;
        let progress = self.pool.submit_and_watch(best, TransactionSource::External, extrinsic);
        let mut progress = progress.await.map_err(Code::PoolRefused.error())?;

        let tracker = self.tracker.clone();
        tracker.entered_pool(request_id);
        self.tasks.spawn("settlement", None, async move {
            let mut failure = None;
            while let Some(step) = progress.next().await {
                failure = match step {
                    TransactionStatus::Invalid => {
                        Some("the transaction became invalid in the pool")
                    }
                    TransactionStatus::Dropped => {
                        Some("the pool was full, and dropped the transaction")
                    }
                    TransactionStatus::Usurped(_) => Some("another transaction took its nonce"),
                    _ => None,
                };
            }
            tracker.left_pool(request_id, failure);
        });
        Ok(request_id)
    }

    fn request_status(&self, request: RequestId) -> RpcResult<Status> {
        self.tracker.status(request).map_err(Code::Internal.error())
    }

    async fn subscribe_request(
        &self,
        pending: PendingSubscriptionSink,
        request: RequestId,
    ) -> SubscriptionResult {
        let (sink, mut changes, mut last) = (pending.accept().await?, self.tracker.changes(), None);
        loop {
            let tracker = self.tracker.clone();
            let status = tokio::task::spawn_blocking(move || tracker.status(request)).await??;
            if last.as_ref() != Some(&status) {
                sink.send(SubscriptionMessage::from_json(&status)?).await?;
            }
            if last.insert(status).is_final() {
                return Ok(());
            }
            // Having lagged counts as a change. So does time: a `settle` can hide in another call.
            let touched = async {
                while changes.recv().await.is_ok_and(|changed| !changed.contains(&request)) {}
            };
            tokio::select! {
                _ = tokio::time::timeout(Duration::from_secs(30), touched) => {}
                () = sink.closed() => return Ok(()),
            }
        }
    }

    fn contract(&self, link: LinkId, at: Option<BlockHash>) -> RpcResult<Option<Contract>> {
        self.client.runtime_api().contract(self.block(at), link).map_err(Code::UnknownBlock.error())
    }

    fn contracts_of(
        &self,
        account: AccountId,
        limit: Option<u32>,
        cursor: Option<Cursor>,
    ) -> RpcResult<Page> {
        let limit = limit.unwrap_or(100);
        if !(1..=MAX_PAGE).contains(&limit) {
            return Err(Code::BadParameter.error()(format!("limit must be 1 to {MAX_PAGE}")));
        }
        let at = self.block(cursor.map(|cursor| cursor.at));
        let after = cursor.and_then(|cursor| cursor.after);
        let contracts = self.client.runtime_api().contracts_of(at, account, after, limit + 1);
        let mut contracts = contracts.map_err(Code::UnknownBlock.error())?;
        let more = contracts.len() > limit as usize;
        contracts.truncate(limit as usize);
        let next = more.then(|| Cursor { at, after: contracts.last().map(|last| last.key.id()) });
        Ok(Page { at, contracts: contracts.into_iter().map(Into::into).collect(), next })
    }

    fn head(&self) -> RpcResult<Head> {
        self.head.get(&self.client).map_err(Code::Internal.error())
    }

    fn tokens(&self, account: AccountId, after: Option<BlockNumber>) -> RpcResult<TokenPage> {
        let page = Tokens(self.client.clone()).page(&account, after.unwrap_or_default());
        page.map_err(Code::UnknownBlock.error())
    }

    fn watch(&self, caller: &Extensions, state: CoSigned) -> RpcResult<u32> {
        Ok(self.watch_step(caller, state.into())?.sequence)
    }

    fn watch_step(&self, caller: &Extensions, state: CoSignedStep) -> RpcResult<StateNumber> {
        let watchtower = self.watchtower()?;
        let rank = self.members.rank(caller, &state.state.key.lender);
        let rank = rank.map_err(Code::NoWatchtower.error())?;
        if !state.is_valid(&self.client.info().genesis_hash) {
            return Err(Code::BadParameter.error()("a signature on the state is wrong"));
        }
        watchtower.keep(&state, rank).map_err(Code::NoWatchtower.error())
    }

    fn watches_for(&self, caller: &Extensions, lender: AccountId) -> RpcResult<bool> {
        self.watchtower()?;
        self.members.rank(caller, &lender).map(|_| true).map_err(Code::NoWatchtower.error())
    }

    fn guard(&self, caller: &Extensions, request: Signed<node_api::Guard>) -> RpcResult<u32> {
        let off = "this node pays for no registrations; start it with --watchtower-key";
        let guard = self.guard.as_ref().ok_or(off).map_err(Code::NoWatchtower.error())?;
        if !matches!(
            self.members.rank(caller, &request.body.member),
            Ok(Rank::Operator | Rank::Member)
        ) {
            let unnamed = "this node pays only for accounts that it has as --watchtower-member";
            return Err(Code::NoWatchtower.error()(unnamed));
        }
        if !request.is_valid(&self.client.info().genesis_hash) {
            return Err(Code::BadParameter.error()("the member's signature is wrong"));
        }
        guard.serve(request.body).map_err(Code::NoWatchtower.error())
    }
}
