//! What a member does every day, on real peers.

use crate::stage::*;
use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpListener,
};

fn amount(value: &Value) -> Amount {
    serde_json::from_value(value.clone()).unwrap()
}

fn free(member: &Member) -> Amount {
    amount(&wallet(member, "balance --json").json()["tokens"]["free"])
}

/// Runs the command until its output has `text`.
async fn until(member: &Member, line: &str, text: &str) -> Result<String> {
    eventually(text, async || Ok(Some(wallet(member, line).out).filter(|out| out.contains(text))))
        .await
}

#[tokio::test]
async fn tokens_are_sent_once_whatever_dies_and_is_run_again() -> Result<()> {
    let mut stage = Stage::new(parse(PAIR)).await?;
    let refused = ballast_in(&stage.of(R).folder.file(""), "send A 5", "n\n");
    assert!(
        refused.err.contains("Fee:") && refused.err.contains("has no tokens yet"),
        "{refused:?}"
    );
    refused.fails_with("nothing is sent");
    wallet(stage.of(R), "send A 1000 --yes").fails_with("The most that you can send is 999.99");
    wallet(stage.of(R), "send A 0.0001 --yes").fails_with("must get 0.001 at least");
    wallet(stage.of(R), "send R 1 --yes").fails_with("your own account");

    // The wallet never hears the answer. Peer and node die, and the pool with it.
    let order = json!({ "to": stage.of(A).key.account(), "amount": "5", "max_fee": "1" });
    let first: Value = stage.of(R).client().await?.request("peer_send", rpc_params![order]).await?;
    stage.member(R).process = None;
    stage.node.start().await?;
    stage.member(R).start().await?;
    let again = wallet(stage.of(R), "send A 5 --yes --json").json();
    assert_eq!([&again["send"], &again["status"]], [&first["send"], &json!("sent")]);
    until(stage.of(A), "balance", "5 BAL free").await?;
    assert_eq!(free(stage.of(R)), whole(995).saturating_sub(amount(&again["fee"])));

    // The owner has been told, so the same command now means another.
    wallet(stage.of(R), "send A 5 --yes").text();
    assert_eq!(free(stage.of(A)), whole(10));
    let all = wallet(stage.of(A), "send R --all --yes");
    assert!(all.ok && all.err.contains("this empties your account"), "{all:?}");
    assert!(free(stage.of(A)) < "0.0011".parse()?);
    Ok(())
}

#[tokio::test]
async fn a_debt_falls_with_the_tokens_and_no_tokens_go_to_a_lender_that_is_away() -> Result<()> {
    let mut stage = Stage::new(parse(PAIR)).await?;
    wallet(stage.of(R), "link repay A 61 --tokens --yes").fails_with("more than is owed");
    wallet(stage.of(A), "link repay R 5 --tokens --yes").fails_with("only the borrower");
    let repaid = wallet(stage.of(R), "link repay A 25 --tokens --yes");
    assert!(repaid.err.contains("Public:  that you repay A, and how much"), "{repaid:?}");
    assert!(repaid.text().contains("owes A 35 of 200"));
    until(stage.of(A), "link list", "35 of 200").await?;
    assert_eq!(free(stage.of(A)), whole(25));

    stage.member(A).process = None;
    let before = free(stage.of(R));
    wallet(stage.of(R), "link repay A --all --tokens --yes").fails_with("no tokens have moved");
    assert_eq!((free(stage.of(R)), stage.owed(R, 0).await?), (before, json!("35")));
    Ok(())
}

#[tokio::test]
async fn a_cut_holds_whatever_the_borrower_says_or_has_proposed() -> Result<()> {
    let stage = Stage::new(parse(PAIR)).await?;
    let (borrower, lender) = (stage.of(R), stage.of(A));
    wallet(lender, "link change R --limit 80").text();
    until(borrower, "balance", "A has cut your limit to 80 BAL").await?;
    wallet(borrower, "link decline A").text();
    wallet(borrower, "link draw A 21").fails_with("took no effect");
    wallet(borrower, "link draw A 10").text();

    wallet(borrower, "link repay A 1").text();
    until(lender, "balance", "R says that 1 BAL are repaid").await?;
    assert!(wallet(lender, "link change R --limit 40").text().contains("has cut the limit to 40"));
    wallet(borrower, "link decline A").text();
    until(borrower, "link list", "has cut the limit to 40").await?;
    wallet(borrower, "link draw A 1").fails_with("above the limit");
    assert_eq!(stage.owed(A, 0).await?, "70");
    Ok(())
}

#[tokio::test]
async fn a_name_that_fits_two_links_gets_both_to_choose_from() -> Result<()> {
    let stage = Stage::new(parse(PAIR)).await?;
    wallet(stage.of(R), "link open --borrow-from A --limit 7 --rate 3").text();
    let refused = wallet(stage.of(R), "link draw A 1");
    assert!(refused.err.contains("60 of 200") && refused.err.contains("0 of 7"), "{refused:?}");
    refused.fails_with("\"A\" fits 2 links; name one by its id");
    Ok(())
}

