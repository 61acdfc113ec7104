//! Every `rebalancing_*` method, with bad parameters too.

use crate::stage::*;
use codec::Encode;
use jsonrpsee::core::{ClientError, client::SubscriptionClientT};

fn code<T: std::fmt::Debug>(result: Result<T, ClientError>) -> (i32, String) {
    let Err(ClientError::Call(error)) = result else { panic!("{result:?}") };
    (error.code(), error.message().into())
}

#[tokio::test]
async fn a_settlement_is_checked_submitted_followed_and_read() -> Result<()> {
    let node = Node::dev().await?;
    let (chain, rpc, bob) = (node.chain().await?, node.client().await?, dev("Bob"));
    let signed = loans(&chain, 5);
    let (id, extrinsic) =
        (signed.body.request(), chain.extrinsic(&bob, &Call::Settle(signed), None).await?);
    let check: Value = rpc.request("rebalancing_checkSettlement", [&extrinsic]).await?;
    assert_eq!(
        [&check["request_id"], &check["deposit"], &check["skipped"]],
        [&json!(id), &json!("0.05"), &json!([])]
    );
    let details: Value = rpc.request("payment_queryFeeDetails", [&extrinsic]).await?;
    assert_ne!(
        details["inclusionFee"]["adjustedWeightFee"].as_str().unwrap(),
        "0x0",
        "weight is paid for"
    );
    assert!(check["fee"].as_str().unwrap().parse::<Amount>()? > Amount::ZERO);
    assert_eq!(
        rpc.request::<Value, _>("rebalancing_requestStatus", [id]).await?,
        json!({ "status": "unknown" })
    );

    let mut updates = rpc
        .subscribe::<Value, _>(
            "rebalancing_subscribeRequest",
            [id],
            "rebalancing_unsubscribeRequest",
        )
        .await?;
    let mut seen = vec![updates.next().await.unwrap()?["status"].take()];
    assert_eq!(rpc.submit_settlement(extrinsic.clone()).await?, id);
    while seen.last() != Some(&json!("finalized")) {
        seen.push(updates.next().await.unwrap()?["status"].take());
    }
    seen.retain(|status| status != "pending");
    assert_eq!(seen, ["unknown", "included", "finalized"]);
    assert_eq!(
        code(rpc.submit_settlement(extrinsic).await),
        (4002, "RequestUsed: This request is settled already.".into())
    );

    let mut pages = vec![rpc.contracts_of(bob.account(), Some(2), None).await?];
    finalize(&chain, &loans(&chain, 20)).await?;
    while let Some(cursor) = pages.last().and_then(|page| page.next) {
        pages.push(rpc.contracts_of(bob.account(), Some(2), Some(cursor)).await?);
    }
    let listed: Vec<_> = pages.iter().flat_map(|page| &page.contracts).collect();
    assert!(
        listed.len() == 5 && listed.is_sorted_by(|a, b| a.link < b.link),
        "later contracts do not disturb the pages"
    );
    assert_eq!(rpc.contracts_of(bob.account(), None, None).await?.contracts.len(), 25);
    let contract = rpc.contract(listed[0].link, None).await?.unwrap();
    assert!(contract == listed[0].contract && contract.is_valid(&chain.genesis()));
    assert_eq!(rpc.contract(listed[0].link, Some(chain.genesis())).await?, None);

    let address = bob.account().to_string();
    let other_call = chain.extrinsic(&bob, &Call::FinishClose(listed[0].link), None).await?;
    let mut forged = loans(&chain, 1);
    forged.body.expiry += 1;
    let forged = chain.extrinsic(&bob, &Call::Settle(forged), None).await?;
    let stale = chain.extrinsic(&bob, &Call::Settle(loans(&chain, 1)), Some(0)).await?;
    let blank = bob.sign(b"");
    let unsigned = CoSigned {
        key: contract.key,
        sequence: 1,
        commitment: Commitment::CLOSED,
        borrower_signature: blank.clone(),
        lender_signature: blank,
    };
    for (method, parameters, expected) in [
        ("checkSettlement", json!([]), -32602),
        ("checkSettlement", json!(["0xzz"]), -32602),
        ("checkSettlement", json!([sp_core::Bytes(vec![7u8; 40].encode())]), 4001),
        ("checkSettlement", json!([forged]), 4002),
        ("submitSettlement", json!([5]), -32602),
        ("submitSettlement", json!([other_call]), 4001),
        ("submitSettlement", json!([forged]), 4002),
        ("submitSettlement", json!([stale]), 4003),
        ("requestStatus", json!(["0x12"]), -32602),
        ("subscribeRequest", json!([null]), -32602),
        ("contract", json!(["link"]), -32602),
        ("contract", json!([id, id]), 4004),
        ("contractsOf", json!(["5Nobody"]), -32602),
        ("contractsOf", json!([address, 0]), -32602),
        ("contractsOf", json!([address, 1001]), -32602),
        ("contractsOf", json!([address, 1, { "at": id }]), 4004),
        ("watch", json!([unsigned]), -32602),
    ] {
        let result = rpc
            .request::<Value, _>(
                &format!("rebalancing_{method}"),
                parameters.as_array().unwrap().clone(),
            )
            .await;
        assert_eq!(code(result).0, expected, "{method} {parameters}");
    }
    let metrics = http(node.metrics, "GET /metrics HTTP/1.1\nHost: localhost", "")?;
    assert!(
        metrics
            .lines()
            .any(|line| line.starts_with("ballast_settlements_total{status=\"finalized\"")
                && line.ends_with(" 2")),
        "{metrics}"
    );
    Ok(())
}

