//! The `peer_*` RPC. `docs/peer-rpc.md` describes it.

mod attempt;
mod books;
mod payments;
mod settings;
mod tokens;
mod typed;
mod waits;

pub use {
    attempt::{Attempt, AttemptOptions},
    books::BooksApiClient,
    payments::{NewInvoice, PaymentApiClient},
    settings::SettingsApiClient,
    tokens::TokenApiClient,
    typed::Typed,
};

use crate::{
    Names,
    chain::Unpaid,
    clock::{steady_ms, wall_ms},
    health::WrongClock,
    host::{Host, lock},
    node_api::{Code, MAX_PAGE, Status},
    views::{
        self, Advice, Autopilot, HistoryLine, Info, Link, Offers, Price, Request, StandingOffer,
    },
};
use ballast_primitives::{
    Amount, Currency, Digest, Evidence, LinkId, RequestId, Settlement, Signed,
};
use ballast_protocol::{Call, Command, Document, Goal, Progress, Raise, Refusal, Repeat, Reply};
use jsonrpsee::{
    Methods, PendingSubscriptionSink, SubscriptionMessage,
    core::{RegisterMethodError, RpcResult, SubscriptionResult, async_trait},
    proc_macros::rpc,
};
use sp_core::Bytes;
use std::{cmp::Reverse, sync::Arc, time::Duration};

#[rpc(client, server, namespace = "peer")]
pub trait PeerApi {
    #[method(name = "info")]
    fn info(&self) -> RpcResult<Info>;

    #[method(name = "links")]
    fn links(&self) -> RpcResult<Vec<Link>>;

    #[method(name = "offers")]
    fn offers(&self) -> RpcResult<Offers>;

    #[method(name = "standing")]
    fn standing(&self) -> RpcResult<Vec<StandingOffer>>;

    #[method(name = "autopilot")]
    fn autopilot(&self) -> RpcResult<Autopilot>;

    /// The higher limit that would give `more` room, if any neighbour suits.
    #[method(name = "higherLimit")]
    fn higher_limit(
        &self,
        goal: Goal,
        currency: Currency,
        more: Amount,
    ) -> RpcResult<Option<Raise>>;

    /// The ways to get room for a payment of `amount`.
    #[method(name = "advice", blocking)]
    fn advice(&self, goal: Goal, currency: Currency, amount: Amount) -> RpcResult<Advice>;

    #[method(name = "history", blocking)]
    fn history(&self, limit: Option<u32>, before: Option<Bytes>) -> RpcResult<Vec<HistoryLine>>;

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
    fn requests(&self) -> RpcResult<Vec<Request>>;

    #[method(name = "request")]
    fn request_view(&self, request: RequestId) -> RpcResult<Request>;

    #[subscription(name = "subscribeRequest" => "requestUpdate", unsubscribe = "unsubscribeRequest", item = Request)]
    async fn follow_request(&self, request: RequestId) -> SubscriptionResult;

    #[method(name = "cost")]
    async fn cost(&self, request: RequestId) -> RpcResult<Price>;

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

    /// What a person has typed, in the spelling that all other methods take.
    #[method(name = "read", blocking)]
    fn read_typed(&self, what: Typed, text: String) -> RpcResult<String>;

    #[method(name = "qr", blocking)]
    fn qr(&self, text: String) -> RpcResult<Vec<String>>;
}

struct Api(Arc<Host>);

/// All of the peer's RPC.
pub(crate) fn methods(host: &Arc<Host>) -> Result<Methods, RegisterMethodError> {
    let api = || Api(host.clone());
    let mut methods = PeerApiServer::into_rpc(api());
    methods.merge(payments::PaymentApiServer::into_rpc(api()))?;
    methods.merge(settings::SettingsApiServer::into_rpc(api()))?;
    methods.merge(tokens::TokenApiServer::into_rpc(api()))?;
    methods.merge(books::BooksApiServer::into_rpc(api()))?;
    Ok(methods.into())
}

fn refused<T>(result: Result<T, impl std::fmt::Display>) -> RpcResult<T> {
    result.map_err(Code::Refused.error())
}

impl Api {
    fn names(&self) -> RpcResult<Names> {
        self.0.folder.names().map_err(Code::Internal.error())
    }

    /// Only the follower of the chain knows of blocks that are not final.
    fn with_inclusion(&self, mut request: Request) -> Request {
        if request.status == views::Status::Pending && lock(&self.0.included).contains(&request.id)
        {
            request.status = views::Status::Included;
        }
        request
    }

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
    fn info(&self) -> RpcResult<Info> {
        let host = &self.0;
        let trouble = host.trouble();
        let time_ms = host.time_ms();
        let wrong_clock = WrongClock::of(wall_ms(), time_ms).filter(|_| trouble.is_none());
        let unwatched = host.health.borrow().unwatched.clone();
        let reach = crate::host::lock(&host.reach).clone();
        let chain_connected = host.chain().is_ok();
        let genesis = host.genesis();
        let policy_notice = host.policy_notice();
        let names = self.names()?;
        let names = names.contacts().map(|it| (it.name.clone(), it.account.clone())).collect();
        Ok(host.read(|peer| Info {
            account: peer.account().clone(),
            genesis,
            block: peer.block(),
            chain_connected,
            ready: Some(trouble.is_none() && peer.is_warm()),
            cover: trouble.is_none().then(|| peer.cover()),
            trouble,
            policy_notice,
            time_ms: Some(time_ms),
            wrong_clock: wrong_clock.map(|wrong| wrong.to_string()),
            unwatched,
            reach: Some(reach),
            counts: host.counts.read(),
            neighbours: peer.neighbours().count(),
            holds: peer.holds(),
            names,
        }))
    }

