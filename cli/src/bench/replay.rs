//! Lists of payments in the simulator: how their time grows, and what hostile relays cost.

use super::{Findings, percentile, timed};
use crate::replay::pay_all;
use anyhow::{Result, ensure};
use ballast_primitives::{Amount, Currency};
use ballast_protocol::PaymentStatus;
use ballast_simulator::{
    Faults, Made, Network, Policies, Setup, files::PaymentRow, replay::Replay, seeded,
};
use rand::Rng;
use serde_json::json;

const FAULTY: f64 = 0.3;

pub struct Workload {
    pub network: Network,
    pub currency: Currency,
    pub rows: Vec<PaymentRow>,
    pub seed: u64,
}

/// From 1 to 10 each, between any two accounts.
pub fn random_payments(
    network: &Network,
    currency: Currency,
    count: usize,
    seed: u64,
) -> Vec<PaymentRow> {
    let rng = &mut seeded(seed, "payments");
    let rows = (0..count).map(|_| PaymentRow {
        payer: rng.gen_range(network.accounts()),
        payee: rng.gen_range(network.accounts()),
        amount: Amount::whole(rng.gen_range(1..=10)),
        currency,
    });
    rows.filter(|row| row.payer != row.payee).collect()
}

impl Workload {
    fn start(&self, network: &Network, faulty: f64) -> Result<Replay> {
        let setup = Setup {
            seed: self.seed,
            faults: Faults { faulty, ..Faults::default() },
            ..Setup::default()
        };
        Ok(Replay::new(network, &Policies::new(network, self.currency), setup)?)
    }
}

pub fn scaling(workload: &Workload) -> Result<Findings> {
    let rows = &workload.rows;
    ensure!(rows.len() >= 10, "it takes ten payments at least");
    let (replay, setup_ms) = timed(|| workload.start(&workload.network, 0.0));
    let mut replay = replay?;
    let mut text = format!("Set-up: {:.1} s\n", setup_ms / 1000.0);
    let mut stages = Vec::new();
    let mut paying_ms = Vec::new();
    let (tenth, rest) = rows.split_at(rows.len() / 10);
    for part in [tenth, rest] {
        let (result, took_ms) = timed(|| pay_all(&mut replay, part));
        result?;
        paying_ms.push(took_ms + paying_ms.last().unwrap_or(&0.0));
        let seconds = paying_ms[paying_ms.len() - 1] / 1000.0;
        let totals = replay.totals();
        text += &format!(
            "{} payments: {:.2}% paid, in {seconds:.1} s and {} messages\n",
            totals.payments,
            100.0 * totals.paid as f64 / totals.payments as f64,
            totals.messages
        );
        stages.push(json!({ "payments": totals.payments, "paid": totals.paid, "messages": totals.messages, "seconds": seconds }));
    }
    let ratio = paying_ms[1] / paying_ms[0];
    let with_setup = (setup_ms + paying_ms[1]) / (setup_ms + paying_ms[0]);
    text += &format!(
        "Ten times the payments take {ratio:.1} times the time, and {with_setup:.1} times with the set-up"
    );
    let json = json!({ "setup_s": setup_ms / 1000.0, "stages": stages, "ratio": ratio, "ratio_with_setup": with_setup });
    Ok(Findings { json, text, svg: None })
}

/// An absent account can neither pay nor be paid, so both runs have the payments between the others.
pub fn hostile_relays(workload: &Workload) -> Result<Findings> {
    let mut replay = workload.start(&workload.network, FAULTY)?;
    let is_honest = |ends: [_; 2]| ends.iter().all(|account| !replay.world.is_faulty(*account));
    let mut rows = workload.rows.clone();
    rows.retain(|row| is_honest([row.payer, row.payee]));
    let mut without = workload.network.clone();
    without.rows.retain(|row| is_honest([row.borrower, row.lender]));

    pay_all(&mut replay, &rows)?;
    let hostile = std::mem::take(&mut replay.log);
    drop(replay);
    let mut replay = workload.start(&without, 0.0)?;
    pay_all(&mut replay, &rows)?;

    let is_paid = |made: &Made| made.status == PaymentStatus::Paid;
    let paid = hostile.iter().filter(|(_, made)| is_paid(made)).count();
    let paid_without = replay.totals().paid;
    let both = hostile
        .iter()
        .zip(&replay.log)
        .filter(|((_, one), (_, other))| is_paid(one) && is_paid(other))
        .count();
    let retried = hostile.iter().filter(|(_, made)| is_paid(made) && made.attempts > 1);
    let retried_s: Vec<_> = retried.map(|(_, made)| made.took_ms as f64 / 1000.0).collect();
    let [median_s, p99_s] = [50, 99].map(|percent| percentile(retried_s.clone(), percent));
    let share = |count: usize| 100.0 * count as f64 / paid_without.max(1) as f64;

    let text = [
        format!("{} payments between honest accounts", rows.len()),
        format!("With the hostile accounts absent: {paid_without} paid"),
        format!(
            "With them relaying: {paid} paid, which is {:.2}% of that; {both} of the same, {:.2}%",
            share(paid),
            share(both)
        ),
        format!(
            "{} were paid after an attempt had got stuck: within {median_s:.1} s in the median, and {p99_s:.1} s at the 99th percentile",
            retried_s.len()
        ),
    ];
    let json = json!({
        "payments": rows.len(),
        "paid_absent": paid_without,
        "paid_hostile": paid,
        "paid_in_both": both,
        "retried": retried_s.len(),
        "retried_median_s": median_s,
        "retried_p99_s": p99_s,
    });
    Ok(Findings { json, text: text.join("\n"), svg: None })
}
