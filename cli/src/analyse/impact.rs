//! `impact`.

use crate::{
    input::{Assumptions, Reading},
    output::{Draft, Out, about, note, plain, table},
    report,
};
use anyhow::Result;
use ballast_primitives::{Amount, Currency, Rate};
use ballast_protocol::{Ask, Bid};
use ballast_simulator::{
    Sum,
    impact::{Remedy, Study, Trial},
    plan::suit,
};
use serde::Serialize;
use serde_json::json;
use std::path::PathBuf;

/// Rebalance the most depleted accounts, and replay the same payments before and after.
///
/// A payment succeeds if the maximum flow from payer to payee covers it. Each is tried alone, has a
/// random payee, and is as large as a random debt of the network.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  ballast impact ripple.txt --accounts 50 --seeds 5 --report impact.html"
)]
pub struct Impact {
    /// The network, or - for standard input.
    file: PathBuf,
    /// How many of the most depleted accounts rebalance: K [default: a tenth of all, at most 20].
    #[arg(long, short = 'k', value_name = "K", value_parser = clap::value_parser!(u32).range(1..=1000))]
    accounts: Option<u32>,
    /// How many payments to try by those accounts, and again by all.
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    payments: u32,
    /// How many seeds to try, from --seed on.
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=100))]
    seeds: u64,
    /// The size of the links that each takes over [default: to suit the network].
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    amount: Option<Amount>,
    /// The rate that each offers [default: half the median rate].
    #[arg(long, value_name = "PCT", allow_hyphen_values = true)]
    rate: Option<Rate>,
    /// The new credit that each asks for [default: to suit the network].
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    borrow: Option<Amount>,
    /// Who introduces the lenders [default: the account with most neighbours].
    #[arg(long, value_name = "NAME")]
    landmark: Option<String>,
    /// [default: that of most links]
    #[arg(long, value_name = "C")]
    currency: Option<Currency>,
    /// Write a page that draws the result.
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    assumptions: Assumptions,
    #[command(flatten)]
    reading: Reading,
}

/// Over the seeds.
#[derive(Serialize)]
struct Spread<T> {
    least: T,
    median: T,
    most: T,
}

fn spread<T: Copy + PartialOrd>(trials: &[&Trial], of: impl Fn(&Trial) -> T) -> Spread<T> {
    let mut values: Vec<_> = trials.iter().map(|trial| of(trial)).collect();
    values.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    Spread { least: values[0], median: values[values.len() / 2], most: values[values.len() - 1] }
}

#[derive(Serialize)]
struct Finding {
    remedy: Remedy,
    theirs: Spread<f64>,
    all: Spread<f64>,
    revived: Spread<usize>,
    interest_saved: Spread<Sum>,
    interest_lost: Spread<Sum>,
    landmark_fees: Spread<Sum>,
    chain_writes: Spread<usize>,
}

impl Finding {
    fn of(remedy: Remedy, trials: &[Trial]) -> Self {
        let trials: Vec<_> = trials.iter().filter(|trial| trial.remedy == remedy).collect();
        Self {
            remedy,
            theirs: spread(&trials, |trial| trial.theirs),
            all: spread(&trials, |trial| trial.all),
            revived: spread(&trials, |trial| trial.revived),
            interest_saved: spread(&trials, |trial| trial.effect.interest_saved),
            interest_lost: spread(&trials, |trial| trial.interest_lost),
            landmark_fees: spread(&trials, |trial| trial.effect.landmark_fee),
            chain_writes: spread(&trials, |trial| trial.chain_writes),
        }
    }

    fn name(&self) -> String {
        format!("{:?}", self.remedy).to_lowercase()
    }

    fn cells(&self) -> [String; 8] {
        let [theirs, all] = [&self.theirs, &self.all].map(|share| {
            format!(
                "{:.1}% ({:.1}–{:.1})",
                100.0 * share.median,
                100.0 * share.least,
                100.0 * share.most
            )
        });
        let [saved, lost, fees] = [&self.interest_saved, &self.interest_lost, &self.landmark_fees]
            .map(|sum| about(sum.median));
        [
            self.name(),
            theirs,
            all,
            self.revived.median.to_string(),
            saved,
            lost,
            fees,
            self.chain_writes.median.to_string(),
        ]
    }
}

