//! Each member's CSV adds up to its balance. The simulator's test of that has interest and no tokens.

use crate::stage::*;
use ballast_protocol::Sum;
use rand::{Rng, seq::SliceRandom};
use std::collections::{BTreeMap, BTreeSet};

type Row = BTreeMap<String, String>;

fn csv(member: &Member, flags: &str) -> Vec<Row> {
    let text = wallet(member, &format!("history --csv{flags}")).text();
    assert!(text.starts_with("time,link,borrower,lender,change,detail,owed,limit,rate,currency,"));
    csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
}

/// The sums that are not zero, by currency and book.
fn totals(amounts: impl IntoIterator<Item = (String, Sum)>) -> BTreeMap<String, Sum> {
    let mut totals = BTreeMap::<_, Sum>::new();
    for (book, amount) in amounts {
        *totals.entry(book).or_default() += amount;
    }
    totals.retain(|_, sum| !sum.is_zero());
    totals
}

fn balance(member: &Member) -> BTreeMap<String, Sum> {
    let balance = wallet(member, "balance --json").json();
    let sum = |value: &Value| serde_json::from_value::<Sum>(value.clone()).unwrap();
    let mut amounts = vec![
        ("BAL tokens".into(), sum(&balance["tokens"]["free"])),
        ("BAL held".into(), sum(&balance["tokens"]["held"])),
    ];
    for position in balance["currencies"].as_array().unwrap() {
        let currency = position["currency"].as_str().unwrap();
        amounts.push((format!("{currency} lent"), sum(&position["owed"])));
        amounts.push((format!("{currency} borrowed"), -sum(&position["owe"])));
    }
    totals(amounts)
}

/// Returns the rows, of a moment at which nothing is under way.
async fn checked_rows(member: &Member) -> Result<Vec<Row>> {
    let adds_up = async || {
        let rows = csv(member, "");
        let amount = |row: &Row| {
            (format!("{} {}", row["currency"], row["book"]), row["amount"].parse().unwrap())
        };
        let (booked, held) = (totals(rows.iter().map(amount)), balance(member));
        anyhow::ensure!(booked == held, "the rows have {booked:?}, and the balance {held:?}");
        Ok(rows.iter().all(|row| row["change"] != "pending").then_some(rows))
    };
    let rows = eventually("the books to add up", adds_up).await?;
    // These would make any books add up.
    let is_patch = |row: &&Row| ["opening", "other", "corrected"].contains(&row["change"].as_str());
    assert_eq!(rows.iter().find(is_patch), None, "{rows:#?}");
    Ok(rows)
}

fn amounts_of(rows: &[Row], change: &str) -> Vec<String> {
    let of_kind = rows.iter().filter(|row| row["change"] == change);
    of_kind.map(|row| format!("{} {}", row["book"], row["amount"])).collect()
}

#[tokio::test]
async fn a_fee_and_a_payoff_have_rows_and_a_link_that_moved_counts_once() -> Result<()> {
    let mut stage = Stage::new(parse(SMALL)).await?;
    wallet(stage.of(L), "policy set landmark.fee=1.25").text();
    wallet(stage.of(A), "policy set old_lender.payoffs=tokens").text();
    let ask =
        "--amount 100 --rate 5 --max-tokens 60 --exclude G --borrow 50 --landmark L --window 3";
    wallet(stage.of(R), &format!("rebalance {ask} --yes")).text();
    stage.cluster.wait_for_rest().await?;
    // What was booked is there after a restart, and is not booked again.
    checked_rows(stage.of(R)).await?;
    stage.member(R).start().await?;

    let rows = checked_rows(stage.of(R)).await?;
    assert_eq!(amounts_of(&rows, "landmark_fee"), ["tokens -1.25"]);
    assert_eq!(amounts_of(&rows, "payoff"), ["tokens -60"]);
    assert_eq!(amounts_of(&rows, "deposit"), ["tokens -0.02", "held 0.02"]);
    assert!(wallet(stage.of(R), "balance").text().contains("0.02 BAL held as deposits"));
    assert_eq!(amounts_of(&checked_rows(stage.of(A)).await?, "payoff"), ["tokens 60"]);

    let rows = checked_rows(stage.of(E)).await?;
    let last: BTreeMap<_, _> = rows.iter().map(|row| (&row["link"], &row["owed"])).collect();
    assert_eq!(BTreeSet::from_iter(last.into_values().map(String::as_str)), ["0", "60"].into());

    let (first, last) = (&rows[0]["time"][..10], &rows[rows.len() - 1]["time"][..10]);
    assert_eq!(csv(stage.of(E), &format!(" --from {first} --to {last}")).len(), rows.len());
    assert_eq!(csv(stage.of(E), " --to 2001-01-01"), []);
    wallet(stage.of(E), "history --from 2026-02-30").fails_with("expected a day");
    Ok(())
}

/// R, A and E borrow from each other in a ring, and R from E in dollars.
const RING: &str = "borrower,lender,limit,owed,rate,currency
R,A,200,60,9,BAL\nA,E,200,50,8,BAL\nE,R,200,40,7,BAL\nR,E,200,30,6,USD";

/// Each member does each kind of thing once, in a random order and with random amounts.
fn act(stage: &Stage, account: Account, rng: &mut impl Rng) {
    let member = stage.of(account);
    let [lender, other] = [1, 2].map(|step| (account + step) % 3);
    let link = stage.cluster.links[account as usize];
    let mut deeds: Vec<_> = (0..5).collect();
    deeds.shuffle(rng);
    for deed in deeds {
        let amount = Amount::capped(rng.gen_range(whole(1).units()..whole(9).units()));
        let line = match deed {
            0 => format!("send {} {amount} --yes", stage.cluster.network.name(other)),
            1 => format!("link repay {link} {amount} --tokens --yes"),
            2 => format!("link draw {link} {amount}"),
            3 if account == R => format!("link draw {} {amount}", stage.cluster.links[3]),
            _ => {
                let payee = stage.of(*[lender, other].choose(rng).unwrap());
                let invoice =
                    wallet(payee, &format!("invoice {amount} --currency BAL --memo =1+1")).text();
                format!("pay {} --yes", invoice.trim())
            }
        };
        // It may cross what another member does, and then has to leave no row.
        wallet(member, &line);
    }
}

#[tokio::test]
async fn random_activity_adds_up_to_the_last_unit() -> Result<()> {
    let stage = Stage::new(parse(RING)).await?;
    futures::future::try_join_all(
        [A, E].map(|it| stage.cluster.endow(&stage.chain, it, whole(500))),
    )
    .await?;
    let seed = std::env::var("SEED").map_or(Ok(0), |seed| seed.parse())?;
    std::thread::scope(|scope| {
        for account in [R, A, E] {
            let mut rng = ballast_simulator::seeded(seed, format!("books {account}"));
            let stage = &stage;
            scope.spawn(move || act(stage, account, &mut rng));
        }
    });
    wallet(stage.of(A), &format!("link close {} --force --yes", stage.cluster.links[1])).text();
    stage.of(E).link_when(stage.cluster.links[1], |link| link["stage"] == "closed").await?;

    let mut kinds = BTreeSet::new();
    for member in &stage.cluster.members {
        for row in checked_rows(member).await? {
            assert!(["", "'=1+1"].contains(&row["memo"].as_str()), "{row:?}");
            kinds.insert(row["change"].clone());
        }
    }
    let reached = "tokens_sent tokens_received chain_fee repayment repaid_in_tokens escrow forced_close paid received";
    assert!(reached.split(' ').all(|kind| kinds.contains(kind)), "{kinds:?}");
    Ok(())
}
