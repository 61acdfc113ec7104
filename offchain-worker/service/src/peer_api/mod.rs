//! The `peer_*` RPC. `docs/peer-rpc.md` describes it.

mod attempt;
mod waits;

pub use attempt::{Attempt, AttemptOptions};

use crate::{
    chain::Unpaid,
    clock::wall_ms,
    health::WrongClock,
    host::{Host, lock},
    node_api::{Code, MAX_PAGE, Status},
    views,
};
use ballast_primitives::{Digest, Evidence, LinkId, RequestId, Settlement, Signed};
use ballast_protocol::{Call, Command, Document, Peer, Progress, Refusal, Repeat, Reply};
use jsonrpsee::{
    PendingSubscriptionSink, SubscriptionMessage,
    core::{RpcResult, SubscriptionResult, async_trait},
    proc_macros::rpc,
};
use serde_json::{Value, json};
use sp_core::Bytes;
use std::{sync::Arc, time::Duration};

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

    #[method(name = "attempt")]
    async fn attempt(
        &self,
        command: Command,
        options: Option<AttemptOptions>,
    ) -> RpcResult<Attempt>;

    #[method(name = "attempts")]
    fn attempts(&self) -> RpcResult<Vec<Attempt>>;

    #[method(name = "progress")]
    fn progress(&self, attempt: Digest) -> RpcResult<Progress>;

    #[method(name = "acknowledge")]
    fn acknowledge(&self, attempt: Digest) -> RpcResult<()>;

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
            "ready": trouble.is_none() && self.0.read(Peer::is_warm),
            "policy_notice": self.0.policy_notice(),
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
        let posted = lock(&self.0.posted).clone();
        Ok(self.0.read(|peer| views::links(peer, &posted)))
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
        if let Command::Decline { link } = command
            && self.is_leaving(link)
        {
            return self.in_time(Code::Refused, self.stay(link)).await;
        }
        self.in_time(Code::Refused, self.check_approval(&command)).await?;
        self.patiently(move |peer, now_ms| peer.command(now_ms, command.clone())).await
    }

    async fn attempt(
        &self,
        command: Command,
        options: Option<AttemptOptions>,
    ) -> RpcResult<Attempt> {
        let options = options.unwrap_or_default();
        let repeat = if options.again { Repeat::Again } else { Repeat::TakeUp };
        let earlier = self.0.read(|peer| peer.earlier_attempt(&command));
        if earlier.is_none() || options.again {
            self.in_time(Code::Refused, self.check_attempt(&command, options)).await?;
        }
        let carry_out = |peer: &mut Peer, now_ms| peer.try_command(now_ms, command.clone(), repeat);
        let (attempt, earlier) = self.patiently(carry_out).await?;
        Ok(Attempt::new(attempt, earlier))
    }

    fn attempts(&self) -> RpcResult<Vec<Attempt>> {
        Ok(self.0.read(|peer| {
            peer.standing_attempts().map(|attempt| Attempt::new(attempt, true)).collect()
        }))
    }

    fn progress(&self, id: Digest) -> RpcResult<Progress> {
        let attempt = refused(self.0.read(|peer| peer.attempt(id)).ok_or("no such attempt"))?;
        Ok(attempt.progress)
    }

    fn acknowledge(&self, id: Digest) -> RpcResult<()> {
        self.0.change(|peer, _| peer.acknowledge(id)).map_err(Code::Internal.error())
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
        let block = self.0.read(Peer::block);
        view["open"] = self.with_request(id, |request| Some(request.is_open(block)))?.into();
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
        let priced = async {
            let chain = self.chain().await?;
            let cost = refused(chain.price(&self.0.key, &settlement).await)?;
            let me = &settlement.requestor;
            let mut view = json!(cost);
            view["shortage"] = refused(chain.shortage_for(&cost, me, Some(me)).await)?.into();
            Ok(view)
        };
        self.in_time(Code::Refused, priced).await
    }

    fn settlement(&self, id: RequestId) -> RpcResult<Document<Signed<Settlement>>> {
        let genesis = self.0.genesis();
        self.with_request(id, |request| Some(Document::new(genesis, request.signed()?)))
    }

    async fn submit(&self, settlement: Signed<Settlement>) -> RpcResult<Status> {
        let settled = async {
            let status = self.chain().await?.settle(&self.0.key, &settlement, |_| {}).await;
            status.map_err(Code::NotYetKnown.error())
        };
        self.in_time(Code::NotYetKnown, settled).await
    }

    async fn force_close(&self, link: LinkId) -> RpcResult<()> {
        self.in_time(Code::NotYetKnown, self.leave(link)).await
    }

    fn evidence(&self) -> RpcResult<Vec<(Digest, Document<Evidence>)>> {
        Ok(self.0.read(|peer| {
            peer.evidence()
                .map(|(id, evidence)| (id, Document::new(peer.genesis(), evidence.clone())))
                .collect()
        }))
    }

    async fn report(&self, evidence: Evidence) -> RpcResult<()> {
        let call = Call::Report(evidence);
        let reported = async {
            let chain = self.chain().await?;
            let quiet = chain.quiet(&self.0.key.account()).await;
            let quiet = quiet.map_err(Code::NotYetKnown.error())?;
            chain.pay(quiet, &self.0.key, &call).await.map_err(|unpaid| match unpaid {
                Unpaid::Refused(cause) => Code::Refused.error()(cause),
                Unpaid::Open(cause) => Code::NotYetKnown.error()(cause),
            })
        };
        self.in_time(Code::NotYetKnown, reported).await
    }
}
