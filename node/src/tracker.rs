//! Knows the status of each request.
//!
//! `included` and `finalized` are read from the chain's state, so they are right after any re-org
//! or restart. A failed settlement leaves no state: the tracker reads each finalized block once
//! and keeps its failures in the node's database. Until then a re-org could undo the failure, and
//! the request counts as `pending`.

use crate::stack::{Client, Pool, stored};
use anyhow::{Context, Result};
use ballast_primitives::{BlockHash, BlockNumber, RequestId, Settled, Settlement, Signed};
use ballast_runtime::{Extrinsic, Release1Extrinsic, Runtime, RuntimeCall, RuntimeEvent};
use ballast_service::node_api::Status;
use codec::{Decode, DecodeLimit, Encode};
use frame_system::{EventRecord, Phase};
use futures::StreamExt;
use pallet_rebalancing::{Call, Pallet, RebalancingApi};
use sc_client_api::{AuxStore, BlockBackend, BlockchainEvents};
use sc_transaction_pool_api::{InPoolTransaction, TransactionPool};
use sp_api::ProvideRuntimeApi;
use sp_blockchain::HeaderBackend;
use sp_runtime::OpaqueExtrinsic;
use std::{
    collections::{HashMap, HashSet},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};
use substrate_prometheus_endpoint::{
    CounterVec, Gauge, Opts, PrometheusError, Registry, U64, register,
};
use tokio::sync::broadcast;

/// The last finalized block that was read.
const CURSOR: &[u8] = b"ballast/cursor/1";

/// How far below the best block a settlement that is not final still counts as pending.
const PENDING_BLOCKS: BlockNumber = 256;

/// How deep the runtime lets calls nest.
const MAX_CALL_DEPTH: u32 = 256;

fn failure_key(request: RequestId) -> Vec<u8> {
    [&b"ballast/failed/1/"[..], &request.0].concat()
}

/// The settlement in an encoded extrinsic, if it is a `settle`.
pub fn settlement_in(extrinsic: &[u8]) -> Result<Signed<Settlement>> {
    fn read<T: Decode>(mut bytes: &[u8]) -> Option<T> {
        T::decode_all_with_depth_limit(MAX_CALL_DEPTH, &mut bytes).ok()
    }
    // No `settle` reads both ways: where the new one has a mode of 0 or 1, the old has the pallet's index.
    let call = read(extrinsic)
        .map(|it: Extrinsic| it.function)
        .or_else(|| read(extrinsic).map(|it: Release1Extrinsic| it.function));
    match call.context("the bytes are no extrinsic of this chain")? {
        RuntimeCall::Rebalancing(Call::settle { settlement, signature }) => {
            Ok(Signed { body: settlement, signature })
        }
        _ => anyhow::bail!("the extrinsic does not call rebalancing.settle"),
    }
}

#[derive(Default)]
struct Pending {
    /// In the pool, or in a block that is not read yet.
    seen: HashSet<RequestId>,
    /// Submitted through this node, and how often.
    submitted: HashMap<RequestId, usize>,
}

pub struct Tracker {
    client: Arc<Client>,
    pool: Arc<Pool>,
    pending: Mutex<Pending>,
    changes: broadcast::Sender<Arc<HashSet<RequestId>>>,
    outcomes: CounterVec<U64>,
    waiting: Gauge<U64>,
}

impl Tracker {
    pub fn new(
        client: Arc<Client>,
        pool: Arc<Pool>,
        registry: Option<&Registry>,
    ) -> Result<Arc<Self>, PrometheusError> {
        let outcomes = Opts::new("ballast_settlements_total", "Settlements in finalized blocks");
        let outcomes = CounterVec::new(outcomes, &["status"])?;
        let waiting = Gauge::new("ballast_settlements_pending", "Settlements that are not final")?;
        if let Some(registry) = registry {
            register(outcomes.clone(), registry)?;
            register(waiting.clone(), registry)?;
        }
        let (pending, changes) = (Mutex::default(), broadcast::Sender::new(4096));
        Ok(Arc::new(Self { client, pool, pending, changes, outcomes, waiting }))
    }

    fn pending(&self) -> MutexGuard<'_, Pending> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Names the requests whose status may have changed.
    pub fn changes(&self) -> broadcast::Receiver<Arc<HashSet<RequestId>>> {
        self.changes.subscribe()
    }

    pub fn status(&self, request: RequestId) -> Result<Status> {
        // Read in the order in which a request moves, so that it is never missed in between.
        let pending = {
            let pending = self.pending();
            pending.seen.contains(&request) || pending.submitted.contains_key(&request)
        };
        let chain = self.client.info();
        if let Some(settled) = self.settled(request, chain.best_hash)? {
            let is_final = settled.block <= chain.finalized_number;
            let hash = self.client.hash(settled.block)?.context("a block is missing")?;
            let inclusion = (settled, hash).into();
            return Ok(if is_final {
                Status::Finalized(inclusion)
            } else {
                Status::Included(inclusion)
            });
        }
        Ok(match self.client.get_aux(&failure_key(request))? {
            _ if pending => Status::Pending,
            Some(reason) => Status::Failed { reason: String::from_utf8(reason)? },
            None => Status::Unknown,
        })
    }

    fn settled(&self, request: RequestId, at: BlockHash) -> Result<Option<Settled>> {
        let mut view = self.client.runtime_api().observe(at, vec![request], Vec::new())?;
        Ok(view.requests.pop().and_then(|(_, settled)| settled))
    }

    /// Counts `request` as pending until [`Self::left_pool`].
    pub fn entered_pool(&self, request: RequestId) {
        *self.pending().submitted.entry(request).or_default() += 1;
        _ = self.changes.send(Arc::new([request].into()));
    }

