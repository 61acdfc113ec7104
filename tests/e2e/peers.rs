//! Peers as processes: killed, raced, cancelled and restored.

use crate::stage::*;
use std::time::Duration;

#[tokio::test]
async fn the_papers_example_finalizes_over_each_overlay_in_one_write() -> Result<()> {
    let node = Node::dev().await?;
    for routing in ["prefix", "chord", "auto"] {
        let run =
            ballast(&format!("demo --chain {} --routing {routing} --json", node.url())).json();
        let pairs =
            |key: &str| {
                Vec::from_iter(run[key].as_array().unwrap().iter().map(|link| {
                    format!("{}>{}", link["borrower"], link["lender"]).replace('"', "")
                }))
            };
        assert_eq!(pairs("closed"), ["E>A", "G>A"], "{routing}");
        assert_eq!(pairs("opened"), ["E>D", "G>D", "D>B", "D>A", "D>A", "D>A"]);
        assert_eq!(
            [&run["status"], &run["chain_writes"], &run["landmark_fee"]],
            [&json!("finalized"), &json!(1), &json!("2")]
        );
        let Value::Object(tries) = &run["payment"] else { panic!("D has tried no payment") };
        assert_eq!(
            [&tries["before"]["cause"], &tries["after"]["status"]],
            ["too_little_room", "paid"]
        );
        let id = serde_json::from_value(run["request_id"].clone())?;
        assert!(
            matches!(node.client().await?.request_status(id).await?, Status::Finalized(block) if (block.transfers, block.loans) == (2, 2))
        );
    }
    Ok(())
}

#[tokio::test]
async fn each_role_killed_at_each_step_ends_settled_or_released() -> Result<()> {
    let mut stage = Stage::new(parse(SMALL)).await?;
    // The requestor dies with everybody's signature but its own.
    let mut ask = stage.ask(5);
    ask.expiry_blocks = 20;
    let id = stage.of(R).ask(ask).await?;
    stage.of(R).request_when(id, &["ready"]).await?;
    stage.member(R).start().await?;
    stage.of(R).request_when(id, &["cancelled"]).await?;
    assert_eq!(stage.at_rest().await?.rows.len(), 4);

    // The landmark and a borrower die while it collects, and the others once they have signed.
    let mut ask = stage.ask(5);
    (ask.window_ms, ask.patience_ms, ask.expiry_blocks) = (6000, 30_000, 200);
    let request = stage.of(R).ask(ask).await?;
    for account in [L, G] {
        stage.member(account).start().await?;
    }
    let ready = stage.of(R).request_when(request, &["ready"]).await?;
    assert!(ready["totals"]["transfers"] != 0 && ready["totals"]["loans"] == 1, "{ready}");
    for account in [A, E] {
        stage.member(account).process = None;
    }
    // The requestor and the node die around the submission.
    stage.of(R).command(Command::Approve { request, submit: true }).await?;
    tokio::time::sleep(Duration::from_millis(300)).await;
    stage.member(R).process = None;
    stage.node.start().await?;
    stage.member(R).start().await?;
    stage.of(R).request_when(request, &["finalized"]).await?;
    for account in [A, E] {
        stage.member(account).start().await?;
    }
    assert!(stage.at_rest().await?.rows.iter().any(|row| (row.borrower, row.lender) == (E, R)));
    Ok(())
}

#[tokio::test]
async fn concurrent_requests_share_no_link_no_budget_and_no_nonce() -> Result<()> {
    let mut stage = Stage::new(parse(SMALL)).await?;
    stage
        .set_policy(
            A,
            "[old_lender]\nrate = '5'\n[lender]\ncurrency = 'BAL'\nbudget = '250'\nmin_rate = '6'",
        )
        .await?;
    let (requestor, mut requests) = (stage.of(R), Vec::new());
    for _ in 0..4 {
        requests.push(requestor.ask(stage.ask(5)).await?);
    }
    let mut ready = Vec::new();
    for request in requests {
        ready.extend(
            (requestor.request_when(request, &["ready", "empty"]).await?["status"] == "ready")
                .then_some(request),
        );
    }
    wallet(stage.of(E), "link draw A 1").fails_with("frozen by a transfer");
    futures::future::try_join_all(
        ready.iter().map(|&request| requestor.command(Command::Approve { request, submit: true })),
    )
    .await?;
    for request in &ready {
        requestor.request_when(*request, &["finalized"]).await?;
    }
    assert!(ready.len() >= 2);
    assert_eq!(stage.chain.next_nonce(&requestor.key.account()).await? as usize, ready.len());
    let rows = stage.at_rest().await?.rows;
    let lent = Amount::checked_sum(
        rows.iter().filter(|row| row.rate == Some(Rate::capped(600))).map(|row| row.limit),
    )
    .unwrap();
    assert!((whole(200)..=whole(250)).contains(&lent), "{lent}");
    assert_eq!(rows.iter().filter(|row| row.lender == R).count(), 2);
    Ok(())
}

