//! `replay`: a list of payments, made in order on a network.

mod summary;

use crate::{
    input::{Assumptions, Reading},
    output::{Draft, Out, note, progress_bar},
    run::share,
};
use anyhow::{Result, ensure};
use ballast_primitives::{Amount, Currency};
use ballast_protocol::Remedy;
use ballast_simulator::{
    Faults, Network, Policies, Setup,
    files::{self, PaymentRow},
    replay,
};
use std::path::{Path, PathBuf};
use summary::Summary;

/// Make a list of payments on a network, one after another.
///
/// Every account runs as a peer, with real cryptography, on a virtual clock and wire. With no
/// policy each relays for no fee. No interest accrues.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ballast replay paper.csv --payments payments.csv --out after.csv --log log.csv\n  ballast replay ripple.txt --payments ripple-payments.txt --count 10000 --faulty 0.3 --json\n  ballast replay ripple.txt --payments ripple-payments.txt --autopilot 100000"
)]
pub struct Replay {
    /// The network, or - for standard input.
    network: PathBuf,
    /// CSV with the columns payer, payee, amount and perhaps currency, or rows of `amount payer payee`.
    #[arg(long, value_name = "FILE")]
    payments: PathBuf,
    /// Take only the first rows.
    #[arg(long, value_name = "N", value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..))]
    count: Option<usize>,
    /// For payments and links that name none [default: that of most links].
    #[arg(long, value_name = "C")]
    currency: Option<Currency>,
    /// The share of accounts, from 0 to 1, that as relays drop probes, lie about room, or lock and go silent.
    #[arg(long, value_name = "F", default_value_t, value_parser = share, allow_hyphen_values = true)]
    faulty: f64,
    /// Give each account an autopilot, with this much new credit for the whole run. All parties then look
    /// after their own interest, unless --policy says otherwise.
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = ballast_text::amount)]
    autopilot: Option<Amount>,
    /// Write the network as it is afterwards.
    #[arg(long, value_name = "AFTER.csv")]
    out: Option<PathBuf>,
    /// Write a row for each payment.
    #[arg(long, value_name = "LOG.csv")]
    log: Option<PathBuf>,
    /// Write a page that draws the result.
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    assumptions: Assumptions,
    #[command(flatten)]
    reading: Reading,
}

/// Makes each payment, behind a progress bar.
pub fn pay_all(replay: &mut replay::Replay, rows: &[PaymentRow]) -> Result<()> {
    for row in progress_bar("paying", rows.len()).wrap_iter(rows.iter()) {
        replay.pay(*row)?;
    }
    Ok(())
}

impl Replay {
    /// Autopilots make offers, so with those each link needs a rate.
    fn policies(&self, network: &mut Network, currency: Currency) -> Result<Policies> {
        let plain = self.assumptions.policies(network, currency)?;
        if self.autopilot.is_none() && !plain.has_autopilots() {
            return Ok(plain);
        }
        let drawn = network.draw_rates(self.assumptions.seed);
        if drawn > 0 {
            note(format_args!("{drawn} links have no rate: drew each from 2% to 20%"));
        }
        let mut policies = self.assumptions.prudent_policies(network, currency)?;
        if let Some(budget) = self.autopilot {
            policies.give_autopilots(network, budget, &Remedy::ALL);
        }
        Ok(policies)
    }

    pub fn run(self, out: Out) -> Result<()> {
        ensure!(
            [&self.network, &self.payments] != [Path::new("-"); 2],
            "only one of the network and the payments can come from standard input"
        );
        let (mut network, _) = self.reading.load(&self.network, self.currency)?;
        let currency = network.currency(self.currency, None)?;
        let payments =
            self.reading.load_payments(&self.payments, &network, currency, self.count)?;
        let policies = self.policies(&mut network, currency)?;
        let draft = |path: &Option<PathBuf>| path.as_deref().map(Draft::new).transpose();
        let after = draft(&self.out)?;
        let log = draft(&self.log)?;
        let report = draft(&self.report)?;

        note(format_args!(
            "{} accounts, {} links, {} payments",
            network.names().len(),
            network.links().count(),
            payments.rows.len()
        ));
        note("starting the peers and building the trees");
        let faults = Faults { faulty: self.faulty, ..Faults::default() };
        let setup = Setup { seed: self.assumptions.seed, faults, ..Setup::default() };
        let mut replay = replay::Replay::new(&network, &policies, setup)?;
        pay_all(&mut replay, &payments.rows)?;

        let summary = Summary::new(&network, &payments, &replay);
        if let Some(file) = after {
            let mut csv = Vec::new();
            files::write_csv(&replay.world.now(&network), &mut csv)?;
            file.finish(&csv)?;
        }
        if let Some(file) = log {
            file.finish(&summary.log()?)?;
        }
        if let Some(file) = report {
            file.finish(summary.page()?.as_bytes())?;
        }
        out.show(&summary.json(), || summary.text())
    }
}
