//! A party that wants to gain meets real peers.

use crate::stage::*;
use std::time::Duration;

#[tokio::test]
async fn a_debt_does_not_pass_to_a_shell_unasked() -> Result<()> {
    // R is a second key of E's.
    let network = "borrower,lender,limit,owed,rate,currency\nR,A,1,0,0,BAL\nE,A,100,100,12,BAL";
    let mut stage = Stage::new(parse(network)).await?;
    stage.set_policy(A, "[old_lender]").await?;
    let request =
        wallet(stage.of(R), "rebalance --amount 100 --rate 0 --window 4 --yes --json").json();
    assert_eq!((&request["responses"], &request["status"]), (&json!(1), &json!("empty")));

    let asked = wallet(stage.of(A), "offers --json").json();
    assert_eq!(
        [&asked["payoffs"][0]["terms"]["owed"], &asked["payoffs"][0]["terms"]["rate"]],
        ["100", "0"]
    );
    let log = stage.of(A).process.as_ref().unwrap().log();
    assert!(log.contains("[old_lender] lacks a `budget` and a `rate`"), "{log}");
    Ok(())
}

#[tokio::test]
async fn a_loan_that_is_paid_off_with_credit_still_counts_against_the_budget() -> Result<()> {
    let network =
        "borrower,lender,limit,owed,rate,currency\nR,E,1,0,0,BAL\nA,L,1,0,0,BAL\nE,L,1,0,0,BAL";
    let network = parse(network);
    let [lender, shell] = ["A", "E"].map(|name| network.find(name).unwrap());
    let mut stage = Stage::new(network).await?;
    let policy =
        "[old_lender]\nrate = '6'\n[lender]\ncurrency = 'BAL'\nbudget = '200'\nmin_rate = '6'";
    stage.set_policy(lender, policy).await?;
    stage.cluster.endow(&stage.chain, shell, whole(10)).await?;
    let borrow = || {
        let line = "rebalance --borrow 200 --landmark L --exclude E --yes --json";
        wallet(stage.of(R), line).json()["totals"]["borrowed"].clone()
    };
    assert_eq!(borrow(), "200");
    stage.cluster.wait_for_rest().await?;
    wallet(stage.of(R), "link draw A 200").text();
    let moved =
        wallet(stage.of(shell), "rebalance --amount 200 --rate 5 --window 4 --yes --json").json();
    assert_eq!(moved["totals"]["debt_moved"], "200");
    stage.cluster.wait_for_rest().await?;
    assert_eq!(borrow(), "0");
    Ok(())
}