#[tokio::test]
async fn names_policies_and_typed_input_work_with_no_restart() -> Result<()> {
    let line = "borrower,lender,limit,owed,currency\nR,A,100,0,BAL\nA,E,100,0,BAL";
    let stage = Stage::new(parse(line)).await?;
    let [payer, relay, payee] = [R, A, E].map(|account| stage.of(account));
    wallet(payer, &format!("contact add Baker {}", payee.key.account())).text();
    wallet(payer, "send Bakr 1").fails_with("did you mean \"Baker\"?");
    wallet(payer, "link draw Bakre 1").fails_with("did you mean \"Baker\"?");
    wallet(payee, "invoice 1,250").fails_with("this can be 1250 or 1.25");

    let fee = || {
        let invoice = wallet(payee, "invoice 2,5 --currency bal").text();
        let paid = wallet(payer, &format!("pay {} --yes --json", invoice.trim()));
        serde_json::from_str::<Value>(&paid.out).unwrap()["fee"].clone()
    };
    wallet(relay, "policy set relay.fee=3").text();
    wallet(relay, "policy set relay.fee=1 relay.who=Nobody").fails_with("\"Nobody\" is neither");
    assert_eq!(fee(), "3");
    assert!(wallet(payer, "payments").text().contains("to Baker  2.5 BAL"));

    std::fs::write(relay.folder.file("policy.toml"), "[relay]\nfee = 'much'")?;
    wallet(relay, "policy load").fails_with("not a decimal number");
    assert!(wallet(relay, "policy").err.contains("is not in force"));
    assert_eq!(fee(), "3");
    std::fs::write(relay.folder.file("policy.toml"), "")?;
    wallet(relay, "policy load").text();
    assert_eq!(fee(), Value::Null);

    let open = json!({ "command": "open", "with": payee.key.account(), "side": "lender", "currency": "eur", "limit": "5", "rate": "0" });
    payer.client().await?.request::<Value, _>("peer_command", rpc_params![open]).await?;
    until(payee, "balance", "R offers to lend you up to 5 EUR").await?;
    Ok(())
}

/// A server on loopback that appends the body of each request to `file`.
fn web_hook(file: std::path::PathBuf) -> Result<String> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let url = format!("http://{}/hook", listener.local_addr()?);
    std::thread::spawn(move || -> Result<()> {
        loop {
            let mut stream = BufReader::new(listener.accept()?.0);
            let head =
                stream.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
            let length =
                head.filter_map(|line| line.strip_prefix("content-length: ")?.parse().ok()).last();
            let mut body = vec![0; length.context("no length")?];
            stream.read_exact(&mut body)?;
            std::fs::OpenOptions::new().create(true).append(true).open(&file)?.write_all(&body)?;
            stream.get_mut().write_all(b"HTTP/1.1 204 No Content\r\n\r\n")?;
        }
    });
    Ok(url)
}

#[tokio::test]
async fn both_hooks_hear_of_each_kind_of_notice_and_a_memo_stays_text() -> Result<()> {
    let mut stage = Stage::new(parse(PAIR)).await?;
    let [heard, posted, trap] =
        ["heard", "posted", "trap"].map(|name| stage.of(A).folder.file(name));
    let set = |command: &str, url: &str| {
        let mut set = std::process::Command::new(program("ballast"));
        set.args(["notices", "set", "--command", command, "--web-hook", url, "--data"]);
        run(set.arg(stage.of(A).folder.file("")), "").text()
    };
    let url = web_hook(posted.clone())?;
    set("exit 7", &url);
    wallet(stage.of(A), "notices test").fails_with("the command failed: exit status: 7");
    set(&format!(r#"echo "$BALLAST_KIND $BALLAST_TEXT" >> '{}'"#, heard.display()), &url);

    let memo = format!("\";touch${{IFS}}{0};$(touch${{IFS}}{0})", trap.display());
    let invoice = wallet(stage.of(A), &format!("invoice 5 --memo {memo}")).text();
    wallet(stage.of(R), &format!("pay {} --yes", invoice.trim())).text();
    wallet(stage.of(R), "link open --borrow-from A --limit 9 --rate 1").text();
    wallet(stage.of(R), &format!("link close {} --force --yes", stage.cluster.links[0])).text();
    until(stage.of(A), "notices", "by force").await?;
    stage.node.process = None;

    let expected = [
        ("payment", format!("R has paid you 5 BAL: {memo}")),
        ("proposal", "R asks to borrow up to 9 BAL at 1%.".into()),
        ("forced_close", "R is closing your link by force, for 65 BAL".into()),
        ("node_lost", "Your peer signs nothing".into()),
    ];
    for (kind, text) in expected {
        let has =
            |file, text: String| std::fs::read_to_string(file).is_ok_and(|all| all.contains(&text));
        let both =
            || has(&heard, format!("{kind} {text}")) && has(&posted, format!(r#""kind":"{kind}""#));
        eventually(kind, async || Ok(both().then_some(()))).await?;
    }
    assert!(!trap.exists());
    assert!(wallet(stage.of(R), "balance").text().contains("not known without the node"));
    Ok(())
}
