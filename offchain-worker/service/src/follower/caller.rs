//! Makes the calls that the peer wants of the chain.

use crate::{
    Chain,
    health::Trouble,
    host::{Host, lock},
    node_api::Status,
};
use anyhow::{Result, anyhow};
use ballast_primitives::{Digest, LinkId, Settlement, Signed};
use ballast_protocol::{Call, Event, Input, Link, Peer};
use futures::{FutureExt, StreamExt, stream::FuturesUnordered};
use std::{collections::HashSet, convert::Infallible, time::Duration};

/// How long a call is left alone after it ended, so that the next sight can show its effect.
const COOL_DOWN: Duration = Duration::from_secs(10);

/// For a call with a deadline. None is paid for twice: one that would fail is not sent.
const URGENT_COOL_DOWN: Duration = Duration::from_secs(2);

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
        let is_sure = host.is_sure();
        let is_wiped = host.health.borrow().trouble == Some(Trouble::Wiped);
        for call in host.read(Peer::calls) {
            // A deadline does not wait for finality.
            if is_wiped || !(is_sure || call.is_urgent()) {
                continue;
            }
            let id = Digest::of(&call);
            let has_room = calls.len() < MAX_CALLS || call.is_urgent();
            if has_room && calls.insert(id) {
                running.push(make(host, chain, call).map(move |()| id));
            }
        }
    }
}

async fn make(host: &Host, chain: &Chain, call: Call) {
    let result = match &call {
        Call::Settle(settlement) => settle(host, chain, settlement).await,
        Call::Repay(_) => repay(host, chain, &call).await,
        Call::ForceClose { key, .. } | Call::ForceCloseStep { key, .. } => {
            force_close(host, chain, key.id(), &call).await
        }
        call => chain.submit_free(&host.key, call).await,
    };
    if let Err(error) = result {
        let error = format!("{error:#}");
        tracing::warn!(error, "a call to the chain failed, and will be made again");
    }
    tokio::time::sleep(if call.is_urgent() { URGENT_COOL_DOWN } else { COOL_DOWN }).await;
    if let Call::Settle(settlement) = call {
        lock(&host.included).remove(&settlement.body.request());
    }
}

async fn force_close(host: &Host, chain: &Chain, link: LinkId, call: &Call) -> Result<()> {
    let posted = async {
        let quiet = chain.quiet(&host.key.account()).await?;
        // The owner may have decided to stay meanwhile, or an earlier try may be in a block.
        let is_leaving = host.read(|peer| peer.link(link).is_some_and(Link::is_leaving));
        if is_leaving && !chain.is_closing(link).await? {
            chain.pay(quiet, &host.key, call).await?;
        }
        anyhow::Ok(())
    };
    let result = posted.await;
    let outcome = result.as_ref().copied().map_err(|error| format!("{error:#}"));
    lock(&host.posted).insert(link, outcome);
    // The log has no terms, and the cause may name the debt.
    result
        .or(Err(anyhow!("the forced close of {link} is not posted; `ballast link list` says why")))
}

async fn repay(host: &Host, chain: &Chain, call: &Call) -> Result<()> {
    let quiet = chain.quiet(&host.key.account()).await?;
    Ok(chain.pay(quiet, &host.key, call).await?)
}

async fn settle(host: &Host, chain: &Chain, settlement: &Signed<Settlement>) -> Result<()> {
    let request = settlement.body.request();
    let mut quiet = Some(chain.quiet(&host.key.account()).await?);
    let report = |status: &Status| {
        drop(quiet.take());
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
