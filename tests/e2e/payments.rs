//! Payments between real peers, as their owners make them.

use crate::stage::*;
use jsonrpsee::core::client::SubscriptionClientT;

/// Alice reaches Charlie through Bob or Eve. Behind Charlie are Dave, and then Ferdie.
const TOWN: &str = "borrower,lender,limit,owed,rate,currency
Alice,Bob,100,0,0,BAL
Bob,Charlie,100,0,0,BAL
Charlie,Dave,100,0,0,BAL
Alice,Eve,50,0,0,BAL
Eve,Charlie,50,0,0,BAL
Dave,Ferdie,100,0,0,BAL";
const LINE: &str = "borrower,lender,limit,owed,rate,currency
Alice,Bob,100,0,0,BAL
Bob,Charlie,100,0,0,BAL";
const ALICE: Account = 0;
const BOB: Account = 1;
const CHARLIE: Account = 2;
const DAVE: Account = 3;
const EVE: Account = 4;
const FERDIE: Account = 5;

impl Stage {
    fn invoice(&self, payee: Account, amount: u32) -> String {
        let made =
            wallet(self.of(payee), &format!("invoice {amount} --currency BAL --json")).json();
        made["invoice"].as_str().unwrap().into()
    }

    fn alice(&self, line: &str) -> Ran {
        wallet(self.of(ALICE), line)
    }

    /// Waits until no link has a lock. Returns what is owed on each, which both its parties agree on.
    async fn debts(&self) -> Result<Vec<Value>> {
        let mut debts = Vec::new();
        for (row, link) in self.cluster.network.rows.iter().zip(&self.cluster.links) {
            let mut owed = Vec::new();
            for party in [row.borrower, row.lender] {
                let view = self.of(party).link_when(*link, |view| view["locks"].is_null()).await?;
                owed.push(view["terms"]["owed"].clone());
            }
            assert_eq!(owed[0], owed[1]);
            debts.extend(owed.pop());
        }
        Ok(debts)
    }
}

#[track_caller]
fn failed(ran: Ran, advice: &str) -> Value {
    let payment: Value = serde_json::from_str(&ran.out).unwrap();
    assert_eq!(payment["status"], "failed");
    ran.fails_with(advice);
    payment
}

#[tokio::test]
async fn payments_cross_relays_split_and_fail_for_a_named_cause() -> Result<()> {
    let mut stage = Stage::new(parse(TOWN)).await?;
    for (relay, fee) in [(BOB, 2), (CHARLIE, 1), (EVE, 3)] {
        stage.set_policy(relay, &format!("[relay]\nfee = \"{fee}\"")).await?;
    }
    stage.set_policy(DAVE, "").await?;

    let far = stage.invoice(DAVE, 30);
    let over_cap =
        failed(stage.alice(&format!("pay {far} --max-fee 2.5 --yes --json")), "--max-fee 3");
    assert_eq!([&over_cap["cause"], &over_cap["least_fee"]], ["fee_over_cap", "3"]);
    let behind_dave = stage.invoice(FERDIE, 5);
    assert_eq!(
        failed(stage.alice(&format!("pay {behind_dave} --yes --json")), "no route")["cause"],
        "no_route"
    );
    assert_eq!(stage.debts().await?, ["0"; 6]);

    let paid = stage.alice(&format!("pay {far} --max-fee 3 --yes --json")).json();
    assert_eq!([&paid["status"], &paid["fee"]], ["paid", "3"]);
    assert_eq!(stage.debts().await?, ["33", "31", "30", "0", "0", "0"]);

    let large = stage.invoice(CHARLIE, 100);
    let split = stage.alice(&format!("pay {large} --yes --json")).json();
    assert_eq!((&split["fee"], split["links"].as_array().unwrap().len()), (&json!("5"), 2));
    let debts = stage.debts().await?;
    let owed = |row: usize| debts[row].as_str().unwrap().parse::<u32>().unwrap();
    assert_eq!([owed(0) - owed(1), owed(3) - owed(4), owed(1) + owed(4)], [4, 3, 131]);

    let too_much = stage.invoice(BOB, 13);
    let short = failed(stage.alice(&format!("pay {too_much} --yes --json")), "ballast rebalance");
    assert_eq!([&short["cause"], &short["room"]], ["too_little_room", "12"]);

    stage.member(ALICE).start().await?;
    let again = stage.alice(&format!("pay {far} --yes --json"));
    assert!(again.err.contains("No invoice is paid twice"), "{again:?}");
    assert_eq!(again.json()["receipt"], paid["receipt"]);
    assert_eq!(stage.debts().await?, debts);
    assert_eq!(stage.chain.next_nonce(&stage.of(ALICE).key.account()).await?, 0);
    Ok(())
}

