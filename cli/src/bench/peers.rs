//! Peer processes on loopback.

use super::{Findings, median};
use crate::output::note;
use anyhow::{Context, Result, ensure};
use ballast_devnet::{Cluster, Node};
use ballast_primitives::{Amount, Currency, Rate};
use ballast_protocol::{Ask, Bid, Command, Routing};
use ballast_service::{
    PeerApiClient,
    node_api::{NodeApiClient, Status},
    views,
};
use ballast_simulator::{Network, Policies};
use serde_json::json;
use std::time::{Duration, UNIX_EPOCH};

pub async fn measure(count: u32, routing: Routing, seed: u64) -> Result<Findings> {
    ensure!(count <= 200, "at most 200 peer processes");
    let (node, network) = (Node::dev().await?, Network::random(count, Currency::USD, seed));
    note(format_args!("starting {count} peers"));
    let policies = Policies::new(&network, Currency::USD);
    let cluster = Cluster::start(&node.url(), network, &policies, routing).await?;
    cluster.endow(&node.chain().await?, count - 1, Amount::whole(1000)).await?;
    tokio::time::sleep(Duration::from_secs(10)).await;
    let memory = cluster
        .members
        .iter()
        .map(|member| member.process.as_ref()?.resident_mib())
        .collect::<Option<Vec<_>>>();
    let memory = memory.context("cannot read a peer's memory from /proc")?;

    let mut ask = Ask::default();
    (ask.currency, ask.borrow, ask.landmark) =
        (Currency::USD, Some(Amount::whole(100)), Some(cluster.member(0).key.account()));
    ask.transfer = Some(Bid { amount: Amount::MAX, rate: Rate::capped(100) });
    let (requestor, node, window_ms) =
        (cluster.member(count - 1), node.client().await?, ask.window_ms);
    let (request, client) = (requestor.ask(ask).await?, requestor.client().await?);
    let (mut on_chain, mut updates) =
        (node.subscribe_request(request).await?, client.follow_request(request).await?);
    let ready = loop {
        let view = updates.next().await.context("the request came to nothing")??;
        if view.status == views::Status::Ready {
            break view;
        }
    };
    let now_ms = || UNIX_EPOCH.elapsed().map(|since| since.as_millis() as u64);
    let deadline_ms = ready.started_ms + window_ms;
    let signed_ms = now_ms()?.saturating_sub(deadline_ms);
    client.command(Command::Approve { request, submit: true }).await?;
    while on_chain.next().await.context("the node hung up")?? == Status::Unknown {}
    let submitted_ms = now_ms()?.saturating_sub(deadline_ms);
    let totals = requestor.finalized(request).await?.totals;

    let (most, usual) = (memory.iter().copied().fold(0.0, f64::max), median(memory));
    let text = format!(
        "{count} peer processes over {routing}: {} transfers and {} loans finalized\nFrom the deadline: {signed_ms} ms until all had signed, {submitted_ms} ms until the node had the settlement\nAn idle peer's resident memory: {usual:.1} MiB in the median, {most:.1} MiB at most",
        totals.transfers, totals.loans,
    );
    let json = json!({ "peers": count, "totals": totals, "signed_ms": signed_ms, "submitted_ms": submitted_ms, "idle_mib_median": usual, "idle_mib_most": most });
    Ok(Findings { json, text, svg: None })
}