    pub fn left_pool(&self, request: RequestId, failure: Option<&str>) {
        if let Some(Err(error)) = failure.map(|reason| self.fail(request, reason)) {
            log::warn!("Cannot record a failed settlement: {error}");
        }
        self.pending().submitted.retain(|other, count| {
            *count -= usize::from(*other == request);
            *count > 0
        });
        _ = self.changes.send(Arc::new([request].into()));
    }

    fn fail(&self, request: RequestId, reason: &str) -> Result<()> {
        Ok(self.client.insert_aux(&[(&failure_key(request)[..], reason.as_bytes())], &[])?)
    }

    pub async fn run(self: Arc<Self>) {
        let blocks = futures::stream::select(
            self.client.every_import_notification_stream().map(drop),
            self.client.finality_notification_stream().map(drop),
        );
        let transactions = self.pool.import_notification_stream().map(drop);
        let mut events = futures::stream::select(blocks, transactions).ready_chunks(4096);
        let mut known = HashMap::new();
        loop {
            let mut changed = HashSet::new();
            let cursor = self.read_finalized(&mut changed);
            if let Err(error) =
                cursor.and_then(|cursor| self.refresh(cursor, &mut known, &mut changed))
            {
                log::warn!("Cannot track requests: {error:#}");
            }
            if !changed.is_empty() {
                _ = self.changes.send(Arc::new(changed));
            }
            if events.next().await.is_none() {
                return;
            }
        }
    }

    /// Only what the requestor signed counts, so that nobody can set the status of another.
    fn request_in(&self, extrinsic: &OpaqueExtrinsic) -> Option<RequestId> {
        let settlement = settlement_in(&extrinsic.encode()).ok()?;
        settlement.is_valid(&self.client.info().genesis_hash).then(|| settlement.body.request())
    }

    fn requests_in(&self, block: BlockHash) -> Result<Vec<(u32, RequestId)>> {
        let body = self.client.block_body(block)?.unwrap_or_default();
        Ok((0..)
            .zip(&body)
            .filter_map(|(index, call)| Some((index, self.request_in(call)?)))
            .collect())
    }

    /// Records the failures of newly finalized blocks, and returns the last block read.
    fn read_finalized(&self, changed: &mut HashSet<RequestId>) -> Result<BlockNumber> {
        let chain = self.client.info();
        let cursor = self.client.get_aux(CURSOR)?;
        let cursor = cursor.map_or(Ok(0), |bytes| BlockNumber::decode(&mut &bytes[..]))?;
        for number in cursor + 1..=chain.finalized_number {
            let Some(block) = self.client.hash(number)? else { continue };
            let requests = self.requests_in(block)?;
            let mut failures = (!requests.is_empty()).then(|| self.failures(block)).flatten();
            for (index, request) in requests {
                changed.insert(request);
                let failure = match &mut failures {
                    Some(failures) => failures.remove(&index),
                    None if self.settled(request, chain.finalized_hash)?.is_some() => None,
                    None => {
                        Some(format!("it failed in block {number}, whose events cannot be read"))
                    }
                };
                let status = if failure.is_some() { "failed" } else { "finalized" };
                self.outcomes.with_label_values(&[status]).inc();
                failure.map_or(Ok(()), |reason| self.fail(request, &reason))?;
            }
        }
        if chain.finalized_number > cursor {
            self.client.insert_aux(&[(CURSOR, &chain.finalized_number.encode()[..])], &[])?;
        }
        Ok(chain.finalized_number)
    }

    /// By the extrinsic's place. None if the block's state is pruned, or its runtime is unknown.
    fn failures(&self, block: BlockHash) -> Option<HashMap<u32, String>> {
        let events: Vec<EventRecord<RuntimeEvent, BlockHash>> =
            stored(&self.client, block, ["System", "Events"], &[]).ok()??;
        let failed = events.into_iter().filter_map(|record| match (record.phase, record.event) {
            (
                Phase::ApplyExtrinsic(index),
                RuntimeEvent::System(frame_system::Event::ExtrinsicFailed {
                    dispatch_error, ..
                }),
            ) => Some((index, Pallet::<Runtime>::explain(dispatch_error))),
            _ => None,
        });
        Some(failed.collect())
    }

    /// `known` has the requests of each transaction and block from last time, by its hash.
    fn refresh(
        &self,
        cursor: BlockNumber,
        known: &mut HashMap<BlockHash, Vec<RequestId>>,
        changed: &mut HashSet<RequestId>,
    ) -> Result<()> {
        let mut before = std::mem::take(known);
        for transaction in self.pool.ready().chain(self.pool.futures().into_iter().map(Arc::new)) {
            let read = || {
                self.request_in(transaction.data())
                    .inspect(|new| _ = changed.insert(*new))
                    .into_iter()
                    .collect()
            };
            known.insert(
                *transaction.hash(),
                before.remove(transaction.hash()).unwrap_or_else(read),
            );
        }
        let best = self.client.info().best_number;
        for number in cursor.max(best.saturating_sub(PENDING_BLOCKS)) + 1..=best {
            let Some(block) = self.client.hash(number)? else { continue };
            let requests = match before.remove(&block) {
                Some(requests) => requests,
                None => self
                    .requests_in(block)?
                    .into_iter()
                    .map(|(_, new)| new)
                    .inspect(|new| _ = changed.insert(*new))
                    .collect(),
            };
            known.insert(block, requests);
        }
        changed.extend(before.into_values().flatten());
        let seen: HashSet<_> = known.values().flatten().copied().collect();
        self.waiting.set(seen.len() as u64);
        self.pending().seen = seen;
        Ok(())
    }
}
