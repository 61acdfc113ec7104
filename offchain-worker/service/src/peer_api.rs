//! The `peer_*` RPC. `docs/peer-rpc.md` describes it.

use crate::{
    clock::wall_ms,
    health::WrongClock,
    host::{Host, lock},
    node_api::{Code, MAX_PAGE, Status},
    views,
};
use ballast_primitives::{Digest, Evidence, LinkId, RequestId, Settlement, Signed};
use ballast_protocol::{Call, Command, Document, Peer, Refusal, Reply};
use jsonrpsee::{
    PendingSubscriptionSink, SubscriptionMessage,
    core::{RpcResult, SubscriptionResult, async_trait},
    proc_macros::rpc,
};
use serde_json::{Value, json};
use sp_core::Bytes;
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

/// How long a command waits for the peer to be sure of the chain, or of a link.
const PATIENCE: Duration = Duration::from_secs(10);

#[rpc(client, server, namespace = "peer")]
pub trait PeerApi {
    #[method(name = "info")]
    fn info(&self) -> RpcResult<Value>;

    #[method(name = "links")]
    fn links(&self) -> RpcResult<Vec<Value>>;

    #[method(name = "offers")]
    fn offers(&self) -> RpcResult<Value>;

    #[method(name = "history", blocking)]
    fn history(&self, limit: Option<u32>, before: Option<Bytes>) -> RpcResult<Vec<Value>>;

    #[method(name = "command")]
    async fn command(&self, command: Command) -> RpcResult<Reply>;

    #[method(name = "requests")]
    fn requests(&self) -> RpcResult<Vec<Value>>;

    #[method(name = "request")]
    fn request_view(&self, request: RequestId) -> RpcResult<Value>;

    #[subscription(name = "subscribeRequest" => "requestUpdate", unsubscribe = "unsubscribeRequest", item = Value)]
    async fn follow_request(&self, request: RequestId) -> SubscriptionResult;

    #[method(name = "cost")]
    async fn cost(&self, request: RequestId) -> RpcResult<Value>;

    #[method(name = "settlement")]
    fn settlement(&self, request: RequestId) -> RpcResult<Document<Signed<Settlement>>>;

    #[method(name = "submit")]
    async fn submit(&self, settlement: Signed<Settlement>) -> RpcResult<Status>;

    #[method(name = "forceClose")]
    async fn force_close(&self, link: LinkId) -> RpcResult<()>;

    #[method(name = "evidence", blocking)]
    fn evidence(&self) -> RpcResult<Vec<(Digest, Document<Evidence>)>>;

    #[method(name = "report")]
    async fn report(&self, evidence: Evidence) -> RpcResult<()>;
}

pub(crate) struct Api(pub Arc<Host>);

fn refused<T>(result: Result<T, impl std::fmt::Display>) -> RpcResult<T> {
    result.map_err(Code::Refused.error())
}

impl Api {
    fn with_request<T>(
        &self,
        id: RequestId,
        look: impl FnOnce(&ballast_protocol::Request) -> Option<T>,
    ) -> RpcResult<T> {
        refused(self.0.read(|peer| {
            look(peer.request(id).ok_or(Refusal::UnknownRequest)?).ok_or(Refusal::NotReady)
        }))
    }

