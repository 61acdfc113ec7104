//! `impact`.

mod findings;

use crate::{
    input::{Assumptions, Reading},
    output::{Draft, Out, about, note, progress_bar},
    report,
};
use anyhow::{Result, ensure};
use ballast_primitives::{Amount, Currency, Rate};
use ballast_protocol::{Ask, Bid};
use ballast_simulator::{
    Account, Network, at_leisure,
    impact::{Drawn, Replayed},
    plan::suit,
};
use findings::Findings;
use maud::{Markup, html};
use serde_json::{Value, json};
use std::path::{Path, PathBuf};

/// Play the same payments under each remedy, and show who gains, who pays, and what is put at risk.
///
/// With a file of payments, real peers make them in order while each account has an autopilot: with no
/// remedy, after circular rebalancing, with higher limits, transfers or bailouts alone, and with all three.
/// Without one, the most depleted accounts rebalance once, and real peers then look for a route for
/// random payments. Each of those is tried alone, and is as large as a random debt of the network.
///
/// Unless a policy file says otherwise, each party looks after its own interest.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ballast impact ripple.txt --payments ripple-payments.txt --autopilot 100000 --report impact.html\n  ballast impact paper.csv --seeds 5"
)]
pub struct Impact {
    /// The network, or - for standard input.
    file: PathBuf,
    /// A file of payments as for `replay`, or how many random ones to try by the accounts that rebalance,
    /// and again by all.
    #[arg(long, value_name = "FILE|N", default_value = "1000", value_parser = payments)]
    payments: Payments,
    /// How many seeds to try, from --seed on [default: 3, or with a file 1].
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=100))]
    seeds: Option<u64>,
    /// [default: that of most links]
    #[arg(long, value_name = "C")]
    currency: Option<Currency>,
    /// Write a page that draws the result.
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    listed: ListOptions,
    #[command(flatten)]
    random: RandomOptions,
    #[command(flatten)]
    assumptions: Assumptions,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Default, PartialEq, clap::Args)]
#[command(next_help_heading = "With a file of payments")]
struct ListOptions {
    /// Take only the first rows.
    #[arg(long, value_name = "N", value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..))]
    count: Option<usize>,
    /// Each autopilot's budget of new credit [default: 100 times what nine payments in ten stay within].
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = ballast_text::amount)]
    autopilot: Option<Amount>,
}

#[derive(Default, PartialEq, clap::Args)]
#[command(next_help_heading = "With random payments")]
struct RandomOptions {
    /// How many of the most depleted accounts rebalance: K [default: a tenth of all, at most 20].
    #[arg(long, short = 'k', value_name = "K", value_parser = clap::value_parser!(u32).range(1..=1000))]
    accounts: Option<u32>,
    /// The size of the links that each takes over [default: to suit the network].
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = ballast_text::amount)]
    amount: Option<Amount>,
    /// The rate that each offers [default: half the median rate].
    #[arg(long, value_name = "PCT", allow_hyphen_values = true, value_parser = ballast_text::rate)]
    rate: Option<Rate>,
    /// The new credit that each asks for [default: to suit the network].
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = ballast_text::amount)]
    borrow: Option<Amount>,
    /// Who introduces the lenders [default: the account with most neighbours].
    #[arg(long, value_name = "NAME")]
    landmark: Option<String>,
}

#[derive(Clone)]
enum Payments {
    Random(usize),
    Listed(PathBuf),
}

/// A file whose name is a number is named as `./123`.
fn payments(text: &str) -> Result<Payments, &'static str> {
    if !text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Ok(Payments::Listed(text.into()));
    }
    let count = text.parse().ok().filter(|count| (1..=1_000_000).contains(count));
    count.map(Payments::Random).ok_or("expected a file, or a count from 1 to 1000000")
}

/// What one of the two studies has found.
struct Study {
    /// The accounts in need.
    accounts: Vec<Account>,
    introduction: String,
    /// The keys that only this study has.
    json: Value,
    findings: Findings,
    picture: Markup,
}

impl Impact {
    fn seeds(&self, by_default: u64) -> impl Iterator<Item = u64> {
        let seeds =
            (0..self.seeds.unwrap_or(by_default)).map(|it| self.assumptions.seed.wrapping_add(it));
        seeds.inspect(|seed| note(format_args!("trying seed {seed}")))
    }

