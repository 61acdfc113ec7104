//! `simulate` and `demo`: one rebalancing, from a network file to a settled request.

mod demo;
mod purchase;
mod summary;

pub use {
    demo::Demo,
    summary::{Summary, Traffic},
};

use crate::{
    ask::AskOptions,
    input::{Assumptions, Reading},
    output::{Draft, Out, note, plain},
    quote,
};
use anyhow::{Context, Result};
use ballast_primitives::Currency;
use ballast_protocol::{Ask, Routing};
use ballast_service::views::Request;
use ballast_simulator::{
    Account, Chain, Embedded, Faults, Network, Outcome, Policies, Setup, Step, World, at_leisure,
    plan,
};
use std::path::PathBuf;

/// Rebalance one account of a network, and settle on the real pallet in memory.
///
/// Every account runs as a peer, with real cryptography, on a virtual clock and wire.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ballast simulate paper.csv --requestor D --amount 200 --rate 5 --borrow 300\n  ballast simulate ripple.txt --faulty 0.3 --json"
)]
pub struct Simulate {
    /// The network, or - for standard input.
    file: PathBuf,
    #[command(flatten)]
    options: Options,
}

#[derive(Clone, clap::Args)]
struct Options {
    /// The account that rebalances [default: the most depleted].
    #[arg(long, value_name = "NAME")]
    requestor: Option<String>,
    /// Write the network as it is afterwards.
    #[arg(long, value_name = "AFTER.csv")]
    out: Option<PathBuf>,
    /// Write a page that draws the result.
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// The overlays that carry offers and responses.
    #[arg(long, value_name = "prefix|chord|auto", default_value_t)]
    routing: Routing,
    #[command(flatten)]
    ask: AskOptions,
    #[command(flatten)]
    assumptions: Assumptions,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Faults (a share is from 0 to 1)")]
struct FaultOptions {
    /// The share of accounts that drop, misdirect or swallow offers and responses.
    #[arg(long, value_name = "F", default_value_t, value_parser = share, allow_hyphen_values = true)]
    faulty: f64,
    /// Have every lender drop the offers and responses of its own borrowers.
    #[arg(long)]
    censor: bool,
    /// The share of messages that are lost.
    #[arg(long, value_name = "F", default_value_t, value_parser = share)]
    loss: f64,
    /// The share of messages that arrive twice.
    #[arg(long, value_name = "F", default_value_t, value_parser = share)]
    duplicates: f64,
    /// Delay each message by up to this long, which also reorders them.
    #[arg(long, value_name = "MS", default_value_t, value_parser = clap::value_parser!(u64).range(..=10_000))]
    delay: u64,
    /// The share of accounts that go offline for a while.
    #[arg(long, value_name = "F", default_value_t, value_parser = share)]
    churn: f64,
    /// Cut the network in two for this long after the offer, which is open for 60 s.
    #[arg(long, value_name = "SECONDS", default_value_t, value_parser = clap::value_parser!(u64).range(..=120))]
    partition: u64,
}

pub fn share(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or("expected a share from 0 to 1")
}

impl FaultOptions {
    fn faults(&self) -> Faults {
        let Self { faulty, censor, loss, duplicates, delay: delay_ms, churn, partition } = *self;
        Faults { delay_ms, loss, duplicates, churn, partition_ms: partition * 1000, faulty, censor }
    }
}

/// Who asks for what, with nothing left open.
#[derive(Clone)]
pub struct Scenario {
    pub network: Network,
    pub policies: Policies,
    pub requestor: Account,
    pub currency: Currency,
    pub ask: AskOptions,
    pub rates_drawn: usize,
}

impl Scenario {
    /// With no requestor it takes the most depleted account, and with no request one to suit.
    pub fn new(
        mut network: Network,
        requestor: Option<&str>,
        mut ask: AskOptions,
        assumptions: &Assumptions,
    ) -> Result<Self> {
        let rates_drawn = network.draw_rates(assumptions.seed);
        let requestor = requestor.map(|name| network.find(name)).transpose()?;
        ask.exclude
            .iter()
            .chain(&ask.landmark)
            .try_for_each(|name| network.find(name).map(drop))?;
        let currency = network.currency(ask.currency, requestor)?;
        let requestor = requestor
            .or_else(|| network.most_depleted(Some(currency)).first().copied())
            .context("the network is empty")?;
        if ask.amount.is_none() && ask.borrow.is_none() {
            let (bid, max_link) = plan::suit(&network, currency);
            ask.amount = Some(bid.amount);
            ask.rate = Some(bid.rate);
            // A loan is no room to be paid.
            ask.borrow = ask.goal.is_pay().then_some(max_link);
            ask.max_link.get_or_insert(max_link);
        }
        if ask.borrow.is_some() && ask.landmark.is_none() {
            ask.landmark =
                network.best_landmark(requestor).map(|landmark| network.name(landmark).into());
        }
        Ok(Self {
            policies: assumptions.policies(&network, currency)?,
            network,
            requestor,
            currency,
            ask,
            rates_drawn,
        })
    }