    /// Changes the peer, and tries again for a while if it refuses for a reason that passes.
    async fn patiently<T>(
        &self,
        act: impl Fn(&mut Peer, u64) -> Result<T, Refusal>,
    ) -> RpcResult<T> {
        let start = Instant::now();
        loop {
            let refusal = match self.0.change(&act).map_err(Code::Internal.error())? {
                Ok(reply) => return Ok(reply),
                Err(refusal) => refusal,
            };
            if !refusal.is_passing() || start.elapsed() > PATIENCE {
                return match self.0.trouble().filter(|_| refusal == Refusal::Unsure) {
                    Some(trouble) => refused(Err(format!("{refusal}: {trouble}"))),
                    None => refused(Err(refusal)),
                };
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }

    async fn call(&self, call: Call) -> RpcResult<()> {
        refused(refused(self.0.chain())?.submit(&self.0.key, &call).await)
    }
}

#[async_trait]
impl PeerApiServer for Api {
    fn info(&self) -> RpcResult<Value> {
        let (block, holds, neighbours) =
            self.0.read(|peer| (peer.block(), peer.holds(), peer.neighbours().count()));
        let trouble = self.0.trouble();
        let time_ms = self.0.time_ms();
        let wrong_clock = WrongClock::of(wall_ms(), time_ms).filter(|_| trouble.is_none());
        Ok(json!({
            "account": self.0.key.account(),
            "genesis": self.0.genesis(),
            "block": block,
            "chain_connected": self.0.chain().is_ok(),
            "trouble": trouble,
            "time_ms": time_ms,
            "wrong_clock": wrong_clock.map(|wrong| wrong.to_string()),
            "unwatched": self.0.health.borrow().unwatched,
            "counts": self.0.counts,
            "neighbours": neighbours,
            "holds": holds,
            "names": self.0.settings.names,
        }))
    }

    fn links(&self) -> RpcResult<Vec<Value>> {
        Ok(self.0.read(views::links))
    }

    fn offers(&self) -> RpcResult<Value> {
        Ok(self.0.read(views::offers))
    }

    fn history(&self, limit: Option<u32>, before: Option<Bytes>) -> RpcResult<Vec<Value>> {
        let lines =
            self.0.database.history(before.as_deref(), limit.unwrap_or(100).min(MAX_PAGE) as usize);
        Ok(lines.map_err(Code::Internal.error())?.into_iter().map(views::history_line).collect())
    }

    async fn command(&self, command: Command) -> RpcResult<Reply> {
        self.patiently(move |peer, now_ms| peer.command(now_ms, command.clone())).await
    }

    fn requests(&self) -> RpcResult<Vec<Value>> {
        let mut requests: Vec<_> = self
            .0
            .read(|peer| peer.requests().map(|request| (request.started_ms, request.id)).collect());
        requests.sort_unstable();
        requests.into_iter().rev().map(|(_, id)| self.request_view(id)).collect()
    }

    fn request_view(&self, id: RequestId) -> RpcResult<Value> {
        let mut view = self.with_request(id, |request| Some(views::request(request)))?;
        view["responses"] = self.0.read(|peer| peer.responses(id)).into();
        if view["status"] == "pending" && lock(&self.0.included).contains(&id) {
            view["status"] = "included".into();
        }
        Ok(view)
    }

    async fn follow_request(
        &self,
        pending: PendingSubscriptionSink,
        id: RequestId,
    ) -> SubscriptionResult {
        if let Err(unknown) = self.request_view(id) {
            pending.reject(unknown).await;
            return Ok(());
        }
        let (sink, mut events, mut last) =
            (pending.accept().await?, self.0.events.subscribe(), Value::Null);
        while !sink.is_closed() {
            let (has_ended, view) = (
                self.with_request(id, |request| Some(request.status.has_ended()))?,
                self.request_view(id)?,
            );
            if view != last {
                sink.send(SubscriptionMessage::from_json(&view)?).await?;
            }
            if has_ended {
                break;
            }
            last = view;
            // The count of responses grows without an event.
            _ = tokio::time::timeout(Duration::from_millis(500), events.recv()).await;
        }
        Ok(())
    }

    async fn cost(&self, id: RequestId) -> RpcResult<Value> {
        let settlement = self.with_request(id, |request| request.settlement.clone())?;
        refused(
            refused(self.0.chain())?.price(&self.0.key, &settlement).await.map(|cost| json!(cost)),
        )
    }

    fn settlement(&self, id: RequestId) -> RpcResult<Document<Signed<Settlement>>> {
        let genesis = self.0.genesis();
        self.with_request(id, |request| Some(Document::new(genesis, request.signed()?)))
    }

    async fn submit(&self, settlement: Signed<Settlement>) -> RpcResult<Status> {
        refused(refused(self.0.chain())?.settle(&self.0.key, &settlement, |_| {}).await)
    }

    async fn force_close(&self, link: LinkId) -> RpcResult<()> {
        self.call(refused(self.0.read(|peer| peer.force_close(link)))?).await
    }

    fn evidence(&self) -> RpcResult<Vec<(Digest, Document<Evidence>)>> {
        Ok(self.0.read(|peer| {
            peer.evidence()
                .map(|(id, evidence)| (id, Document::new(peer.genesis(), evidence.clone())))
                .collect()
        }))
    }

    async fn report(&self, evidence: Evidence) -> RpcResult<()> {
        self.call(Call::Report(evidence)).await
    }
}