    fn with_random_payments(
        &self,
        network: &Network,
        currency: Currency,
        count: usize,
    ) -> Result<Study> {
        ensure!(
            self.listed == ListOptions::default(),
            "--count and --autopilot need a file of payments"
        );
        let options = &self.random;
        let landmark = options.landmark.as_ref().map(|name| network.find(name)).transpose()?;
        let mut accounts = network.most_depleted(Some(currency));
        let by_default = (accounts.len() / 10).clamp(1, 20);
        accounts.truncate(options.accounts.map_or(by_default, |count| count as usize));

        let (suited, max_link) = suit(&rated(network, self.assumptions.seed), currency);
        let amount = options.amount.unwrap_or(suited.amount);
        let rate = options.rate.unwrap_or(suited.rate);
        let borrow = options.borrow.unwrap_or(max_link);
        let mut ask = at_leisure(Ask::default());
        ask.currency = currency;
        ask.transfer = Some(Bid { amount, rate }).filter(|_| !amount.is_zero());
        ask.borrow = Some(borrow).filter(|_| !borrow.is_zero());
        ask.max_link = options.amount.is_none().then_some(max_link);

        let mut trials = Vec::new();
        let mut picture = None;
        for seed in self.seeds(3) {
            let network = &rated(network, seed);
            let policies = &self.assumptions.prudent_policies(network, currency)?;
            let study = Drawn {
                network,
                policies,
                accounts: &accounts,
                ask: &ask,
                landmark,
                payments: count,
                seed,
            };
            let bar = progress_bar("trying payments", Drawn::REMEDIES.len() * 2 * count);
            let (tried, after) = study.run(|| bar.inc(1))?;
            trials.extend(tried);
            if let Some(first) = accounts.first().filter(|_| self.report.is_some()) {
                picture.get_or_insert_with(|| report::changes(network, &after, *first));
            }
        }
        Ok(Study {
            introduction: format!(
                "The {} most depleted accounts each offer {amount} {currency} at {rate}%, and ask for {borrow} in new credit.",
                accounts.len()
            ),
            accounts,
            json: json!({ "amount": amount, "rate": rate, "borrow": borrow }),
            findings: Findings::new(&Drawn::REMEDIES, trials, currency),
            picture: picture.unwrap_or_default(),
        })
    }

    fn with_listed_payments(
        &self,
        network: &Network,
        currency: Currency,
        file: &Path,
    ) -> Result<Study> {
        ensure!(
            self.random == RandomOptions::default(),
            "--accounts, --amount, --rate, --borrow and --landmark are for random payments. With a file, the autopilots decide those; set theirs in [autopilot] of --policy"
        );
        ensure!(
            [&*self.file, file] != [Path::new("-"); 2],
            "only one of the network and the payments can come from standard input"
        );
        let rows = &self.reading.load_payments(file, network, currency, self.listed.count)?.rows;
        let budget = self.listed.autopilot.unwrap_or_else(|| Replayed::budget_for(rows));
        let mut trials = Vec::new();
        let mut accounts = None;
        for seed in self.seeds(1) {
            let network = &rated(network, seed);
            let policies = &self.assumptions.prudent_policies(network, currency)?;
            let study = Replayed { network, policies, currency, rows, budget, seed };
            let bar = progress_bar("paying", Replayed::REMEDIES.len() * rows.len());
            let (tried, in_need) = study.run(|| bar.inc(1))?;
            trials.extend(tried);
            accounts.get_or_insert(in_need);
        }
        let accounts = accounts.unwrap_or_default();
        Ok(Study {
            introduction: format!(
                "{} payments are made in order. Each account has an autopilot with {} {currency} of new credit.\nTheir payments are those of the {} accounts that lack room for one if nothing is done.",
                rows.len(),
                about(budget),
                accounts.len()
            ),
            accounts,
            json: json!({ "payments": rows.len(), "autopilot": budget, "amount": null, "rate": null, "borrow": null }),
            findings: Findings::new(&Replayed::REMEDIES, trials, currency),
            picture: Markup::default(),
        })
    }

    pub fn run(self, out: Out) -> Result<()> {
        let (network, _) = self.reading.load(&self.file, self.currency)?;
        let currency = network.currency(self.currency, None)?;
        let page = self.report.as_deref().map(Draft::new).transpose()?;
        let policies = self.assumptions.prudent_policies(&network, currency)?;
        let rates_drawn = network.links().filter(|row| row.rate.is_none()).count();
        let assumed = super::assumed(&self.assumptions, &policies, rates_drawn);
        let Study { accounts, introduction, mut json, findings, picture } = match &self.payments {
            Payments::Random(count) => self.with_random_payments(&network, currency, *count)?,
            Payments::Listed(file) => self.with_listed_payments(&network, currency, file)?,
        };

        if let Some(page) = page {
            let body =
                html! { p { (introduction) } (findings.markup()?) (picture) p { (assumed) } };
            page.finish(report::frame("The impact of rebalancing", body).as_bytes())?;
        }
        json["accounts"] = accounts.iter().map(|account| network.name(*account)).collect();
        json["currency"] = json!(currency);
        json["assumed"] = json!(assumed);
        json["remedies"] = json!(findings.remedies);
        json["trials"] = json!(findings.trials);
        out.show(&json, || {
            format!("{introduction}\n\n{}\n{}", findings.text(), assumed.replace(". ", ".\n"))
        })
    }
}

/// `network`, with any rates that it lacks drawn from `seed`.
fn rated(network: &Network, seed: u64) -> Network {
    let mut rated = network.clone();
    rated.draw_rates(seed);
    rated
}