    fn introduce(&self, seed: u64) {
        let (network, currency) = (&self.network, self.currency);
        note(format_args!("{} accounts, {} links", network.names().len(), network.links().count()));
        if self.rates_drawn > 0 {
            note(format_args!(
                "{} links have no rate: drew each from 2% to 20%, with seed {seed}",
                self.rates_drawn
            ));
        }
        let requestor = plain(network.name(self.requestor));
        if let Some((amount, rate)) = self.ask.amount.zip(self.ask.rate) {
            note(format_args!("{requestor} offers to take over {amount} {currency} at {rate}%"));
        }
        if let Some((amount, landmark)) = self.ask.borrow.zip(self.ask.landmark.as_deref()) {
            note(format_args!(
                "{requestor} asks the landmark {} for lenders of {amount} {currency}",
                plain(landmark)
            ));
        }
    }

    /// A world with its overlays built.
    pub fn world(&self, setup: Setup, chain: &mut dyn Chain) -> Result<World> {
        let mut world = World::new(
            &self.network,
            &self.policies,
            Setup { spared: Some(self.requestor), ..setup },
            chain,
        )?;
        world.build_overlays();
        Ok(world)
    }

    pub fn ask_in(&self, world: &World) -> Result<Ask> {
        let find = |name: &str| Ok(world.id(self.network.find(name)?).clone());
        Ok(at_leisure(self.ask.to_ask(self.currency, find)?))
    }

    /// Makes the request in a `world` of this scenario.
    pub fn play_in(
        &self,
        world: &mut World,
        chain: &mut dyn Chain,
        progress: impl FnMut(Step),
    ) -> Result<Outcome> {
        Ok(world.rebalance(chain, self.requestor, self.ask_in(world)?, progress)?)
    }

    pub fn play(
        &self,
        setup: Setup,
        chain: &mut dyn Chain,
        progress: impl FnMut(Step),
    ) -> Result<(World, Outcome)> {
        let mut world = self.world(setup, chain)?;
        let outcome = self.play_in(&mut world, chain, progress)?;
        Ok((world, outcome))
    }
}

/// The files that a run writes if it succeeds.
struct Files {
    out: Option<Draft>,
    report: Option<Draft>,
}

impl Options {
    fn files(&self) -> Result<Files> {
        let [out, report] =
            [&self.out, &self.report].map(|path| path.as_deref().map(Draft::new).transpose());
        Ok(Files { out: out?, report: report? })
    }

    fn scenario(&self, file: &std::path::Path) -> Result<Scenario> {
        let (network, _) = self.reading.load(file, self.ask.currency)?;
        Scenario::new(network, self.requestor.as_deref(), self.ask.clone(), &self.assumptions)
    }

    /// Runs every account as a peer in this process.
    fn simulate(&self, scenario: Scenario, seed: u64, chain: &mut dyn Chain) -> Result<Summary> {
        note(format_args!("starting the peers and building the overlays ({})", self.routing));
        let setup =
            Setup { seed, routing: self.routing, faults: self.faults.faults(), ..Setup::default() };
        let (world, outcome) = scenario.play(setup, chain, |step| match step {
            Step::Negotiating { status, responses } => {
                note(quote::status_with(&status.into(), responses))
            }
            Step::Settling { parts } => {
                note(format_args!("settling {parts} transfers and loans in one write"))
            }
        })?;
        let traffic = Traffic::of(&world, &outcome);
        let names = scenario.network.accounts().map(|account| world.id(account).clone()).collect();
        let rows = world.rows(ballast_primitives::Side::Borrower);
        let request = Request::of(world.peer(scenario.requestor), &outcome.request);
        Ok(Summary::new(scenario, names, request, rows, traffic))
    }
}

impl Simulate {
    pub fn run(self, out: Out) -> Result<()> {
        let (scenario, seed) = (self.options.scenario(&self.file)?, self.options.assumptions.seed);
        let files = self.options.files()?;
        scenario.introduce(seed);
        self.options.simulate(scenario, seed, &mut Embedded::default())?.deliver(files, out)
    }
}
