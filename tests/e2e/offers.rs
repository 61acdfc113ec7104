//! Offers that stand and compete, and the autopilot, as their owners use them on real peers.

use crate::stage::*;

impl Stage {
    /// Waits until `line` prints JSON that is `wanted`.
    async fn shows(
        &self,
        account: Account,
        line: &str,
        wanted: impl Fn(&Value) -> bool,
    ) -> Result<Value> {
        let look = async || Ok(Some(wallet(self.of(account), line).json()).filter(&wanted));
        eventually(line, look).await
    }

    fn stand(&self, requestor: Account, percent: u32) -> String {
        let line = format!(
            "rebalance --amount 180 --max-link 100 --rate {percent} --window 3 --stand 2days --yes --json"
        );
        wallet(self.of(requestor), &line).json()["offer"].as_str().unwrap().into()
    }
}

fn lenders_of(network: &Network, borrower: Account) -> Vec<Account> {
    network.links().filter(|row| row.borrower == borrower).map(|row| row.lender).collect()
}

#[tokio::test]
async fn an_offer_outlives_a_restart_and_wins_a_borrower_that_was_offline() -> Result<()> {
    let mut stage = Stage::new(parse(SMALL)).await?;
    stage.member(G).process = None;
    stage.stand(R, 5);
    stage.shows(R, "offers mine --json", |mine| mine[0]["filled"] == "100").await?;

    stage.member(R).start().await?;
    assert_eq!(wallet(stage.of(R), "offers mine --json").json()[0]["status"], "standing");
    stage.member(G).start().await?;
    let mine = stage.shows(R, "offers mine --json", |mine| mine[0]["status"] == "filled").await?;
    assert_eq!([&mine[0]["rounds"], &mine[0]["transfers"]], [2, 2]);
    assert_ne!(mine[0]["fees"], "0");

    let after = stage.at_rest().await?;
    assert_eq!([E, G].map(|borrower| lenders_of(&after, borrower)), [[R], [R]]);
    Ok(())
}

#[tokio::test]
async fn of_two_offers_a_borrower_takes_the_lower_and_its_owner_sees_both() -> Result<()> {
    let mut stage = Stage::new(parse(SMALL)).await?;
    stage.cluster.endow(&stage.chain, L, whole(100)).await?;
    stage.member(E).process = None;
    stage.set_policy(G, "").await?;
    let [higher, lower] = [stage.stand(R, 6), stage.stand(L, 5)];

    let has_both = |seen: &Value| {
        let offers = seen["offers"].as_array().unwrap();
        offers.len() == 2 && offers.iter().all(|offer| offer["standing"] == true)
    };
    let seen = stage.shows(G, "offers --json", has_both).await?;
    // A year's interest on 50, compounded daily, at 10% less that at 5% or 6%.
    let row = |offer: &Value| json!([offer["request_id"], offer["fits"]["yearly_saving"]]);
    let rows = [0, 1].map(|place| row(&seen["offers"][place]));
    assert_eq!(rows, [json!([lower, "2.694414257429"]), json!([higher, "2.166223546915"])]);

    stage.member(E).start().await?;
    stage.shows(L, "offers mine --json", |mine| mine[0]["filled"] == "100").await?;
    let withdrawn = wallet(stage.of(R), &format!("offers withdraw {higher} --json")).json();
    assert_eq!([&withdrawn["status"], &withdrawn["filled"]], ["withdrawn", "0"]);
    wallet(stage.of(G), &format!("offers take {lower}")).text();
    stage.shows(L, "offers mine --json", |mine| mine[0]["status"] == "filled").await?;

    let after = stage.at_rest().await?;
    assert_eq!([E, G].map(|borrower| lenders_of(&after, borrower)), [[L], [L]]);
    Ok(())
}

