//! What a member waits for each day, with a small book and with one ten times as large.

use super::{Findings, median};
use crate::output::{note, table};
use anyhow::{Context, Result, ensure};
use ballast_devnet::{Cluster, Member, Node, eventually, program};
use ballast_primitives::{Amount, Currency, LinkId, Rate, Side};
use ballast_protocol::{Command, Reply, Routing, Stage};
use ballast_service::{BooksApiClient, PeerApiClient, SettingsApiClient, node_api::MAX_PAGE};
use ballast_simulator::{Network, Policies};
use futures::{StreamExt, TryStreamExt, stream};
use jsonrpsee::ws_client::WsClient;
use serde::Serialize;
use serde_json::json;
use std::time::Instant;

/// Of the two members that are measured. Each link gets as many lines of history.
const LINKS: [usize; 2] = [100, 1000];
const LINES_EACH: usize = 100;
/// Two accounts share 256 links at most.
const LENDERS: usize = 4;

const UNDER_WAY: usize = 24;
const RUNS: usize = 101;

#[derive(Serialize)]
struct Measured {
    links: usize,
    lines: usize,
    balance_ms: f64,
    first_view_ms: f64,
}

/// Gives a command, also if the link is not ready for it yet.
async fn insist(peer: &WsClient, command: Command) -> Result<Reply> {
    eventually("a command to be taken", async || Ok(Some(peer.command(command.clone()).await?)))
        .await
}

async fn open(
    borrower: &Member,
    peer: &WsClient,
    lender: &WsClient,
    number: usize,
) -> Result<LinkId> {
    let open = Command::Open {
        with: borrower.key.account(),
        side: Side::Lender,
        currency: if number.is_multiple_of(2) { Currency::BAL } else { Currency::USD },
        limit: Amount::whole(1000),
        rate: Rate::capped(25 * u16::try_from(number % 61)?),
    };
    let Reply::Proposed { link, .. } = insist(lender, open).await? else {
        anyhow::bail!("no proposal")
    };
    let waiting = async || {
        let links = peer.links().await?;
        Ok(links
            .iter()
            .find(|it| it.id == link)
            .and_then(|it| it.waiting())
            .map(|it| it.commitment))
    };
    let commitment = eventually("a proposal", waiting).await?;
    insist(peer, Command::Accept { link, commitment }).await?;
    Ok(link)
}

/// Opens so many links, and draws on each until it has its lines.
async fn fill(borrower: &Member, lenders: &[WsClient], count: usize) -> Result<()> {
    let peer = &borrower.client().await?;
    let opens = stream::iter(0..count)
        .map(|number| open(borrower, peer, &lenders[number % LENDERS], number));
    let links: Vec<_> = opens.buffer_unordered(UNDER_WAY).try_collect().await?;
    let draws = (1..LINES_EACH).flat_map(|_| &links);
    let draws = stream::iter(draws)
        .map(|&link| insist(peer, Command::Draw { link, amount: Amount::whole(1) }));
    draws.buffered(UNDER_WAY).try_for_each(async |_| Ok(())).await?;
    let at_rest = async || {
        let links = peer.links().await?;
        Ok(links.iter().all(|it| it.stage == Stage::Open && it.proposal.is_none()).then_some(()))
    };
    eventually("the last answers", at_rest).await
}

async fn count_lines(member: &Member) -> Result<usize> {
    let peer = member.client().await?;
    let mut count = 0;
    let mut before = None;
    loop {
        let mut page = peer.history(Some(MAX_PAGE), before).await?;
        count += page.len();
        let Some(oldest) = page.pop() else { return Ok(count) };
        before = Some(oldest.cursor);
    }
}

/// The whole command, from the start of its process.
async fn balance_ms(member: &Member) -> Result<f64> {
    let mut command = tokio::process::Command::new(program("ballast"));
    command.args(["balance", "--data"]).arg(member.folder.file(""));
    let start = Instant::now();
    ensure!(command.output().await?.status.success(), "`ballast balance` has failed");
    Ok(start.elapsed().as_secs_f64() * 1000.0)
}

/// The calls that the page makes before its first view is whole. What it draws is as large for both.
async fn first_view_ms(member: &Member) -> Result<f64> {
    let start = Instant::now();
    let peer = member.client().await?;
    tokio::try_join!(peer.info(), peer.balance(), peer.contacts(), peer.notices(Some(1)))?;
    peer.trend(Currency::BAL, None).await?;
    Ok(start.elapsed().as_secs_f64() * 1000.0)
}

pub async fn measure() -> Result<Findings> {
    let mut network = Network::default();
    for number in 0..LINKS.len() + LENDERS {
        network.add_account(&number.to_string());
    }
    note("starting a dev node and six peers");
    let node = Node::dev().await?;
    let policies = Policies::new(&network, Currency::BAL);
    let cluster = Cluster::start(&node.url(), network, &policies, Routing::default()).await?;
    let (members, lenders) = cluster.members.split_at(LINKS.len());
    let lenders = futures::future::try_join_all(lenders.iter().map(Member::client)).await?;
    note("opening links, and drawing on them");
    let fills = members.iter().zip(LINKS).map(|(member, count)| fill(member, &lenders, count));
    futures::future::try_join_all(fills).await?;

    // In turn, because a shared machine's speed drifts.
    let mut times = LINKS.map(|_| (Vec::new(), Vec::new()));
    for _ in 0..RUNS {
        for (member, (balance, first_view)) in members.iter().zip(&mut times) {
            balance.push(balance_ms(member).await?);
            first_view.push(first_view_ms(member).await?);
        }
    }
    let mut sizes = Vec::new();
    for ((member, links), (balance, first_view)) in members.iter().zip(LINKS).zip(times) {
        let lines = count_lines(member).await?;
        sizes.push(Measured {
            links,
            lines,
            balance_ms: median(balance),
            first_view_ms: median(first_view),
        });
    }
    let (small, large) = sizes.first().zip(sizes.last()).context("nothing is measured")?;
    let balance = large.balance_ms / small.balance_ms;
    let first_view = large.first_view_ms / small.first_view_ms;
    let rows = sizes.iter().map(|size| {
        let [balance, first_view] =
            [size.balance_ms, size.first_view_ms].map(|ms| format!("{ms:.1} ms"));
        [size.links.to_string(), size.lines.to_string(), balance, first_view]
    });
    let table = table(["Links", "Lines", "Balance", "First view"], rows, usize::MAX);
    Ok(Findings {
        text: format!("{table}The larger takes {balance:.2} and {first_view:.2} times as long."),
        json: json!({ "sizes": sizes, "balance_ratio": balance, "first_view_ratio": first_view }),
        svg: None,
    })
}
