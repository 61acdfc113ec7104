//! The commands that work on a network file.

use crate::stage::*;

const PAPER: &str = "simulate examples/paper.csv --policy examples/paper.toml --requestor D";

#[test]
fn simulate_plays_the_papers_example() -> Result<()> {
    let after = tempfile::NamedTempFile::new()?;
    let run = ballast(&format!(
        "{PAPER} --amount 200 --rate 5 --borrow 300 --json --out {}",
        after.path().display()
    ))
    .json();
    let counts = [
        "transfers",
        "loans",
        "chain_writes",
        "responses_possible",
        "responses_sent",
        "responses_delivered",
    ]
    .map(|key| run[key].as_u64().unwrap());
    assert_eq!(
        (counts, &run["status"], &run["landmark_fee"]),
        ([2, 2, 1, 2, 2, 2], &json!("finalized"), &json!("2"))
    );
    // 60 from 12% and 50 from 10% to 5%, compounded daily.
    assert!(
        run["interest_saved"].as_str().unwrap().starts_with("7.266"),
        "{}",
        run["interest_saved"]
    );
    assert!(std::fs::read_to_string(&after)?.ends_with("E,D,100,60,5,BAL\nG,D,80,50,5,BAL\nD,B,100,0,7,BAL\nD,A,50,50,4,BAL\nD,A,60,60,4,BAL\nD,A,200,0,6,BAL\n"));

    let empty = ballast(&format!("{PAPER} --amount 200 --rate 50 --json")).json();
    assert_eq!((&empty["status"], &empty["chain_writes"]), (&json!("empty"), &json!(0)));
    Ok(())
}

#[test]
fn bad_input_is_named_and_leaves_no_file() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let nowhere = format!("demo --network - --chain ws://{}", ballast_service::free_port()?);
    for (line, input, cause) in [
        ("simulate - --requestor Z", SMALL, "no account named \"Z\""),
        ("simulate - --borrow 1 --landmark Z", SMALL, "no account named \"Z\""),
        ("simulate - --requestor R --borrow 1 --landmark R", SMALL, "cannot deal with itself"),
        ("simulate - --amount 5 --rate 101", SMALL, "at most 100%"),
        ("simulate - --amount -5 --rate 1", SMALL, "must not be negative"),
        ("simulate - --amount 0 --rate 1", SMALL, "above zero"),
        ("simulate - --amount 5", SMALL, "--rate"),
        ("simulate - --currency EUR", SMALL, "no link in EUR"),
        ("simulate - --faulty 30", SMALL, "a share from 0 to 1"),
        ("simulate -", "borrower,lender,limit\na,b,1\nb,c,x", "line 3: limit \"x\""),
        ("simulate missing.csv", "", "missing.csv"),
        (&nowhere, SMALL, "cannot reach a node"),
    ] {
        ballast_in(folder.path(), &format!("{line} --out after.csv --report page.html"), input)
            .fails_with(cause);
        assert_eq!(folder.path().read_dir()?.count(), 0, "{line}");
    }
    Ok(())
}

#[test]
fn names_stay_text_in_the_terminal_the_page_and_the_file() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let network = SMALL.replace("\nE,", "\n<script>x</script>,").replace("\nG,", "\n=G\u{1b}[2J,");
    let shown = ballast_in(
        folder.path(),
        "simulate - --amount 200 --rate 5 --out after.csv --report page.html",
        &network,
    )
    .text();
    let [after, page] = ["after.csv", "page.html"]
        .map(|name| std::fs::read_to_string(folder.path().join(name)).unwrap());
    assert!(shown.contains("=G\\u{1b}[2J") && !shown.contains('\u{1b}'));
    assert!(page.contains("&lt;script&gt;x") && !page.contains("<script"));
    assert!(after.contains("\n'=G") && parse(&after).find("=G\u{1b}[2J").is_ok());
    Ok(())
}

#[test]
fn plan_prints_a_command_that_wins_what_it_says() {
    let plan = ballast("plan examples/paper.csv --requestor D --amount 200 --json").json();
    let best = plan["offers"]
        .as_array()
        .unwrap()
        .iter()
        .find(|offer| offer["rate"] == plan["recommended"])
        .unwrap();
    let run = ballast(&format!(
        "{} --json",
        plan["command"].as_str().unwrap().trim_start_matches("ballast ")
    ))
    .json();
    assert_eq!(
        [&run["transfers"], &run["debt_moved"], &run["interest_saved"]],
        [&best["transfers"], &best["debt_moved"], &best["interest_saved"]]
    );
    assert!(best["reach_gained"].as_i64() > Some(0));
}

#[test]
fn inspect_finds_the_depleted_account_and_impact_revives_it() {
    let facts = ballast("inspect examples/paper.csv --json").json();
    assert_eq!(
        [&facts["depleted"], &facts["on_no_cycle"], &facts["owed"]],
        [&json!(["D"]), &json!(["E", "D"]), &json!({ "BAL": "970" })]
    );
    let remedies = &ballast("impact examples/paper.csv --json --payments 200").json()["remedies"];
    let [nothing, circular, transfer, bailout, both] =
        [0, 1, 2, 3, 4].map(|index| remedies[index]["theirs"]["median"].as_f64().unwrap());
    assert!(nothing == 0.0 && circular == 0.0 && transfer > 0.0 && bailout > 0.0 && both > 0.0);
    assert_eq!(
        (&remedies[4]["revived"]["least"], &remedies[4]["chain_writes"]["most"]),
        (&json!(1), &json!(1))
    );
}

#[test]
fn a_key_is_encrypted_and_needs_its_password() -> Result<()> {
    let folder = tempfile::tempdir()?;
    std::fs::write(folder.path().join("password"), "right\n")?;
    let made =
        ballast_in(folder.path(), "init --password-file password --scheme ecdsa --json", "").json();
    let phrase = made["phrase"].as_str().unwrap();
    assert!(!std::fs::read_to_string(folder.path().join("key.json"))?.contains(phrase));
    assert_eq!(
        ballast_in(
            folder.path(),
            "init --data again --import - --password-file password --scheme ecdsa --json",
            phrase
        )
        .json()["account"],
        made["account"]
    );
    ballast_in(folder.path(), "init --data bad --import - --password-file password", "no phrase")
        .fails_with("no valid phrase");
    std::fs::write(folder.path().join("password"), "wrong\n")?;
    ballast_in(folder.path(), "peer run", "").fails_with("the password is wrong");
    assert!(ballast("completions bash").text().contains("--max-fee"));
    Ok(())
}