#[tokio::test]
async fn forgiving_dust_does_not_stall_a_forced_close() -> Result<()> {
    let stage = Stage::new(parse(PAIR)).await?;
    let (link, folder) = (stage.cluster.links[0], stage.of(R).folder.file(""));
    let leaving = std::thread::spawn(move || ballast_in(&folder, "link close A --force --yes", ""));
    let forgive = async {
        loop {
            _ = stage.of(A).command(Command::Repay { link, amount: Some(Amount::capped(1)) }).await;
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    };
    tokio::select! {
        closed = stage.of(R).link_when(link, |link| link["stage"] == "closed") => closed?,
        never = forgive => never,
    };
    assert!(leaving.join().unwrap().text().contains("closing by force"));
    assert_eq!(stage.first_link_on_chain().await?.closed, Some(Closure::Forced));
    Ok(())
}

#[tokio::test]
async fn a_lender_with_no_tokens_beats_a_stale_close_and_collects_a_true_one() -> Result<()> {
    let mut stage = Stage::without_watchtower(parse(PAIR)).await?;
    stage.member(R).process = None;
    stage.force_close_on(1, Amount::ZERO).await?;
    let decided = async || {
        let status = stage.first_link_on_chain().await?;
        Ok(Some(status).filter(|status| status.proven.is_some() || status.closed.is_some()))
    };
    assert_eq!(eventually("the challenge", decided).await?.closed, None);

    stage.force_close_on(1_000_000, whole(60)).await?;
    stage.of(A).link_when(stage.cluster.links[0], |link| link["stage"] == "closed").await?;
    assert_eq!(stage.chain.next_nonce(&stage.of(A).key.account()).await?, 0);
    stage.chain.transfer(&stage.of(A).key, &dev("Bob").account(), whole(59)).await
}

#[tokio::test]
async fn a_link_that_was_withdrawn_is_not_drawn_on() -> Result<()> {
    let mut stage = Stage::new(parse(PAIR)).await?;
    let proposed =
        wallet(stage.of(A), "link open --lend-to R --limit 1000000 --rate 1 --json").json();
    let link: LinkId = serde_json::from_value(proposed["link"].clone())?;
    stage.of(R).link_when(link, |_| true).await?;
    stage.member(A).process = None;
    stage.of(R).accept(link).await?;
    wallet(stage.of(R), &format!("link draw {link} 1000000"));
    stage.member(R).process = None;
    stage.member(A).start().await?;
    wallet(stage.of(A), &format!("link decline {link}")).text();

    stage.member(R).start().await?;
    let answered = |link: &Value| link["stage"] == "closed" || link["proposal"].is_null();
    assert_eq!(stage.of(R).link_when(link, answered).await?["stage"], "closed");
    let kept = stage.of(A).link_when(link, |_| true).await?;
    assert_eq!([&kept["stage"], &kept["terms"]["owed"]], ["dropped", "0"]);
    Ok(())
}

#[tokio::test]
async fn a_lender_that_returns_is_told_what_a_stale_close_left_unpaid() -> Result<()> {
    let mut stage = Stage::without_watchtower(parse(PAIR)).await?;
    let link = stage.cluster.links[0];
    stage.member(R).process = None;
    // The lender's peer only serves its books.
    let proxy = Proxy::to(stage.node.rpc)?;
    stage.route(A, &proxy).await?;
    proxy.hang(true);
    stage.force_close_on(1, whole(10)).await?;
    stage.member(A).process = None;
    let finish = Call::FinishClose(link);
    eventually("the end", async || stage.chain.submit(&dev("Bob"), &finish).await.map(Some))
        .await?;

    proxy.hang(false);
    stage.member(A).start().await?;
    stage.of(A).link_when(link, |link| link["stage"] == "closed").await?;
    assert!(wallet(stage.of(A), "link list").text().contains("a shortfall of 50 is still owed"));
    wallet(stage.of(A), "link repay R 50").text();
    assert!(wallet(stage.of(A), "link list").text().contains("No links yet"));
    Ok(())
}

#[tokio::test]
async fn one_failed_call_does_not_turn_the_watchtower_off() -> Result<()> {
    let mut stage = Stage::new(parse(PAIR)).await?;
    let proxy = Proxy::to(stage.node.rpc)?;
    proxy.fail_once("rebalancing_watch");
    stage.route(A, &proxy).await?;
    eventually("the failure", async || Ok(proxy.has_failed().then_some(()))).await?;
    let drawn = wallet(stage.of(R), "link draw A 100 --json").json();
    let handed =
        format!("has the state link={} sequence={}", stage.cluster.links[0], drawn["sequence"]);
    let log = || stage.of(A).process.as_ref().unwrap().log();
    eventually("the state to be handed over", async || Ok(log().contains(&handed).then_some(())))
        .await
}

#[tokio::test]
async fn a_lender_that_has_lost_the_chain_signs_no_draw() -> Result<()> {
    let mut stage = Stage::new(parse(PAIR)).await?;
    let proxy = Proxy::to(stage.node.rpc)?;
    stage.route(A, &proxy).await?;
    proxy.hang(true);
    // As long as a forced close would take, which the lender would not see.
    let block = async || anyhow::Ok(stage.chain.observe(&[], &[]).await?.block);
    let end = block().await? + 15;
    eventually("a challenge period", async || Ok((block().await? > end).then_some(()))).await?;
    let drawn = wallet(stage.of(R), "link draw A 140");
    assert_eq!(stage.owed(A, 0).await?, "60");
    drawn.stays_open_with("has not signed a draw of 140");

    proxy.hang(false);
    stage.of(A).link_when(stage.cluster.links[0], |link| link["terms"]["owed"] == "200").await?;
    Ok(())
}

#[tokio::test]
async fn a_currency_cannot_turn_round_the_rate_that_follows_it() -> Result<()> {
    let stage = Stage::new(parse(PAIR)).await?;
    let line = "link open --lend-to R --limit 9 --rate 21 --currency USD\u{202e} --json";
    let proposed = wallet(stage.of(A), line).json();
    let link = proposed["link"].as_str().unwrap();
    let accepted = wallet(stage.of(R), &format!("link accept {link} --yes"));
    let prompt = accepted.err.clone();
    for shown in [prompt, accepted.text(), wallet(stage.of(R), "history --csv").text()] {
        assert!(shown.contains("USD\\u{202e}") && !shown.contains('\u{202e}'), "{shown}");
    }
    Ok(())
}
