//! Many settlements at once on a dev node, and what a large one costs.

use super::{Findings, median, timed};
use crate::output::note;
use anyhow::{Result, anyhow, ensure};
use ballast_devnet::{Node, loan, settlement, transfer};
use ballast_primitives::*;
use ballast_protocol::{Call, Key};
use ballast_service::{
    Secret,
    node_api::{NodeApiClient, Status},
};
use ballast_simulator::{Chain as _, Embedded};
use futures::{StreamExt, TryStreamExt, future::try_join_all};
use serde_json::json;
use std::time::Instant;

const WALLETS: usize = 20;
const EACH: u32 = 50;
const LOANS: usize = 4;
const LARGE: usize = 200;

fn keys(count: usize) -> Result<Vec<Key>> {
    (0..count).map(|index| Secret::dev(&format!("load//{index}")).key()).collect()
}

/// Transfers with credit payoffs, the dearest kind of part.
fn large(genesis: &BlockHash, keys: &[Key]) -> Signed<Settlement> {
    let old = |pair: &[Key]| {
        transfer(LinkKey {
            borrower: pair[0].account(),
            lender: pair[1].account(),
            nonce: Nonce(rand::random()),
        })
    };
    settlement(genesis, keys, BlockNumber::MAX, keys[1..].chunks_exact(2).map(old).collect())
}

fn verify_alone(signed: &Signed<Settlement>, genesis: &BlockHash) -> Result<f64> {
    let (scope, digest) = (signed.body.scope(), signed.body.digest(genesis));
    let parts: Vec<_> =
        signed.body.parts.iter().map(|part| (part, part.deal.digest(genesis, &scope))).collect();
    let (valid, ms) = timed(|| {
        verify(&signed.signature, &digest, &scope.requestor)
            && parts.iter().all(|(part, digest)| part.is_signed(digest, &scope.requestor))
    });
    ensure!(valid, "a signature is wrong");
    Ok(ms)
}

pub async fn measure() -> Result<Findings> {
    let (node, keys) = (Node::dev().await?, keys(1 + 2 * LARGE)?);
    let (chain, client, alice) =
        (node.chain().await?, node.client().await?, Secret::dev("Alice").key()?);
    let wallets = &keys[..WALLETS];
    note("funding the wallets, and signing");
    try_join_all(
        wallets.iter().map(async |wallet| {
            chain.transfer(&alice, &wallet.account(), Amount::whole(1000)).await
        }),
    )
    .await?;
    let mut batches = Vec::new();
    for wallet in wallets {
        let parties = [std::slice::from_ref(wallet), &keys[WALLETS..WALLETS + LOANS]].concat();
        let call = || {
            Call::Settle(settlement(
                &chain.genesis(),
                &parties,
                BlockNumber::MAX,
                parties[1..].iter().map(loan).collect(),
            ))
        };
        batches.push(
            try_join_all(
                (0..EACH).map(async |nonce| chain.extrinsic(wallet, &call(), Some(nonce)).await),
            )
            .await?,
        );
    }

    note("submitting");
    let start = Instant::now();
    let submit = async |batch: Vec<_>| {
        let mut subscriptions = Vec::new();
        for extrinsic in batch {
            subscriptions
                .push(client.subscribe_request(client.submit_settlement(extrinsic).await?).await?);
        }
        let follow = async |mut updates: jsonrpsee::core::client::Subscription<Status>| loop {
            let status = updates.next().await.ok_or(anyhow!("a subscription ended early"))??;
            if status.is_final() {
                return anyhow::Ok((status, updates));
            }
        };
        try_join_all(subscriptions.into_iter().map(follow)).await
    };
    let ends: Vec<_> =
        try_join_all(batches.into_iter().map(submit)).await?.into_iter().flatten().collect();
    let seconds = start.elapsed().as_secs_f64();
    let contracts: Vec<_> = ends
        .iter()
        .filter_map(|(status, _)| {
            if let Status::Finalized(block) = status {
                Some(usize::from(block.loans))
            } else {
                None
            }
        })
        .collect();
    let (submitted, finalized, contracts) =
        (ends.len(), contracts.len(), contracts.iter().sum::<usize>());
    // Nothing may follow a final status, also not some blocks later.
    let later = futures::stream::select_all(ends.into_iter().map(|(_, updates)| updates));
    let late: Vec<_> = later
        .take_until(tokio::time::sleep(std::time::Duration::from_secs(5)))
        .try_collect()
        .await?;
    ensure!(late.is_empty(), "{} statuses came after a final one", late.len());

    let (mut alone, mut native, mut wasm) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..9 {
        let mut embedded = Embedded::default();
        let signed = large(&embedded.genesis(), &keys);
        embedded.endow(&keys[0].account(), Amount::whole(1000)).map_err(|error| anyhow!(error))?;
        alone.push(verify_alone(&signed, &embedded.genesis())?);
        let (settled, ms) = timed(|| embedded.submit(&keys[0], Call::Settle(signed)));
        native.push(settled.map(|_| ms).map_err(|error| anyhow!(error))?);
        let extrinsic =
            chain.extrinsic(&keys[0], &Call::Settle(large(&chain.genesis(), &keys)), None).await?;
        let start = Instant::now();
        client.check_settlement(extrinsic).await?;
        wasm.push(start.elapsed().as_secs_f64() * 1000.0);
    }
    let ([alone, native, wasm], rate) =
        ([alone, native, wasm].map(median), contracts as f64 / seconds);
    let text = [
        format!(
            "{submitted} settlements of {LOANS} loans from {WALLETS} wallets: {finalized} finalized, {} failed, none with a second final status",
            submitted - finalized
        ),
        format!(
            "{contracts} contracts in {seconds:.1} s from the first submission to the last finality: {rate:.0} a second"
        ),
        format!("A settlement of {LARGE} transfers: its signatures alone take {alone:.1} ms"),
        format!(
            "  the pallet, native and in memory: {native:.1} ms, or {:.2} times that",
            native / alone
        ),
        format!(
            "  a dry run over RPC, in Wasm on the node: {wasm:.1} ms, or {:.2} times that",
            wasm / alone
        ),
    ];
    let json = json!({ "submitted": submitted, "finalized": finalized, "contracts": contracts, "seconds": seconds, "contracts_per_second": rate, "verify_ms": alone, "settle_native_ms": native, "settle_on_node_ms": wasm });
    Ok(Findings { json, text: text.join("\n"), svg: None })
}