    fn links(&self) -> RpcResult<Vec<Link>> {
        let posted = lock(&self.0.posted).clone();
        Ok(self.0.read(|peer| views::links(peer, steady_ms(), &posted)))
    }

    fn offers(&self) -> RpcResult<Offers> {
        Ok(self.0.read(|peer| Offers::of(peer, steady_ms())))
    }

    fn standing(&self) -> RpcResult<Vec<StandingOffer>> {
        let mut offers: Vec<StandingOffer> =
            self.0.read(|peer| peer.standing_offers().map(Into::into).collect());
        offers.sort_unstable_by_key(|offer| Reverse((offer.started_ms, offer.id)));
        Ok(offers)
    }

    fn autopilot(&self) -> RpcResult<Autopilot> {
        Ok(self.0.read(|peer| Autopilot::of(peer, steady_ms())))
    }

    fn higher_limit(
        &self,
        goal: Goal,
        currency: Currency,
        more: Amount,
    ) -> RpcResult<Option<Raise>> {
        let currency = self.currency(currency)?;
        Ok(self.0.read(|peer| peer.raise_for(goal, currency, more)))
    }

    fn advice(&self, goal: Goal, currency: Currency, amount: Amount) -> RpcResult<Advice> {
        let need = (goal, self.currency(currency)?, amount);
        let names = self.names()?;
        Ok(self.0.read(|peer| Advice::of(peer, steady_ms(), &names, need)))
    }

    fn history(&self, limit: Option<u32>, before: Option<Bytes>) -> RpcResult<Vec<HistoryLine>> {
        let limit = limit.unwrap_or(100).min(MAX_PAGE) as usize;
        let lines = self.0.database.history(before.as_deref(), limit);
        let lines = lines.map_err(Code::Internal.error())?.into_iter();
        Ok(lines.map(|(cursor, entry)| HistoryLine::new(cursor, entry)).collect())
    }

    async fn command(&self, command: Command) -> RpcResult<Reply> {
        let command = self.with_known_currency(command)?;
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
        let command = self.with_known_currency(command)?;
        let options = options.unwrap_or_default();
        let repeat = if options.again { Repeat::Again } else { Repeat::TakeUp };
        let earlier = self.0.read(|peer| peer.earlier_attempt(&command));
        if earlier.is_none() || options.again {
            self.in_time(Code::Refused, self.check_attempt(&command, options)).await?;
        }
        let (attempt, earlier) = self.try_command(&command, repeat).await?;
        Attempt::new(attempt, earlier)
    }

    fn attempts(&self) -> RpcResult<Vec<Attempt>> {
        let standing: Vec<_> = self.0.read(|peer| peer.standing_attempts().collect());
        standing.into_iter().map(|attempt| Attempt::new(attempt, true)).collect()
    }

    fn progress(&self, id: Digest) -> RpcResult<Progress> {
        let attempt = refused(self.0.read(|peer| peer.attempt(id)).ok_or("no such attempt"))?;
        Ok(attempt.progress)
    }

    fn acknowledge(&self, id: Digest) -> RpcResult<()> {
        self.0.change(|peer, _| peer.acknowledge(id)).map_err(Code::Internal.error())
    }

    fn requests(&self) -> RpcResult<Vec<Request>> {
        let mut requests: Vec<_> =
            self.0.read(|peer| peer.requests().map(|request| Request::of(peer, request)).collect());
        requests.sort_unstable_by_key(|request| Reverse((request.started_ms, request.id)));
        Ok(requests.into_iter().map(|request| self.with_inclusion(request)).collect())
    }

    fn request_view(&self, id: RequestId) -> RpcResult<Request> {
        let request = self.0.read(|peer| Some(Request::of(peer, peer.request(id)?)));
        Ok(self.with_inclusion(refused(request.ok_or(Refusal::UnknownRequest))?))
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
        let sink = pending.accept().await?;
        let mut events = self.0.events.subscribe();
        let mut last = None;
        while !sink.is_closed() {
            let view = self.request_view(id)?;
            if last.as_ref() != Some(&view) {
                sink.send(SubscriptionMessage::from_json(&view)?).await?;
            }
            if view.status.has_ended() {
                break;
            }
            last = Some(view);
            // The count of responses grows without an event.
            _ = tokio::time::timeout(Duration::from_millis(500), events.recv()).await;
        }
        Ok(())
    }

    async fn cost(&self, id: RequestId) -> RpcResult<Price> {
        let settlement = self.with_request(id, |request| request.settlement.clone())?;
        let priced = async {
            let chain = self.chain().await?;
            let cost = refused(chain.price(&self.0.key, &settlement).await)?;
            let me = &settlement.requestor;
            let shortage = refused(chain.shortage_for(&cost, me, Some(me)).await)?;
            Ok(Price::new(cost, shortage))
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

    fn read_typed(&self, what: Typed, text: String) -> RpcResult<String> {
        self.spell(what, &text)
    }

    fn qr(&self, text: String) -> RpcResult<Vec<String>> {
        refused(typed::qr_code(&text))
    }
}
