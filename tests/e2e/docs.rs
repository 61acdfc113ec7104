//! The docs' commands and test vectors.

use crate::stage::*;
use codec::Encode;

fn page(name: &str) -> String {
    std::fs::read_to_string(root().join("docs").join(name)).unwrap()
}

/// A page's `sh` blocks, as one script.
pub fn script_of(page: &str) -> String {
    blocks_of(page).collect()
}

pub fn blocks_of(page: &str) -> impl Iterator<Item = &str> {
    page.split("```sh\n").skip(1).filter_map(|rest| rest.split("```").next())
}

/// The ports that the tutorial names, each with one that is free.
pub fn tutorial_ports() -> [(&'static str, u16); 3] {
    ["9944", "30333", "30400"]
        .map(|written| (written, ballast_service::free_port().unwrap().port()))
}

#[track_caller]
pub fn assert_tutorial_ran(output: &str) {
    for expected in
        ["Transfers:     2", "Loans:         2", "finalized in block", "70 of 100 BAL at 5%"]
    {
        assert!(output.contains(expected), "no {expected:?} in {output}");
    }
}

/// How a script's line that starts a node ends.
const NODE_STARTED: &str = "2> chain.log &\n";

/// Beside other tests a node can take longer to start than the minute that a wallet waits.
const AWAIT_NODE: &str = "curl -s -o /dev/null --retry 300 --retry-delay 1 --retry-connrefused \
    http://127.0.0.1:9944/health\n";

/// Runs a script in an empty folder, on other ports, and lets each node start before it goes on.
pub fn run_script(script: &str, prologue: &str, ports: &[(&str, u16)]) -> Result<String> {
    let folder = tempfile::tempdir()?;
    let script = script.replace(NODE_STARTED, &format!("{NODE_STARTED}{AWAIT_NODE}"));
    let script = ports
        .iter()
        .fold(script, |script, (written, free)| script.replace(written, &free.to_string()));
    let script = format!(
        "set -euo pipefail\ntrap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{prologue}\n{script}"
    );
    let path =
        format!("{}:{}", program("ballast").parent().unwrap().display(), std::env::var("PATH")?);
    let mut bash = std::process::Command::new("bash");
    Ok(run(
        bash.args(["-c", &script])
            .current_dir(&folder)
            .env("PATH", path)
            .env("no_proxy", "127.0.0.1"),
        "",
    )
    .text())
}

#[test]
fn the_tutorial_runs_as_written() -> Result<()> {
    let output = run_script(&script_of(&page("tutorial.md")), "", &tutorial_ports())?;
    assert_tutorial_ran(&output);
    let story =
        ["failed: you have too little room", "finalized in block", "Status:  paid", "Valid:"];
    let places =
        story.map(|step| output.find(step).unwrap_or_else(|| panic!("no {step:?} in {output}")));
    assert!(places.is_sorted(), "{output}");
    let script = script_of(&page("tutorial.md"));
    for shown in script.lines().filter_map(|line| line.strip_prefix("# ")) {
        assert!(output.contains(shown), "no {shown:?} in {output}");
    }
    Ok(())
}

#[tokio::test]
async fn the_curl_examples_get_answers() -> Result<()> {
    let node = Node::dev().await?;
    let (chain, bob, dave) = (node.chain().await?, dev("Bob"), dev("Dave"));
    let signed = loans(&chain, 1);
    let (key, commitment) = signed.body.parts[0].deal.opens(&dave.account()).remove(0);
    let digest = LinkState { link: key.id(), sequence: 1, commitment }.digest(&chain.genesis());
    let (request, link) = (signed.body.request(), key.id());
    let state = json!(CoSigned {
        key,
        sequence: 1,
        commitment,
        borrower_signature: dave.sign_digest(digest),
        lender_signature: bob.sign_digest(digest)
    });
    let extrinsic = json!(chain.extrinsic(&bob, &Call::Settle(signed), None).await?);
    let variables = format!(
        "EXTRINSIC={extrinsic} REQUEST={request} LINK={link} ACCOUNT={} STATE='{state}'",
        dave.account()
    );
    let output = run_script(&script_of(&page("rpc.md")), &variables, &[("9944", node.rpc.port())])?;
    assert_eq!(
        (output.matches("\"result\"").count(), output.matches("\"error\"").count()),
        (8, 0),
        "{output}"
    );
    Ok(())
}

/// The made-up ids name nothing, so many are refused. None may be unknown or malformed.
#[tokio::test]
async fn the_peers_rpc_takes_each_example() -> Result<()> {
    let stage = Stage::new(parse(PAIR)).await?;
    let page = page("peer-rpc.md");
    let function = page.split("```bash\n").nth(1).and_then(|rest| rest.split("```").next());
    let folder = stage.of(R).folder.file("").display().to_string();
    let function = function.context("no function")?.replace("~/.ballast/", &folder);
    let rows = page.lines().filter(|line| line.starts_with("| `peer "));
    let cells = rows.filter_map(|row| row.split('|').nth(1));
    let examples = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2));
    let mut count = 0;
    for example in examples.filter(|example| !example.contains(": …")) {
        let example = example
            .replace("0x…", &Digest::default().to_string())
            .replace("5…", &stage.of(A).key.account().to_string());
        let answer = run_script(&example, &function, &[])?;
        let answer: Value = serde_json::from_str(&answer)?;
        let code = answer["error"]["code"].as_i64();
        assert!(matches!(code, None | Some(4100)), "{example}: {answer}");
        count += 1;
    }
    assert!(count > 40, "{count}");
    Ok(())
}

