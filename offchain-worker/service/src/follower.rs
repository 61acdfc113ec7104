//! Shows the peer each finalized block, and makes the calls that it wants.

use crate::{
    Chain,
    host::{Host, lock},
    node_api::Status,
};
use anyhow::{Context, Result, ensure};
use ballast_primitives::{Currency, Digest, LinkId};
use ballast_protocol::{Call, Event, Input, Peer};
use futures::{FutureExt, StreamExt, stream::FuturesUnordered};
use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

const RECONNECT: Duration = Duration::from_secs(1);

/// With no finalized block for this long, the connection is taken for dead.
const STALL: Duration = Duration::from_secs(60);

/// How long a call is left alone after it ended, so that the next view can show its effect.
const COOL_DOWN: Duration = Duration::from_secs(10);

const MAX_CALLS: usize = 64;

/// Runs for ever, and reconnects by itself.
pub(crate) async fn follow(host: &Host) -> anyhow::Error {
    loop {
        if let Ok(chain) = host.chain() {
            let Err(error) = follow_node(host, &chain).await;
            tracing::warn!(error = format!("{error:#}"), "lost the node");
            host.chain.send_replace(None);
        }
        tokio::time::sleep(RECONNECT).await;
        match Chain::connect(&host.settings.chain).await {
            Ok(chain) if chain.genesis() != host.genesis => {
                return anyhow::anyhow!(
                    "the node at {} now runs another chain",
                    host.settings.chain
                );
            }
            chain => _ = host.chain.send_replace(chain.ok()),
        }
    }
}

pub(crate) async fn catch_up(host: &Host, chain: &Chain) -> Result<()> {
    let (requests, links) = host.read(Peer::watched);
    host.handle([Input::Chain(chain.observe(&requests, &links).await?)]);
    Ok(())
}

async fn follow_node(host: &Host, chain: &Chain) -> Result<std::convert::Infallible> {
    let (mut blocks, mut events) =
        (chain.finality().await?.ready_chunks(1024), host.events.subscribe());
    let (mut running, mut calls) = (FuturesUnordered::new(), HashSet::new());
    let mut watchtower = Some(HashMap::new());
    let stall = tokio::time::sleep(STALL);
    tokio::pin!(stall);
    loop {
        tokio::select! {
            block = blocks.next() => {
                ensure!(block.context("the node hung up")?.iter().all(Result::is_ok), "the node hung up");
                stall.as_mut().reset(tokio::time::Instant::now() + STALL);
                catch_up(host, chain).await?;
            }
            event = events.recv() => match event {
                Ok(Event::NeedBlock(number)) => {
                    let hash = if number <= host.read(Peer::block) { chain.block_hash(number).await? } else { None };
                    host.handle(hash.map(|hash| Input::Block(number, hash)));
                    continue;
                }
                Ok(Event::Request(_) | Event::Link(_)) if events.is_empty() => {}
                _ => continue,
            },
            Some(call) = running.next() => {
                calls.remove(&call);
            }
            () = &mut stall => anyhow::bail!("no block was finalized for {} s", STALL.as_secs()),
        }
        for call in host.read(Peer::calls) {
            let id = Digest::of(&call);
            if calls.len() < MAX_CALLS && calls.insert(id) {
                running.push(make_call(host, chain, call).map(move |()| id));
            }
        }
        if let Some(handed) = &mut watchtower
            && let Err(error) = feed_watchtower(host, chain, handed).await
        {
            tracing::warn!(%error, "the node takes no states, so nobody answers a stale close while this peer is offline");
            watchtower = None;
        }
    }
}

async fn make_call(host: &Host, chain: &Chain, call: Call) {
    let result = match &call {
        Call::Settle(settlement) => {
            let request = settlement.body.request();
            let report = |status: &Status| {
                let mut included = lock(&host.included);
                match status {
                    Status::Included(_) | Status::Finalized(_) => included.insert(request),
                    _ => included.remove(&request),
                };
                _ = host.events.send(Event::Request(request));
            };
            chain.settle(&host.key, settlement, report).await.map(|status| {
                if let Status::Failed { reason } = status {
                    host.handle([Input::Failed { request, reason }]);
                }
            })
        }
        call => chain.submit(&host.key, call).await,
    };
    if let Err(error) = result {
        tracing::warn!(
            error = format!("{error:#}"),
            "a call to the chain failed, and will be made again"
        );
    }
    tokio::time::sleep(COOL_DOWN).await;
    if let Call::Settle(settlement) = call {
        lock(&host.included).remove(&settlement.body.request());
    }
}

/// Hands over the newest state of each link that its borrower could close by force.
async fn feed_watchtower(
    host: &Host,
    chain: &Chain,
    handed: &mut HashMap<LinkId, u32>,
) -> Result<()> {
    let states: Vec<_> = host.read(|peer| {
        let lent = peer.links().filter(|(_, link)| {
            link.key.lender == *peer.account() && link.opening.terms.currency == Currency::BAL
        });
        lent.filter(|(id, link)| handed.get(id) != Some(&link.sequence))
            .filter_map(|(id, link)| Some((id, link.co_signed()?)))
            .collect()
    });
    for (id, state) in states {
        chain.watch(&state).await?;
        handed.insert(id, state.sequence);
        tracing::info!(link = %id, sequence = state.sequence, "the watchtower has the state");
    }
    Ok(())
}