#[tokio::test]
async fn a_refused_quote_and_an_expired_settlement_release_everything() -> Result<()> {
    let stage = Stage::new(parse(SMALL)).await?;
    let (requestor, folder) = (stage.of(R), stage.of(R).folder.file(""));
    let dry = wallet(
        requestor,
        "rebalance --amount 190 --rate 5 --exclude G --window 3 --dry-run --json",
    )
    .json();
    assert_eq!(
        [&dry["status"], &dry["totals"]["moved"], &dry["cost"]["deposit"]],
        ["quoted", "100", "0.02"]
    );
    assert_eq!(stage.of(A).client().await?.info().await?["holds"], 0);

    let refused =
        ballast_in(&folder, "rebalance --amount 90 --rate 5 --window 3 --expiry 25", "n\n");
    assert!(
        refused.out.contains("moves from A") && refused.out.contains("become public"),
        "{refused:?}"
    );
    refused.fails_with("cancelled");
    let signed = wallet(
        requestor,
        "rebalance --amount 190 --rate 5 --window 3 --expiry 25 --yes --no-submit --json",
    )
    .json();
    let id = signed["request_id"].as_str().unwrap();
    wallet(requestor, &format!("cancel {id}")).fails_with("the settlement is signed");
    wallet(requestor, &format!("settlement export {id} kept.json")).text();
    assert_eq!(stage.at_rest().await?.rows.len(), 4);
    assert_eq!(
        wallet(requestor, &format!("status {} --json", &id[..8])).json()["status"],
        "expired"
    );
    assert!(wallet(requestor, "settlement submit kept.json").out.contains("Expired"));

    // Another wallet submits one that is still good, and pays for that.
    let signed =
        wallet(requestor, "rebalance --amount 190 --rate 5 --window 3 --yes --no-submit --json")
            .json();
    wallet(
        requestor,
        &format!("settlement export {} good.json", signed["request_id"].as_str().unwrap()),
    )
    .text();
    assert_eq!(wallet(requestor, "settlement show good.json --json").json()["valid"], true);
    stage.cluster.endow(&stage.chain, L, whole(10)).await?;
    assert!(
        wallet(stage.of(L), &format!("settlement submit {}", folder.join("good.json").display()))
            .text()
            .contains("finalized")
    );
    assert_eq!(
        (
            stage.at_rest().await?.rows.len(),
            stage.chain.next_nonce(&requestor.key.account()).await?
        ),
        (6, 0)
    );
    Ok(())
}

#[tokio::test]
async fn with_no_policy_nothing_moves_without_the_owners_word() -> Result<()> {
    let mut stage = Stage::new(parse(SMALL)).await?;
    for account in [A, E, G] {
        stage.set_policy(account, "").await?;
    }
    let mut ask = stage.ask(5);
    (ask.window_ms, ask.patience_ms, ask.expiry_blocks) = (10_000, 60_000, 200);
    let request = stage.of(R).ask(ask).await?;
    for (account, list, id) in [(E, "offers", "request_id"), (A, "payoffs", "id")] {
        let listed = async || {
            Ok(wallet(stage.of(account), "offers --json").json()[list][0][id]
                .as_str()
                .map(String::from))
        };
        let id = eventually(list, listed).await?;
        eventually("it to be taken", async || {
            Ok(wallet(stage.of(account), &format!("offers take {id}")).ok.then_some(()))
        })
        .await?;
    }
    let ready = stage.of(R).request_when(request, &["ready", "empty"]).await?;
    assert_eq!(
        [&ready["responses"], &ready["totals"]["transfers"], &ready["totals"]["loans"]],
        [1, 1, 0]
    );
    assert_eq!(ready["declined"][0]["reason"], "its policy does not take this role");
    Ok(())
}

#[tokio::test]
async fn a_peer_restored_from_a_backup_learns_what_it_missed() -> Result<()> {
    let mut stage = Stage::new(parse(SMALL)).await?;
    let (database, backup) =
        (stage.of(E).folder.file("peer.redb"), stage.of(E).folder.file("backup"));
    assert!(stage.member(E).process.take().unwrap().stop()?.success());
    std::fs::copy(&database, &backup)?;
    stage.member(E).start().await?;
    eventually("a draw", async || Ok(wallet(stage.of(E), "link draw A 5").ok.then_some(())))
        .await?;
    stage.cluster.network.rows[1].owed = whole(65);
    wallet(stage.of(R), "rebalance --amount 190 --rate 5 --window 3 --yes").text();
    let before = stage.at_rest().await?;

    stage.member(E).process = None;
    std::fs::copy(&backup, &database)?;
    stage.member(E).start().await?;
    eventually("the newer states", async || {
        Ok((stage.cluster.rows(Side::Borrower).await? == before.rows).then_some(()))
    })
    .await?;
    assert!(
        wallet(stage.of(E), "link draw R 1").text().contains("E (you) owes R 66 of 100 BAL at 5%")
    );
    Ok(())
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_peer_that_cannot_write_sends_no_signature() -> Result<()> {
    let mut stage = Stage::new(parse(SMALL)).await?;
    stage.member(A).process = None;
    // With this signal ignored, a write past the limit on file size fails as on a full disk.
    let mut command = std::process::Command::new("sh");
    command
        .args(["-c", "trap '' XFSZ; exec \"$0\" peer run --data \"$1\""])
        .arg(program("ballast"))
        .arg(stage.of(A).folder.file(""));
    let mut process = Process::spawn(&mut command, &stage.of(A).folder.file("log"))?;
    process.wait_for("the peer", async || stage.of(A).client().await).await?;
    let mut ask = stage.ask(5);
    (ask.window_ms, ask.borrow, ask.expiry_blocks) = (8000, None, 25);
    let id = stage.of(R).ask(ask).await?;
    eventually("responses", async || {
        Ok((stage.of(R).client().await?.request_view(id).await?["responses"] == 2).then_some(()))
    })
    .await?;
    run(
        std::process::Command::new("prlimit").args([
            "--fsize=0",
            "--pid",
            &process.id().to_string(),
        ]),
        "",
    )
    .text();

    assert_eq!(stage.of(R).request_when(id, &["ready", "empty"]).await?["status"], "empty");
    assert!(process.has_ended() && process.stop()?.code() == Some(1));
    stage.member(A).start().await?;
    assert_eq!(stage.at_rest().await?.rows.len(), 4);
    Ok(())
}
