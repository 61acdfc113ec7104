//! Whether rebalancing helps: the same payments on a network before and after.

use crate::{
    Account, Network, Policies, Sum,
    flow::Capacities,
    plan::{self, Effect},
    seeded,
};
use ballast_primitives::Amount;
use ballast_protocol::Ask;
use rand::seq::SliceRandom;
use rayon::prelude::*;
use serde::Serialize;
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Remedy {
    Nothing,
    Circular,
    Transfer,
    Bailout,
    Both,
}

impl Remedy {
    pub const ALL: [Self; 5] =
        [Self::Nothing, Self::Circular, Self::Transfer, Self::Bailout, Self::Both];
}

/// What one remedy does under one seed.
#[derive(Clone, Debug, Serialize)]
pub struct Trial {
    pub remedy: Remedy,
    pub seed: u64,
    /// The share of payments by the rebalanced accounts that succeed.
    pub theirs: f64,
    /// The share of payments between any two accounts that succeed.
    pub all: f64,
    /// The rebalanced accounts that could pay nothing, and now can.
    pub revived: usize,
    pub chain_writes: usize,
    pub cycles: usize,
    #[serde(flatten)]
    pub effect: Effect,
    /// A year, by all old lenders.
    pub interest_lost: Sum,
    /// The old lender that loses most.
    pub worst_off: Option<(String, Sum)>,
}

/// What to try.
pub struct Study<'a> {
    /// Rates that it lacks are drawn anew for each seed.
    pub network: &'a Network,
    pub policies: &'a Policies,
    /// These rebalance one after another, each with `ask`.
    pub accounts: &'a [Account],
    pub ask: &'a Ask,
    pub landmark: Option<Account>,
    /// How many payments to try, by those accounts and again by all.
    pub payments: usize,
}

impl Study<'_> {
    /// One trial for each remedy, in the order of [`Remedy::ALL`].
    pub fn run(&self, seed: u64) -> Vec<Trial> {
        let mut network = self.network.clone();
        network.draw_rates(seed);
        let (currency, rng) = (self.ask.currency, &mut seeded(seed, "payments"));
        let everybody = network.most_depleted(Some(currency));
        // A payment has the size of a debt in the network, or with no debts, of a limit.
        let links = || network.links().filter(|row| row.currency == currency);
        let mut sizes: Vec<_> =
            links().map(|row| row.owed).filter(|owed| !owed.is_zero()).collect();
        if sizes.is_empty() {
            sizes.extend(links().map(|row| row.limit));
        }
        let payments = [self.accounts, &everybody].map(|payers| {
            let draw =
                || Some((*payers.choose(rng)?, *everybody.choose(rng)?, *sizes.choose(rng)?));
            std::iter::from_fn(draw)
                .filter(|(from, to, _)| from != to)
                .take(self.payments)
                .collect::<Vec<_>>()
        });
        Remedy::ALL
            .into_par_iter()
            .map(|remedy| self.trial(&network, remedy, seed, &payments))
            .collect()
    }

    /// The network after `remedy`, what that did, and the writes that it took.
    pub fn apply(&self, before: &Network, remedy: Remedy, seed: u64) -> (Network, Effect, usize) {
        let (mut network, mut effect, mut writes, rng) =
            (before.clone(), Effect::default(), 0, &mut seeded(seed, "lenders"));
        let neighbours = before.neighbours();
        for &account in self.accounts {
            let deals = effect.transfers + effect.loans;
            if matches!(remedy, Remedy::Transfer | Remedy::Both) {
                plan::transfer(&mut network, self.policies, account, self.ask, &mut effect);
            }
            let landmark = self
                .landmark
                .filter(|landmark| *landmark != account)
                .or_else(|| before.best_landmark(account));
            if let (Remedy::Bailout | Remedy::Both, Some(landmark)) = (remedy, landmark) {
                plan::bailout(
                    &mut network,
                    self.policies,
                    account,
                    (landmark, &neighbours[landmark as usize]),
                    self.ask,
                    &mut effect,
                    rng,
                );
            }
            writes += usize::from(effect.transfers + effect.loans > deals);
        }
        (network, effect, writes)
    }

    fn trial(
        &self,
        before: &Network,
        remedy: Remedy,
        seed: u64,
        payments: &[Vec<(Account, Account, Amount)>; 2],
    ) -> Trial {
        let (after, effect, chain_writes) = self.apply(before, remedy, seed);
        let mut capacities = Capacities::new(&after, self.ask.currency);
        let cycles = self
            .accounts
            .iter()
            .filter(|_| remedy == Remedy::Circular)
            .map(|account| capacities.circulate(*account))
            .sum();
        let [theirs, all] = payments.each_ref().map(|payments| {
            let made = payments
                .par_iter()
                .filter(|(from, to, amount)| capacities.can_pay(*from, *to, *amount))
                .count();
            made as f64 / payments.len().max(1) as f64
        });
        let [could, can] =
            [before, &after].map(|network| network.spendable(Some(self.ask.currency)));
        let revived = self
            .accounts
            .iter()
            .filter(|account| {
                could[**account as usize] == Sum::default()
                    && can[**account as usize] > Sum::default()
            })
            .count();

        let mut losses = BTreeMap::<_, Sum>::new();
        for (lender, loss) in &effect.losses {
            let sum = losses.entry(*lender).or_default();
            *sum = *sum + *loss;
        }
        let worst_off = losses
            .iter()
            .max_by_key(|(_, loss)| **loss)
            .map(|(lender, loss)| (before.name(*lender).into(), *loss));
        Trial {
            remedy,
            seed,
            theirs,
            all,
            revived,
            chain_writes,
            cycles,
            effect,
            interest_lost: losses.into_values().sum(),
            worst_off,
        }
    }
}