#[tokio::test]
async fn a_quote_for_room_to_be_paid_shows_both_rooms_and_the_simpler_step() -> Result<()> {
    let mut stage = Stage::new(parse(&format!("{SMALL}\nL,E,500,200,3,BAL"))).await?;
    stage
        .set_policy(
            A,
            "[old_lender]\nrate = \"5\"\nbudget = \"100\"\n[borrower]\nhigher_limits = true",
        )
        .await?;
    // A yes for a settlement is none for a loan.
    let nothing = "rebalance --amount 1 --rate 5 --for receive --window 1";
    ballast_in(&stage.of(R).folder.file(""), nothing, "y\n").text();
    assert_eq!(stage.of(R).client().await?.links().await?.len(), 1);

    let line = "rebalance --amount 100 --rate 5 --for receive --window 3 --dry-run";
    let quote = wallet(stage.of(R), &format!("{line} --json")).json();
    let gains = ["room_to_pay_gained", "room_to_be_paid_gained"].map(|key| &quote["totals"][key]);
    assert_eq!(gains, ["60", "100"]);

    let command = quote["simpler"]["command"].as_str().context("no simpler step")?;
    wallet(stage.of(R), command.strip_prefix("ballast ").unwrap()).text();
    let lender = json!(stage.of(R).key.account());
    let is_open = |link: &Value| link["lender"] == lender && link["stage"] == "open";
    stage.shows(R, "link list --json", |all| all.as_array().unwrap().iter().any(is_open)).await?;
    Ok(())
}

const PILOT: &str = r#"
[autopilot]
currency = "BAL"
who = "anybody"
credit = "500"
cap = "500"
fees = "5"
rate = "5"
failures = 1
"#;

#[tokio::test]
async fn an_autopilot_runs_dry_makes_room_and_stops_with_no_restart() -> Result<()> {
    let mut stage = Stage::new(parse(SMALL)).await?;
    stage.set_policy(R, PILOT).await?;
    let pay = |stage: &Stage, payer, payee, amount: u32| {
        let made = wallet(stage.of(payee), &format!("invoice {amount} --json")).json();
        wallet(stage.of(payer), &format!("pay {} --yes", made["invoice"].as_str().unwrap()))
    };
    let has = |decision: &'static str| move |it: &Value| it["decisions"][0]["decision"] == decision;

    wallet(stage.of(R), "autopilot dry-run").text();
    pay(&stage, R, A, 30).fails_with("too little room");
    let dry = stage.shows(R, "autopilot --json", has("would_begin")).await?;
    assert_eq!(dry["budgets"]["credit"]["left"], "500");

    wallet(stage.of(R), "autopilot start").text();
    pay(&stage, R, A, 30).fails_with("too little room");
    let done = stage.shows(R, "autopilot --json", has("done")).await?;
    assert_eq!(done["decisions"][0]["remedy"], "transfer");
    assert_eq!(done["budgets"]["credit"]["left"], "320");
    assert_eq!(done["budgets"]["fees"]["used"], done["decisions"][0]["fees"]);
    stage.at_rest().await?;
    pay(&stage, R, E, 30).text();

    wallet(stage.of(R), "autopilot stop").text();
    stage.member(R).start().await?;
    pay(&stage, R, A, 150).fails_with("too little room");
    let shown = wallet(stage.of(R), "autopilot").text();
    for expected in ["stopped", "320 of 500 BAL", "could not pay 150 BAL", "it is stopped"] {
        assert!(shown.contains(expected), "no {expected:?} in {shown}");
    }
    Ok(())
}

#[test]
fn a_replay_with_autopilots_counts_their_steps_and_keeps_the_positions() -> Result<()> {
    let folder = tempfile::tempdir()?;
    std::fs::write(folder.path().join("small.csv"), SMALL)?;
    let payments =
        format!("payer,payee,amount\n{}", "R,A,200\n".repeat(2) + &"A,R,300\n".repeat(7));
    let replay = |flags: &str| {
        let line = format!("replay small.csv --payments - --out after.csv --json{flags}");
        ballast_in(folder.path(), &line, &payments).json()
    };
    assert_eq!(replay("")["paid"], 0);

    let run = replay(" --autopilot 1000");
    let paid = run["paid"].as_u64().unwrap() as u32;
    assert!(paid > 0 && run["rebalancings"] == run["rebalancings_by_remedy"]["higher_limit"]);
    let after = parse(&std::fs::read_to_string(folder.path().join("after.csv"))?);
    let position = |network: &Network| network.positions(Currency::BAL)[R as usize];
    assert_eq!(position(&after) - position(&parse(SMALL)), whole(300 * paid).into());
    Ok(())
}
