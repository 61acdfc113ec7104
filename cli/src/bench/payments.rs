//! Payments between peer processes on loopback, against the work that a payment cannot do without.

use super::{Findings, floor::Costs, median, percentile, timed};
use crate::output::note;
use anyhow::{Context, Result, ensure};
use ballast_devnet::{Cluster, Node, Process, invoice, pay};
use ballast_primitives::{Amount, Currency, Side};
use ballast_protocol::{Approval, Operations, Routing};
use ballast_service::views::PaymentStatus;
use ballast_simulator::{Network, Policies, files};
use futures::{StreamExt, TryStreamExt, stream};
use jsonrpsee::ws_client::WsClient;
use serde_json::json;
use std::{
    os::unix::fs::FileExt,
    time::{Duration, Instant},
};

/// A pays C through one relay, and D over three hops.
const LINE: &str = "borrower,lender,limit,owed,currency
A,B,1000000,0,BAL
B,C,1000000,0,BAL
C,D,1000000,0,BAL";

/// For one payment through one relay. Each of its two links gets a state with the lock and one
/// without, which both parties sign and check. The payee also signs the invoice and its word that the
/// locks are there, and the payer seals its commit.
const OPERATIONS: Operations = Operations { sign: 10, verify: 10, seal: 1, open: 1 };
/// One before each of those eight signatures of a state leaves, and one each for the invoice, the
/// commit and the receipt.
const SYNCS: u32 = 11;

const UNDER_WAY: usize = 48;
const TIMED: usize = 500;
const IDLE: Duration = Duration::from_secs(30);

/// The milliseconds that it takes to put one page on the disk that the peers' folders are on.
fn sync_ms() -> Result<f64> {
    let file = tempfile::tempfile()?;
    let sync = |round: u8| {
        let (result, took_ms) =
            timed(|| file.write_all_at(&[round; 4096], 0).and_then(|()| file.sync_data()));
        result.map(|()| took_ms)
    };
    Ok(median((0..200).map(sync).collect::<Result<_, _>>()?))
}

/// Returns the milliseconds from the order to pay until both ends have it in their books.
async fn pay_one(payer: &WsClient, payee: &WsClient) -> Result<f64> {
    let invoice = invoice(payee, Amount::whole(1), Currency::BAL).await?;
    let start = Instant::now();
    let payment = pay(payer, &invoice, Approval::Given).await?;
    ensure!(
        payment.status == PaymentStatus::Paid,
        "a payment failed: {}",
        payment.reason.unwrap_or_default()
    );
    Ok(start.elapsed().as_secs_f64() * 1000.0)
}

async fn pay_many(
    payer: &WsClient,
    payee: &WsClient,
    count: usize,
    under_way: usize,
) -> Result<Vec<f64>> {
    stream::iter(0..count)
        .map(|_| pay_one(payer, payee))
        .buffer_unordered(under_way)
        .try_collect()
        .await
}

/// The most memory that a peer has after a while of rest, and the bytes that all wrote in it.
async fn idle(cluster: &Cluster) -> Result<(f64, u64)> {
    let peers = || cluster.members.iter().filter_map(|member| member.process.as_ref());
    let written =
        || peers().map(Process::written_bytes).sum::<Option<u64>>().context("cannot read /proc");
    tokio::time::sleep(Duration::from_secs(5)).await;
    let before = written()?;
    tokio::time::sleep(IDLE).await;
    Ok((peers().filter_map(Process::resident_mib).fold(0.0, f64::max), written()? - before))
}

async fn check_books(cluster: &Cluster, network: &Network, owed: [usize; 3]) -> Result<()> {
    let mut expected = network.rows.clone();
    for (row, owed) in expected.iter_mut().zip(owed) {
        row.owed = Amount::whole(owed.try_into()?);
        row.rate = Some(Default::default());
    }
    for side in [Side::Borrower, Side::Lender] {
        ensure!(cluster.rows(side).await? == expected, "the books do not add up");
    }
    Ok(())
}

pub async fn measure(count: usize) -> Result<Findings> {
    let (network, _) = files::read(LINE.as_bytes(), &Default::default())?;
    let costs = Costs::measure()?;
    let sync_before_ms = sync_ms()?;
    note("starting a dev node and four peers");
    let node = Node::dev().await?;
    let policies = Policies::new(&network, Currency::BAL);
    let cluster =
        Cluster::start(&node.url(), network.clone(), &policies, Routing::default()).await?;
    let payer = cluster.member(0).client().await?;
    let near = cluster.member(2).client().await?;
    let far = cluster.member(3).client().await?;

    note(format_args!("{TIMED} payments over three hops, one at a time"));
    let times = pay_many(&payer, &far, TIMED, 1).await?;
    let [median_ms, p99_ms] = [50, 99].map(|percent| percentile(times.clone(), percent));

    note(format_args!("{count} payments through one relay, {UNDER_WAY} at a time"));
    let start = Instant::now();
    pay_many(&payer, &near, count, UNDER_WAY).await?;
    let rate = count as f64 / start.elapsed().as_secs_f64();

    // Taken before and after, because a shared machine's speed drifts.
    let costs = costs.mean_with(Costs::measure()?);
    let sync_ms = sync_before_ms.midpoint(sync_ms()?);
    let crypto_ms = costs.of(OPERATIONS);
    let floor_rate = 1000.0 / (crypto_ms + f64::from(SYNCS) * sync_ms);

    note(format_args!("{} s of rest", IDLE.as_secs()));
    let (idle_mib, idle_bytes) = idle(&cluster).await?;
    check_books(&cluster, &network, [TIMED + count, TIMED + count, TIMED]).await?;

    let text = [
        format!(
            "Rate:   {rate:.0} payments a second through one relay, {:.2} of the floor's",
            rate / floor_rate
        ),
        format!(
            "Floor:  {floor_rate:.0} a second: {crypto_ms:.2} ms of cryptography, and {SYNCS} syncs of {sync_ms:.3} ms"
        ),
        format!(
            "Time:   {median_ms:.1} ms over three hops in the median, {p99_ms:.1} ms at the 99th percentile"
        ),
        format!(
            "Idle:   {idle_mib:.1} MiB at most for a peer, and {idle_bytes} bytes written by all in {} s",
            IDLE.as_secs()
        ),
    ];
    let json = json!({
        "payments": count,
        "under_way": UNDER_WAY,
        "rate": rate,
        "floor_rate": floor_rate,
        "operations": OPERATIONS,
        "costs_ms": costs,
        "syncs": SYNCS,
        "sync_ms": sync_ms,
        "three_hops_median_ms": median_ms,
        "three_hops_p99_ms": p99_ms,
        "idle_mib_most": idle_mib,
        "idle_bytes_written": idle_bytes,
    });
    Ok(Findings { json, text: text.join("\n"), svg: None })
}
