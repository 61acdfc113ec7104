//! Stands before the peer's RPC: checks host, origin and token, and serves what is not RPC.

use crate::host::Host;
use futures::future::{Either, Ready, ready};
use http::{Method, Request, StatusCode, header};
use jsonrpsee::server::{HttpBody, HttpResponse};
use prometheus::{IntCounter, IntGauge, Registry, TextEncoder};
use std::{
    net::IpAddr,
    sync::{Arc, atomic::Ordering::Relaxed},
    task::{Context, Poll},
};
use subtle::ConstantTimeEq;

/// The dashboard's files hold no data, and a browser cannot send a token for them.
const DASHBOARD: [(&str, &str, &str); 3] = [
    ("/", "text/html", include_str!("../dashboard/index.html")),
    ("/style.css", "text/css", include_str!("../dashboard/style.css")),
    ("/app.js", "text/javascript", include_str!("../dashboard/app.js")),
];

const CONTENT_POLICY: &str = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

#[derive(Clone)]
pub(crate) struct Gate<S> {
    pub rpc: S,
    pub host: Arc<Host>,
    pub token: Arc<str>,
    pub metrics_token: Arc<str>,
}

fn reply(status: StatusCode, kind: &str, body: impl Into<HttpBody>) -> HttpResponse {
    let reply = HttpResponse::builder()
        .status(status)
        .header(header::CONTENT_TYPE, format!("{kind}; charset=utf-8"))
        .header(header::CONTENT_SECURITY_POLICY, CONTENT_POLICY)
        .header(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
        .header(header::CACHE_CONTROL, "no-store");
    reply.body(body.into()).expect("fixed, valid headers")
}

/// A page can point a name of its own at this machine, and cannot do that with an address.
fn is_literal(authority: &str) -> bool {
    let host = authority.parse::<http::uri::Authority>().ok().filter(|_| !authority.contains('@'));
    host.is_some_and(|host| {
        host.host() == "localhost" || host.host().trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
    })
}

impl<S> Gate<S> {
    /// None lets the request through to the RPC.
    fn answer<B>(&self, request: &Request<B>) -> Option<HttpResponse> {
        let text = |name| {
            request
                .headers()
                .get(name)
                .map(|value: &header::HeaderValue| value.to_str().unwrap_or_default())
        };
        let refuse = |status, why: &'static str| Some(reply(status, "text/plain", why));
        let Some(authority) = text(header::HOST).filter(|authority| is_literal(authority)) else {
            return refuse(StatusCode::FORBIDDEN, "The Host must be an IP address or localhost.\n");
        };
        if text(header::ORIGIN)
            .is_some_and(|origin| origin.strip_prefix("http://") != Some(authority))
        {
            return refuse(StatusCode::FORBIDDEN, "No other Origin may call this peer.\n");
        }
        let page = (request.method() == Method::GET && text(header::UPGRADE).is_none())
            .then(|| request.uri().path());
        if let Some((_, kind, content)) = DASHBOARD.iter().find(|(path, ..)| page == Some(path)) {
            return Some(reply(StatusCode::OK, kind, *content));
        }
        let token = text(header::AUTHORIZATION)
            .and_then(|value| value.strip_prefix("Bearer "))
            .unwrap_or_default();
        let is = |wanted: &str| bool::from(token.as_bytes().ct_eq(wanted.as_bytes()));
        let is_admitted = is(&self.token) || page == Some("/metrics") && is(&self.metrics_token);
        if !is_admitted {
            return refuse(
                StatusCode::UNAUTHORIZED,
                "Send the data folder's token as `Authorization: Bearer TOKEN`.\n",
            );
        }
        page.map(|path| match metrics(&self.host) {
            Ok(metrics) if path == "/metrics" => {
                reply(StatusCode::OK, "text/plain; version=0.0.4", metrics)
            }
            _ => reply(StatusCode::NOT_FOUND, "text/plain", "No such page.\n"),
        })
    }
}

fn metrics(host: &Host) -> prometheus::Result<String> {
    let (registry, counts) =
        (Registry::new_custom(Some("ballast_peer".into()), None)?, &host.counts);
    for (name, help, count) in [
        ("messages_sent_total", "Messages to other peers", &counts.sent),
        ("messages_received_total", "Messages from other peers", &counts.received),
        ("responses_total", "Responses to offers", &counts.responses),
        ("responses_acknowledged_total", "Responses that arrived", &counts.acknowledged),
        ("bad_frames_total", "Connections closed for a bad frame", &counts.malformed),
    ] {
        let counter = IntCounter::new(name, help)?;
        counter.inc_by(count.load(Relaxed));
        registry.register(Box::new(counter))?;
    }
    let is_connected = host.chain().is_ok();
    let is_sure = host.trouble().is_none();
    let gauges = host.read(|peer| {
        [
            ("finalized_block", "The last finalized block seen", peer.block() as usize),
            ("chain_connected", "Whether the node is in reach", is_connected.into()),
            ("sure", "Whether its news of the chain is fresh enough to sign by", is_sure.into()),
            ("connections", "Peers connected", counts.connections.load(Relaxed) as usize),
            ("links", "Open links", peer.links().filter(|(_, link)| link.is_open()).count()),
            ("holds", "Signed deals that wait for the chain", peer.holds()),
            (
                "requests",
                "Own requests under way",
                peer.requests().filter(|request| !request.status.has_ended()).count(),
            ),
            ("evidence", "Pieces of evidence kept", peer.evidence().count()),
        ]
    });
    for (name, help, value) in gauges {
        let gauge = IntGauge::new(name, help)?;
        gauge.set(value as i64);
        registry.register(Box::new(gauge))?;
    }
    TextEncoder::new().encode_to_string(&registry.gather())
}

impl<B, S: tower::Service<Request<B>, Response = HttpResponse>> tower::Service<Request<B>>
    for Gate<S>
{
    type Response = HttpResponse;
    type Error = S::Error;
    type Future = Either<Ready<Result<HttpResponse, S::Error>>, S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.rpc.poll_ready(cx)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        match self.answer(&request) {
            Some(response) => Either::Left(ready(Ok(response))),
            None => Either::Right(self.rpc.call(request)),
        }
    }
}