#[tokio::test]
async fn the_wallet_asks_first_and_keeps_a_receipt_that_anybody_can_check() -> Result<()> {
    let mut stage = Stage::new(parse(LINE)).await?;
    stage.set_policy(BOB, "[relay]\nfee = \"2\"").await?;
    let made = wallet(stage.of(CHARLIE), "invoice 30 --memo =1+1\x1b[2J\nPaid: --expires 5m");
    assert!(made.err.contains("neither the tokens"), "{made:?}");
    let invoice = made.text().trim().to_string();
    let pay = format!("pay {invoice}");

    let quote = stage.alice(&format!("{pay} --dry-run")).text();
    for expected in
        ["Payee:   Charlie", "Fee:     2 BAL", "you then owe Bob 32 BAL", r"=1+1\u{1b}[2J\nPaid:"]
    {
        assert!(quote.contains(expected), "no {expected:?} in {quote}");
    }
    stage.alice(&pay).fails_with("it was cancelled");
    stage.alice(&pay[..pay.len() - 1]).fails_with("the invoice is damaged");
    let elsewhere = std::fs::read_to_string(root().join("tests/formats/3/invoice.txt"))?;
    let mut elsewhere = ballast_protocol::Invoice::parse(&elsewhere)?;
    elsewhere.body.chain = [0; 8];
    stage
        .alice(&format!("pay {}", ballast_protocol::Invoice::text(&elsewhere)))
        .fails_with("for another chain");
    assert_eq!(stage.debts().await?, ["0", "0"]);

    let payee = stage.of(CHARLIE).client().await?;
    let id = wallet(stage.of(CHARLIE), "payments --json").json()[0]["payment"].clone();
    let mut updates = payee
        .subscribe::<Value, _>("peer_subscribePayment", rpc_params![&id], "peer_unsubscribePayment")
        .await?;
    assert_eq!(updates.next().await.unwrap()?["status"], "open");
    let folder = stage.of(ALICE).folder.file("");
    assert!(ballast_in(&folder, &pay, "y\n").text().contains("Status:  paid"));
    while updates.next().await.unwrap()?["status"] != "paid" {}

    let sent = &stage.alice("payments --json").json()[0];
    let received = &wallet(stage.of(CHARLIE), "payments --json").json()[0];
    assert_eq!([&sent["direction"], &sent["fee"], &received["direction"]], ["out", "2", "in"]);
    assert_eq!((&sent["payment"], &sent["receipt"]), (&id, &received["receipt"]));
    let history = wallet(stage.of(BOB), "history --csv").text();
    assert!(history.contains(",received,32,32,") && history.contains(",paid,30,30,"), "{history}");

    stage.alice(&format!("receipt export {invoice} receipt.json")).text();
    stage.member(CHARLIE).process = None;
    let receipt = std::fs::read_to_string(folder.join("receipt.json"))?;
    assert_eq!(ballast_in(root(), "receipt check - --json", &receipt).json()["amount"], "30");
    let forged = receipt.replace(sent["receipt"].as_str().unwrap(), id.as_str().unwrap());
    ballast_in(root(), "receipt check -", &forged)
        .fails_with("the secret is not that of the invoice");
    Ok(())
}

#[tokio::test]
async fn the_watchtower_gets_a_payee_paid_that_is_offline_and_has_no_tokens() -> Result<()> {
    let key = tempfile::NamedTempFile::new()?;
    std::fs::write(&key, "//Ferdie")?;
    let mut node = Node::new(&["--dev", "--watchtower-key", key.path().to_str().unwrap()])?;
    node.start().await?;
    let mut stage = Stage::on(node, parse(LINE)).await?;
    let made = wallet(stage.of(CHARLIE), "invoice 30 --json").json();
    assert_eq!(made["warning"], Value::Null);
    let pay = format!("pay {} --yes --json", made["invoice"].as_str().unwrap());

    // The payee gives no receipt before its watchtower has the secrets.
    signal(stage.node.process.as_ref().unwrap(), "STOP");
    let open = stage.alice(&format!("{pay} --wait 1"));
    stage.member(BOB).process = None;
    signal(stage.node.process.as_ref().unwrap(), "CONT");
    assert_eq!(serde_json::from_str::<Value>(&open.out)?["status"], "committed");
    open.stays_open_with("Do not pay another way");
    assert_eq!(stage.alice(&pay).json()["status"], "paid");

    stage.member(CHARLIE).process = None;
    stage.of(ALICE).link_when(stage.cluster.links[0], |link| link["terms"]["owed"] == "30").await?;
    assert_eq!(stage.chain.next_nonce(&dev("Ferdie").account()).await?, 1);
    for party in [BOB, CHARLIE] {
        stage.member(party).start().await?;
    }
    assert_eq!(stage.debts().await?, ["30", "30"]);
    assert_eq!(wallet(stage.of(CHARLIE), "payments --json").json()[0]["status"], "paid");
    Ok(())
}

#[test]
fn a_replay_writes_the_network_the_log_and_a_page() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let read = |name: &str| std::fs::read_to_string(folder.path().join(name));
    let name = "=<b>";
    std::fs::write(folder.path().join("line.csv"), LINE.replace("Charlie", name))?;
    std::fs::write(folder.path().join("fee.toml"), "[relay]\nfee = \"2\"")?;
    let payments = format!(
        "payer,payee,amount\nAlice,{name},30\nAlice,Bob,0\nBob,{name},71\n{name},Bob,1\nBob,Alice,1"
    );
    let line = "replay line.csv --payments - --count 4 --policy fee.toml --out after.csv --log log.csv --report page.html --json";

    let run = ballast_in(folder.path(), line, &payments).json();
    assert_eq!(["payments", "paid", "skipped_zero"].map(|key| &run[key]), [3, 2, 1]);
    assert_eq!(run["volume"], json!({ "BAL": { "asked": "102", "paid": "31", "fees": "2" } }));
    assert_eq!(
        (&run["failures"], &run["hops_max"]),
        (&json!({ "payee_has_no_room": 1 }), &json!(2))
    );
    assert!(read("after.csv")?.ends_with("Alice,Bob,100,32,0,BAL\nBob,'=<b>,100,29,0,BAL\n"));
    let log = read("log.csv")?;
    let rows: Vec<_> = log.lines().collect();
    assert_eq!(
        rows[..2],
        [
            "payer,payee,amount,currency,status,cause,fee,hops,attempts",
            "Alice,'=<b>,30,BAL,paid,,2,2,1"
        ]
    );
    assert_eq!(rows.len(), 4);
    assert!(read("page.html")?.contains("2 of 3"));
    ballast_in(folder.path(), "replay line.csv --payments -", "1 Alice Zoe").fails_with("line 1");
    Ok(())
}
