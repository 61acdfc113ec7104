//! `bench`: all that the docs say about speed comes from here.

mod delivery;
mod floor;
mod hostile;
mod load;
mod paper;
mod payments;
mod peers;
mod replay;
mod wallet;

use crate::{
    block_on,
    input::Reading,
    output::{Draft, Out, note},
    run::Scenario,
};
use anyhow::{Result, ensure};
use ballast_primitives::Currency;
use ballast_protocol::Routing;
use ballast_simulator::Network;
use std::{path::PathBuf, time::Instant};

const PAYMENTS: usize = 5000;

/// Measure speed, memory and delivery. Use a release build.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ballast bench --svg scaling.svg\n  ballast bench run --network ripple.txt --routing prefix\n  ballast bench delivery --accounts 5000 --svg delivery.svg\n  ballast bench hostile --seeds 1000\n  ballast bench payments\n  ballast bench relays --network ripple.txt --payments ripple-payments.txt --count 10000"
)]
pub struct Bench {
    #[arg(value_enum, default_value = "paper")]
    suite: Suite,
    /// The network to measure on [default: a random one].
    #[arg(long, value_name = "FILE")]
    network: Option<PathBuf>,
    /// The size of the random network, or the count of peers [default: 10000, or 50 peers].
    #[arg(long, value_name = "N", conflicts_with = "network", value_parser = clap::value_parser!(u32).range(10..=1_000_000))]
    accounts: Option<u32>,
    /// The overlays of `run` and `peers` [default: prefix for run, auto for peers].
    #[arg(long, value_name = "prefix|chord|auto")]
    routing: Option<Routing>,
    /// Draws the network, the keys and the faults.
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// How many seeds `hostile` plays, from --seed on. One alone is played aloud.
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    seeds: u32,
    /// The payments of `replay` and `relays` [default: random ones].
    #[arg(long, value_name = "FILE", requires = "network")]
    payments: Option<PathBuf>,
    /// How many payments `payments`, `replay` and `relays` make [default: 5000, or the whole file].
    #[arg(long, value_name = "N", value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(10..=100_000))]
    count: Option<usize>,
    /// Write the plot of `paper` or `delivery`.
    #[arg(long, value_name = "FILE.svg")]
    svg: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Suite {
    /// The paper's four tables and its plot, and then `run`.
    Paper,
    /// One whole rebalancing: time against its cryptographic floor, memory and hops.
    Run,
    /// The responses that arrive, with up to half of the relays faulty.
    Delivery,
    /// 1,000 settlements from 20 wallets on a dev node.
    Load,
    /// Peer processes on loopback: time from deadline to submission, and memory.
    Peers,
    /// Random runs with dishonest parties. It fails if an honest one loses anything.
    Hostile,
    /// Payments between peer processes: their rate against its floor, their time, and idle peers.
    Payments,
    /// A tenth of a list of payments against all of it: the share that is paid, and the time.
    Replay,
    /// The payments made with 30% of the relays hostile, against those made without these accounts.
    Relays,
    /// `balance` and the page's first view, with 100 links and with 1,000.
    Wallet,
}

/// What a suite found.
struct Findings {
    json: serde_json::Value,
    text: String,
    svg: Option<String>,
}

/// The result of `work`, and the milliseconds that it took.
fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64() * 1000.0)
}

fn percentile(mut values: Vec<f64>, percent: usize) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() * percent / 100).copied().unwrap_or_default()
}

fn median(values: Vec<f64>) -> f64 {
    percentile(values, 50)
}

impl Bench {
    fn network(&self) -> Result<Network> {
        Ok(match &self.network {
            Some(file) => Reading::default().load(file, None)?.0,
            None => Network::random(self.accounts.unwrap_or(10_000), Currency::USD, self.seed),
        })
    }

    fn workload(&self) -> Result<replay::Workload> {
        let network = self.network()?;
        let currency = network.currency(None, None)?;
        let rows = match &self.payments {
            Some(file) => {
                Reading::default().load_payments(file, &network, currency, self.count)?.rows
            }
            None => replay::random_payments(
                &network,
                currency,
                self.count.unwrap_or(PAYMENTS),
                self.seed,
            ),
        };
        Ok(replay::Workload { network, currency, rows, seed: self.seed })
    }

    /// The most depleted account, with a request to suit.
    fn scenario(&self) -> Result<Scenario> {
        Scenario::new(
            self.network()?,
            None,
            Default::default(),
            &crate::input::Assumptions { policy: None, seed: self.seed },
        )
    }

    pub fn run(self, out: Out) -> Result<()> {
        ensure!(
            self.svg.is_none() || matches!(self.suite, Suite::Paper | Suite::Delivery),
            "only `paper` and `delivery` draw a plot"
        );
        let file = self.svg.as_deref().map(Draft::new).transpose()?;
        if cfg!(debug_assertions) {
            note("warning: this is no release build, so the figures say little");
        }
        let run = || {
            floor::measure(|| self.scenario(), self.routing.unwrap_or(Routing::Prefix), self.seed)
        };
        let Findings { json, text, svg } = match self.suite {
            Suite::Paper => paper::measure(run()?, self.seed)?,
            Suite::Run => run()?,
            Suite::Delivery => delivery::measure(&self.scenario()?, self.seed)?,
            Suite::Hostile => return hostile::measure(self.seed, self.seeds, out),
            Suite::Payments => block_on(payments::measure(self.count.unwrap_or(PAYMENTS)))?,
            Suite::Replay => replay::scaling(&self.workload()?)?,
            Suite::Relays => replay::hostile_relays(&self.workload()?)?,
            Suite::Wallet => block_on(wallet::measure())?,
            Suite::Load => block_on(load::measure())?,
            Suite::Peers => block_on(peers::measure(
                self.accounts.unwrap_or(50),
                self.routing.unwrap_or_default(),
                self.seed,
            ))?,
        };
        if let Some((file, svg)) = file.zip(svg) {
            file.finish(svg.as_bytes())?;
        }
        out.show(&json, || text)
    }
}
