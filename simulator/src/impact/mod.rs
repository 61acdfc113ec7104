//! Whether rebalancing helps: the same payments under each remedy, all played by real peers.
//!
//! In `drawn` the most depleted accounts rebalance once, and random payments are tried on what comes of
//! that. In `replayed` a list of payments is made in order, while each account has an autopilot.

mod drawn;
mod replayed;

pub use {drawn::Drawn, replayed::Replayed};

use crate::{Account, Effect, Network, Sum, flow::Capacities};
use ballast_primitives::Currency;
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Remedy {
    Nothing,
    Circular,
    HigherLimits,
    Transfer,
    Bailout,
    /// The paper's two.
    Both,
    /// Those and higher limits.
    All,
}

/// What one remedy does under one seed.
#[derive(Clone, Debug, Serialize)]
pub struct Trial {
    pub remedy: Remedy,
    pub seed: u64,
    /// The share that succeeds of the payments of the accounts in need.
    pub theirs: f64,
    /// The share of all payments that succeed.
    pub all: f64,
    /// The accounts in need that are better off.
    pub revived: usize,
    pub chain_writes: usize,
    pub cycles: usize,
    #[serde(flatten)]
    pub effect: Effect,
    pub new_credit: Sum,
    pub new_risk: Sum,
    /// A year, by the old lenders that earn less, and by those that earn more.
    pub interest_lost: Sum,
    pub interest_gained: Sum,
    /// The old lender that loses most.
    pub worst_off: Option<(String, Sum)>,
}

/// How payments went under a remedy.
struct Score {
    theirs: f64,
    all: f64,
    revived: usize,
}

impl Trial {
    fn new(
        network: &Network,
        (remedy, seed): (Remedy, u64),
        score: Score,
        effect: Effect,
        cycles: usize,
    ) -> Self {
        let losing = effect.losses.iter().filter(|(_, loss)| **loss > Sum::default());
        let worst_off = losing.max_by_key(|(_, loss)| **loss);
        Self {
            remedy,
            seed,
            theirs: score.theirs,
            all: score.all,
            revived: score.revived,
            chain_writes: effect.settlements,
            cycles,
            new_credit: effect.new_credit(),
            new_risk: effect.new_risk(),
            interest_lost: effect.interest_lost(),
            interest_gained: effect.interest_gained(),
            worst_off: worst_off.map(|(lender, loss)| (network.name(*lender).into(), *loss)),
            effect,
        }
    }
}

fn share(outcomes: impl Iterator<Item = bool>) -> f64 {
    let (made, all) =
        outcomes.fold((0u32, 0u32), |(made, all), it| (made + u32::from(it), all + 1));
    f64::from(made) / f64::from(all.max(1))
}

/// The network once each of `accounts` has evened out its links by paying itself, and how many cycles
/// that took. No peer can pay itself, so this is done with the whole network in view.
fn circulate(network: &Network, currency: Currency, accounts: &[Account]) -> (Network, usize) {
    let mut capacities = Capacities::new(network, currency);
    let cycles = accounts.iter().map(|account| capacities.circulate(*account)).sum();
    (capacities.apply_to(network, currency), cycles)
}