impl Impact {
    pub fn run(self, out: Out) -> Result<()> {
        let (network, _) = self.reading.load(&self.file, self.currency)?;
        let (currency, seed, mut rated) =
            (network.currency(self.currency, None)?, self.assumptions.seed, network.clone());
        let (assumed, page) = (
            super::assumed(&self.assumptions, rated.draw_rates(seed)),
            self.report.as_deref().map(Draft::new).transpose()?,
        );
        let mut accounts = network.most_depleted(Some(currency));
        accounts.truncate(
            self.accounts.map_or((accounts.len() / 10).clamp(1, 20), |count| count as usize),
        );

        let ((suited, max_link), mut ask) = (suit(&rated, currency), Ask::default());
        let (bid, borrow) = (
            Bid {
                amount: self.amount.unwrap_or(suited.amount),
                rate: self.rate.unwrap_or(suited.rate),
            },
            self.borrow.unwrap_or(max_link),
        );
        (ask.currency, ask.transfer, ask.borrow, ask.max_link) =
            (currency, Some(bid), Some(borrow), self.amount.is_none().then_some(max_link));
        let (policies, landmark) = (
            self.assumptions.policies(&network, currency)?,
            self.landmark.map(|name| network.find(&name)).transpose()?,
        );
        let study = Study {
            network: &network,
            policies: &policies,
            accounts: &accounts,
            ask: &ask,
            landmark,
            payments: self.payments as usize,
        };
        let seeds = (0..self.seeds)
            .map(|offset| seed.wrapping_add(offset))
            .inspect(|seed| note(format_args!("trying seed {seed}")));
        let trials: Vec<_> = seeds.flat_map(|seed| study.run(seed)).collect();
        let findings = Remedy::ALL.map(|remedy| Finding::of(remedy, &trials));

        let (Bid { amount, rate }, [nothing, .., both]) = (bid, &findings);
        let [theirs, all] =
            [both.theirs.median - nothing.theirs.median, both.all.median - nothing.all.median]
                .map(|gain| 100.0 * gain);
        let worst = trials
            .iter()
            .filter_map(|trial| trial.worst_off.as_ref())
            .max_by_key(|(_, loss)| *loss);
        let text = [
            format!("The {} most depleted accounts each offer {amount} {currency} at {rate}%, and ask for {borrow} in new credit.\n", accounts.len()),
            table(["Remedy", "Their payments", "All payments", "Revived", "Borrowers save", "Old lenders lose", "Fees (BAL)", "Writes"], findings.iter().map(Finding::cells), usize::MAX),
            format!("Medians over {} seeds, with the least and the most. Interest is in {currency} a year.", self.seeds),
            format!("Both phases change their payments by {theirs:+.1} points, and all payments by {all:+.1}{}.", if all.abs() < 1.0 { ", which is little or nothing" } else { "" }),
            worst.map_or("No old lender loses anything.".into(), |(lender, loss)| format!("The old lender that loses most is {}: up to {} a year.", plain(lender), about(loss))),
            "A payment round a cycle changes no maximum flow, so no circular rebalancing does better than this one.".into(),
            assumed.replace(". ", ".\n"),
        ]
        .join("\n");
        if let Some(page) = page {
            let plot = |title, of: fn(&Finding) -> f64| {
                report::bars(
                    title,
                    findings.iter().map(|finding| (finding.name(), 100.0 * of(finding))).collect(),
                )
            };
            let plots = [
                plot("Their payments that succeed (%)", |finding| finding.theirs.median)?,
                plot("All payments that succeed (%)", |finding| finding.all.median)?,
            ];
            page.finish(
                report::page(
                    "The impact of rebalancing",
                    &text,
                    &rated,
                    &study.apply(&rated, Remedy::Both, seed).0,
                    accounts[0],
                    &plots,
                )
                .as_bytes(),
            )?;
        }
        let names: Vec<_> = accounts.iter().map(|account| network.name(*account)).collect();
        out.show(&json!({ "accounts": names, "currency": currency, "amount": amount, "rate": rate, "borrow": borrow, "assumed": assumed, "remedies": findings, "trials": trials }), || text)
    }
}
