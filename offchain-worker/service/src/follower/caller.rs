//! Makes the calls that the peer wants of the chain.

use crate::{
    Chain,
    host::{Host, lock},
    node_api::Status,
};
use anyhow::Result;
use ballast_primitives::{Digest, Settlement, Signed};
use ballast_protocol::{Call, Event, Input, Peer};
use futures::{FutureExt, StreamExt, stream::FuturesUnordered};
use std::{collections::HashSet, convert::Infallible, time::Duration};

/// How long a call is left alone after it ended, so that the next sight can show its effect.
const COOL_DOWN: Duration = Duration::from_secs(10);

const MAX_CALLS: usize = 64;

pub(super) async fn run(host: &Host, chain: &Chain) -> Infallible {
    let mut news = host.news.subscribe();
    let mut running = FuturesUnordered::new();
    let mut calls = HashSet::new();
    loop {
        tokio::select! {
            _ = news.changed() => {}
            Some(id) = running.next() => {
                calls.remove(&id);
            }
        }
        if !host.is_sure() {
            continue;
        }
        for call in host.read(Peer::calls) {
            let id = Digest::of(&call);
            if calls.len() < MAX_CALLS && calls.insert(id) {
                running.push(make(host, chain, call).map(move |()| id));
            }
        }
    }
}

async fn make(host: &Host, chain: &Chain, call: Call) {
    let result = match &call {
        Call::Settle(settlement) => settle(host, chain, settlement).await,
        call => chain.submit(&host.key, call).await,
    };
    if let Err(error) = result {
        let error = format!("{error:#}");
        tracing::warn!(error, "a call to the chain failed, and will be made again");
    }
    tokio::time::sleep(COOL_DOWN).await;
    if let Call::Settle(settlement) = call {
        lock(&host.included).remove(&settlement.body.request());
    }
}

async fn settle(host: &Host, chain: &Chain, settlement: &Signed<Settlement>) -> Result<()> {
    let request = settlement.body.request();
    let report = |status: &Status| {
        let mut included = lock(&host.included);
        match status {
            Status::Included(_) | Status::Finalized(_) => included.insert(request),
            _ => included.remove(&request),
        };
        _ = host.events.send(Event::Request(request));
    };
    if let Status::Failed { reason } = chain.settle(&host.key, settlement, report).await? {
        host.handle([Input::Failed { request, reason }]);
    }
    Ok(())
}
