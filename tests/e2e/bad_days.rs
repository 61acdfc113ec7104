//! Wrong clocks, empty accounts, lost terminals, hangs and wiped chains. Nobody means any harm.

use crate::stage::*;
use std::process::Stdio;

impl Stage {
    /// Starts a peer again on a machine whose date is off by what [`Stage::set_clock`] last said.
    async fn fake_clock(&mut self, account: Account, offset: &str) -> Result<()> {
        self.set_clock(account, offset)?;
        let find = ["-m", "-f", "+0", "printenv", "LD_PRELOAD"];
        let library = run(std::process::Command::new("faketime").args(find), "").text();
        let member = self.member(account);
        member.process = None;
        let mut command = std::process::Command::new(program("ballast"));
        command.args(["peer", "run", "--data"]).arg(member.folder.file(""));
        command.env("LD_PRELOAD", library.trim());
        command.env("FAKETIME_TIMESTAMP_FILE", member.folder.file("clock"));
        command.envs([("FAKETIME_NO_CACHE", "1"), ("FAKETIME_DONT_FAKE_MONOTONIC", "1")]);
        member.process = Some(Process::spawn(&mut command, &member.folder.file("log"))?);
        wallet(member, "peer info --wait").text();
        Ok(())
    }

    fn set_clock(&self, account: Account, offset: &str) -> Result<()> {
        ballast_service::write_private(&self.of(account).folder.file("clock"), offset.as_bytes())
    }

    /// How many borrowers respond to an offer of R.
    fn responses(&self) -> Value {
        let line = "rebalance --amount 190 --rate 5 --window 5 --dry-run --json";
        wallet(self.of(R), line).json()["responses"].clone()
    }
}

#[tokio::test]
async fn a_date_that_is_a_year_off_costs_no_interest_and_is_named() -> Result<()> {
    let mut stage = Stage::new(parse(PAIR)).await?;
    for (account, offset, named) in
        [(R, "-365d", "365 days behind"), (A, "+365d", "365 days ahead")]
    {
        stage.fake_clock(account, offset).await?;
        let open =
            wallet(stage.of(R), "link open --borrow-from A --limit 100 --rate 50 --json").json();
        let link: LinkId = serde_json::from_value(open["link"].clone())?;
        stage.of(A).accept(link).await?;
        stage.of(R).link_when(link, |link| link["stage"] == "open").await?;
        wallet(stage.of(R), &format!("link draw {link} 50")).text();
        for party in [R, A] {
            assert_eq!(stage.of(party).link_when(link, |_| true).await?["terms"]["owed"], "50");
        }
        assert!(wallet(stage.of(account), "peer info").text().contains(named));
    }
    Ok(())
}

#[tokio::test]
async fn a_clock_that_is_fast_or_skips_misses_no_offer_and_leaves_no_trace() -> Result<()> {
    let mut stage = Stage::new(parse(SMALL)).await?;
    stage.fake_clock(E, "+15s").await?;
    assert_eq!(stage.responses(), 2);

    stage.set_clock(E, "+1h")?;
    wallet(stage.of(E), "link draw A 1").text();
    stage.set_clock(E, "+0")?;
    wallet(stage.of(E), "link draw A 2").text();
    assert_eq!(stage.responses(), 2);
    assert!(wallet(stage.of(E), "peer info --json").json()["wrong_clock"].is_null());
    let history = wallet(stage.of(E), "history --json").json();
    let lines = history.as_array().unwrap();
    assert!(lines.iter().map(|line| line["time_ms"].as_u64()).is_sorted());
    assert_eq!(Vec::from_iter(lines.iter().skip(1).map(|line| &line["detail"])), ["60", "1", "2"]);
    Ok(())
}

#[tokio::test]
async fn too_few_tokens_are_named_before_anything_is_sent() -> Result<()> {
    let stage = Stage::new(parse(SMALL)).await?;
    let poor = stage.of(E);
    wallet(poor, "rebalance --borrow 100 --landmark L --yes").fails_with("BAL are missing");
    assert_eq!(wallet(poor, "status --json").json(), json!([]));

    stage.cluster.endow(&stage.chain, E, Amount::capped(whole(1).units() / 2)).await?;
    wallet(poor, "link close A --force --yes").fails_with("too few tokens: 59.5");
    assert_eq!(stage.owed(E, 1).await?, "60");
    wallet(poor, "link draw A 1").text();

    // Only the quote shows that the landmark's fee is more than there is.
    wallet(poor, "rebalance --borrow 100 --landmark L --yes").fails_with("too few tokens: 0.51");
    wallet(poor, "approve --yes --no-submit").fails_with("too few tokens: 0.511 BAL");
    assert_eq!(stage.chain.next_nonce(&poor.key.account()).await?, 0);
    stage.cluster.endow(&stage.chain, E, whole(1)).await?;
    assert_eq!(wallet(poor, "approve --yes --json").json()["status"], "finalized");
    Ok(())
}