#[tokio::test]
async fn statuses_and_contracts_outlive_a_kill() -> Result<()> {
    let mut node = Node::dev().await?;
    let (chain, rpc) = (node.chain().await?, node.client().await?);
    let old = LinkKey {
        borrower: dev("Eve").account(),
        lender: dev("Bob").account(),
        nonce: Nonce([1; 16]),
    };
    let race = |requestor| {
        settlement(
            &chain.genesis(),
            &[dev(requestor), dev("Eve"), dev("Bob")],
            1000,
            vec![transfer(old.clone())],
        )
    };
    let (won, lost, unpaid) = (
        race("Dave"),
        race("Charlie"),
        settlement(&chain.genesis(), &[dev("Poor"), dev("Bob")], 1000, vec![loan(&dev("Bob"))]),
    );
    finalize(&chain, &won).await?;
    let lost = chain.extrinsic(&dev("Bob"), &Call::Settle(lost), None).await?;
    assert_eq!(
        rpc.check_settlement(lost).await?.skipped,
        [Skip { index: 0, reason: SkipReason::LinkClosed }]
    );
    // Past the dry run, straight into the pool.
    chain.submit(&dev("Bob"), &Call::Settle(unpaid.clone())).await.unwrap_err();

    let ids = [won.body.request(), unpaid.body.request()];
    let failed = eventually("the failure", async || {
        Ok(Some(rpc.request_status(ids[1]).await?).filter(Status::is_final))
    })
    .await?;
    assert!(
        matches!(&failed, Status::Failed { reason } if reason.starts_with("CannotPayDeposit")),
        "{failed:?}"
    );
    let before = (
        rpc.request_status(ids[0]).await?,
        failed,
        rpc.contracts_of(dev("Dave").account(), None, None).await?.contracts,
    );
    node.start().await?;
    let rpc = node.client().await?;
    let now = async || {
        anyhow::Ok((
            rpc.request_status(ids[0]).await?,
            rpc.request_status(ids[1]).await?,
            rpc.contracts_of(dev("Dave").account(), None, None).await?.contracts,
        ))
    };
    eventually("the same answers", async || Ok((now().await? == before).then_some(()))).await?;
    assert_eq!(before.2.len(), 2);
    Ok(())
}

#[tokio::test]
async fn a_settlement_in_a_block_that_is_undone_is_unknown_again() -> Result<()> {
    let mut node = Node::new(&["--dev", "--no-grandpa"])?;
    node.start().await?;
    let (chain, rpc) = (node.chain().await?, node.client().await?);
    let signed = loans(&chain, 1);
    let id = rpc
        .submit_settlement(chain.extrinsic(&dev("Bob"), &Call::Settle(signed.clone()), None).await?)
        .await?;
    eventually("a block", async || {
        Ok(matches!(rpc.request_status(id).await?, Status::Included(_)).then_some(()))
    })
    .await?;

    node.process.take().unwrap().stop()?;
    run(
        std::process::Command::new(program("ballast-node"))
            .args(["revert", "--dev", "--base-path"])
            .arg(node.folder.path()),
        "",
    )
    .text();
    node.arguments.pop();
    node.start().await?;
    assert_eq!(node.client().await?.request_status(id).await?, Status::Unknown);
    finalize(&node.chain().await?, &signed).await
}