#[test]
fn the_test_vectors_are_true() {
    let (requestor, lender, genesis) =
        (Key::from_seed(&[1; 32]), Key::from_seed(&[2; 32]), BlockHash::repeat_byte(3));
    let terms = Terms {
        currency: Currency::BAL,
        limit: whole(100),
        owed: Amount::ZERO,
        rate: Rate::capped(600),
        as_of: Day(20_000),
    };
    let opening = Opening { terms, salt: Nonce([4; 16]), agreed_at: 7 };
    let deal = Deal::Loan(Loan {
        lender: lender.account(),
        link: NewLink { nonce: Nonce([5; 16]), commitment: opening.commitment() },
        fee: None,
    });
    let mut settlement = Settlement {
        version: 1,
        requestor: requestor.account(),
        nonce: Nonce([6; 16]),
        expiry: 100,
        parts: BoundedVec::new(),
    };
    let (digest, link) =
        (deal.digest(&genesis, &settlement.scope()), deal.opens(&requestor.account())[0].0.id());
    let signatures =
        BoundedVec::truncate_from(vec![requestor.sign_digest(digest), lender.sign_digest(digest)]);
    settlement.parts.force_push(Part { deal: deal.clone(), signatures });
    let hash = Secrets {
        payer: ballast_primitives::Secret([7; 32]),
        payee: ballast_primitives::Secret([8; 32]),
    }
    .hash();
    let lock = Lock {
        payer: Side::Borrower,
        id: Nonce([9; 16]),
        amount: whole(30),
        whole: whole(30),
        hash,
        expiry: 400,
    };
    let locked = opening.commitment_with(&[lock]);
    let vectors = [
        ("requestor", requestor.account().encode()),
        ("lender", lender.account().encode()),
        ("opening", opening.encode()),
        ("commitment", opening.commitment().encode()),
        ("link id", link.encode()),
        ("request id", settlement.request().encode()),
        ("deal", deal.encode()),
        ("deal digest", digest.encode()),
        ("its signature", requestor.sign_digest(digest).encode()),
        ("settlement digest", settlement.digest(&genesis).encode()),
        ("lock hash", lock.hash.encode()),
        ("lock", lock.encode()),
        ("locked commitment", locked.encode()),
        (
            "step digest",
            StateNumber { sequence: 9, step: 1 }.digest(&genesis, link, locked).encode(),
        ),
    ];
    let listing: String =
        vectors.iter().map(|(name, bytes)| format!("{name:<18}{}\n", hex::encode(bytes))).collect();
    assert!(page("formats.md").contains(&listing), "{listing}");
}