#[tokio::test]
async fn a_deposit_comes_back_with_no_fee() -> Result<()> {
    let stage = Stage::new(parse(SMALL)).await?;
    let owner = stage.of(R);
    let request = wallet(owner, "rebalance --borrow 100 --landmark L --yes --json").json();
    let link: LinkId = serde_json::from_value(request["lines"][0]["link"].clone())?;
    wallet(owner, &format!("link close {link}")).text();
    owner.link_when(link, |link| link["has_contract"] == false).await?;
    // The settlement is all that the account has ever sent.
    assert_eq!(stage.chain.next_nonce(&owner.key.account()).await?, 1);
    Ok(())
}

/// Runs a `rebalance` up to its prompt, and loses the terminal there.
async fn lose_terminal(member: &Member, line: &str) -> Result<()> {
    let mut command = std::process::Command::new(program("ballast"));
    command.args(line.split(' ')).env("BALLAST_DATA", member.folder.file(""));
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
    let is_ready = async || {
        let requests = member.client().await?.requests().await?;
        Ok(requests.iter().any(|request| request["status"] == "ready").then_some(()))
    };
    let ready = eventually("the quote", is_ready).await;
    child.kill()?;
    child.wait()?;
    ready
}

#[tokio::test]
async fn a_rebalance_that_is_run_again_takes_up_the_first_try() -> Result<()> {
    let stage = Stage::new(parse(SMALL)).await?;
    let (owner, line) = (stage.of(R), "rebalance --borrow 100 --landmark L");
    let statuses = || {
        let requests = wallet(owner, "status --json").json();
        Vec::from_iter(requests.as_array().unwrap().iter().map(|request| request["status"].clone()))
    };
    lose_terminal(owner, line).await?;
    wallet(owner, &format!("{line} --max-rate 1 --yes")).fails_with("with other options");
    let again = wallet(owner, &format!("{line} --yes"));
    assert!(again.ok && again.err.contains("Taking up the earlier try"), "{again:?}");
    assert_eq!(statuses(), ["finalized"]);

    // Its owner has been told how that one ended, so the same words now ask for another.
    lose_terminal(owner, line).await?;
    wallet(owner, &format!("{line} --again --yes")).text();
    assert_eq!(statuses(), ["finalized", "ready", "finalized"]);
    assert!(
        ballast_in(&owner.folder.file(""), "approve", "y\n").text().contains("finalized in block")
    );
    wallet(owner, "approve").fails_with("no request is under way");
    Ok(())
}

#[tokio::test]
async fn a_draw_that_the_lender_has_not_signed_is_neither_done_nor_done_twice() -> Result<()> {
    let mut stage = Stage::new(parse(PAIR)).await?;
    stage.member(A).process = None;
    wallet(stage.of(R), "link draw A 10")
        .stays_open_with("the peer of A has not signed a draw of 10");
    stage.member(R).start().await?;
    stage.member(A).start().await?;
    stage.of(R).link_when(stage.cluster.links[0], |link| link["terms"]["owed"] == "70").await?;

    let again = wallet(stage.of(R), "link draw A 10");
    assert!(again.err.contains("Taking up the earlier try"), "{again:?}");
    assert!(again.text().contains("70 of 200"));
    assert!(wallet(stage.of(R), "link draw A 10").text().contains("80 of 200"));

    // A proposal that waits for a person is done once it is made, and is made once.
    for _ in 0..2 {
        wallet(stage.of(R), "link open --borrow-from A --limit 5 --rate 1").text();
    }
    assert_eq!(wallet(stage.of(R), "link list --json").json().as_array().unwrap().len(), 2);
    Ok(())
}

#[tokio::test]
async fn two_terminals_that_run_one_rebalance_both_report_the_one_loan() -> Result<()> {
    let stage = Stage::new(parse(SMALL)).await?;
    let line = "rebalance --amount 100 --rate 5 --borrow 100 --landmark L --window 4 --yes --json";
    let [first, second] = std::thread::scope(|scope| {
        [(); 2]
            .map(|()| scope.spawn(|| wallet(stage.of(R), line)))
            .map(|run| run.join().unwrap().json())
    });
    assert_eq!(
        [&first["status"], &second["request_id"]],
        [&json!("finalized"), &first["request_id"]]
    );
    assert_eq!(stage.chain.next_nonce(&stage.of(R).key.account()).await?, 1);
    Ok(())
}

#[tokio::test]
async fn a_forced_close_that_is_interrupted_is_taken_up_and_cannot_be_called_off() -> Result<()> {
    let stage = Stage::new(parse(PAIR)).await?;
    let (owner, link) = (stage.of(R), stage.cluster.links[0]);
    let client = owner.client().await?;
    let is_sent =
        async || Ok((stage.chain.next_nonce(&owner.key.account()).await? == 1).then_some(()));
    tokio::select! {
        posted = client.force_close(link) => posted?,
        sent = eventually("the close to be sent", is_sent) => sent?,
    }
    wallet(owner, "link decline A").fails_with("being closed by force");
    assert!(wallet(owner, "link close A --force").text().contains("closing by force"));
    owner.link_when(link, |link| link["stage"] == "closed").await?;
    assert!(wallet(owner, "link close A --force").text().contains("(closed)"));
    assert_eq!(stage.chain.next_nonce(&owner.key.account()).await?, 1);
    Ok(())
}

/// Ends the command with the code 124 after a minute.
fn within_a_minute(member: &Member, line: &str) -> Ran {
    let mut command = std::process::Command::new("timeout");
    command.arg("60").arg(program("ballast")).args(line.split(' '));
    run(command.env("BALLAST_DATA", member.folder.file("")), "")
}

#[tokio::test]
async fn a_peer_or_a_node_that_hangs_is_named() -> Result<()> {
    let stage = Stage::new(parse(PAIR)).await?;
    let peer = stage.of(A).process.as_ref().unwrap();
    signal(peer, "STOP");
    within_a_minute(stage.of(A), "link list").fails_with("the peer at 127.0.0.1");
    signal(peer, "CONT");

    signal(stage.node.process.as_ref().unwrap(), "STOP");
    let node = stage.node.url();
    within_a_minute(stage.of(R), "link close A --force --yes").fails_with(&node);
    let info = within_a_minute(stage.of(R), "peer info").text();
    assert!(info.contains("the peer signs nothing") && info.contains(&node), "{info}");
    within_a_minute(stage.of(R), "link draw A 1").fails_with(&node);
    Ok(())
}

#[tokio::test]
async fn a_peer_starts_and_shows_its_books_without_its_node() -> Result<()> {
    let mut stage = Stage::new(parse(PAIR)).await?;
    stage.node.process = None;
    stage.member(R).spawn()?;
    let listed = async || Ok(Some(wallet(stage.of(R), "link list")).filter(|ran| ran.ok));
    let listed = eventually("the books", listed).await?;
    assert!(
        listed.out.contains("60 of 200") && listed.err.contains(&stage.node.url()),
        "{listed:?}"
    );

    stage.node.start().await?;
    for account in [R, A] {
        wallet(stage.of(account), "peer info --wait").text();
    }
    assert!(wallet(stage.of(R), "link draw A 1").text().contains("61 of 200"));
    Ok(())
}

#[tokio::test]
async fn peers_notice_a_wiped_chain_and_sign_nothing() -> Result<()> {
    let mut stage = Stage::new(parse(PAIR)).await?;
    let seen = stage.chain.observe(&[], &[]).await?.block;
    stage.member(A).process = None;
    stage.node.process = None;
    stage.node.folder = tempfile::tempdir()?;
    stage.node.start().await?;
    // Even when the new chain is the longer one.
    let chain = stage.node.chain().await?;
    let has_grown = async || Ok((chain.observe(&[], &[]).await?.block > seen + 3).then_some(()));
    eventually("the new chain to grow", has_grown).await?;
    stage.member(A).spawn()?;
    eventually("the peer", async || stage.of(A).client().await.map(Some)).await?;

    wallet(stage.of(R), "link draw A 1").fails_with("wiped");
    wallet(stage.of(A), "link repay R 1").fails_with("wiped");
    assert!(wallet(stage.of(A), "peer info").text().contains("finalized are gone"));
    Ok(())
}
