//! A list of payments, made in order by real peers, and what came of them.

use crate::{
    Account, Effect, Embedded, Error, Made, Network, Policies, Setup, Sum, World, files::PaymentRow,
};
use ballast_primitives::Currency;
use ballast_protocol::{Event, Failure, PaymentStatus, Remedy, Routing, Verdict, WARM_UP_BLOCKS};
use serde::Serialize;
use std::collections::BTreeMap;

pub struct Replay {
    pub world: World,
    chain: Embedded,
    messages_before: u64,
    /// Each payment so far.
    pub log: Vec<(PaymentRow, Made)>,
    /// The steps of autopilots that took effect, and what they did.
    pub steps: Vec<(Account, Remedy)>,
    pub failed_steps: usize,
    pub effect: Effect,
}

/// In one currency.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Volume {
    pub asked: Sum,
    pub paid: Sum,
    pub fees: Sum,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub payments: usize,
    pub paid: usize,
    pub volumes: BTreeMap<Currency, Volume>,
    /// How many of those that were paid took each count of hops.
    pub hops: BTreeMap<usize, usize>,
    /// Those that were paid only after an attempt had failed.
    pub retried: usize,
    /// Without those that built the trees.
    pub messages: u64,
    pub chain_writes: u64,
    /// By the cause's name in JSON.
    pub failures: BTreeMap<String, usize>,
}

/// The name that a cause has in JSON.
pub fn cause_of(failure: Failure) -> String {
    let json = serde_json::json!(failure);
    json["cause"].as_str().unwrap_or_default().into()
}

impl Replay {
    /// Payments go by the trees alone, so no ring is built.
    pub fn new(network: &Network, policies: &Policies, setup: Setup) -> Result<Self, Error> {
        let mut chain = Embedded::default();
        let setup = Setup { routing: Routing::Prefix, shares_checks: true, ..setup };
        let mut world = World::new(network, policies, setup, &mut chain)?;
        world.build_overlays();
        if policies.has_autopilots() {
            world.pass_blocks(&mut chain, WARM_UP_BLOCKS + 1);
        }
        Ok(Self {
            messages_before: world.messages(),
            world,
            chain,
            log: Vec::new(),
            steps: Vec::new(),
            failed_steps: 0,
            effect: Effect::default(),
        })
    }

    /// Any step that it sets an autopilot off on has ended too when this returns.
    pub fn pay(&mut self, row: PaymentRow) -> Result<Made, Error> {
        let made = self.world.pay(&mut self.chain, row)?;
        self.log.push((row, made));
        for (requestor, request) in self.world.finish_steps(&mut self.chain)? {
            self.effect.add_request(&self.world, requestor, request);
        }
        for (account, event) in &self.world.events {
            let Event::Autopilot(decision) = event else { continue };
            match decision.verdict {
                Verdict::Done { remedy, credit, .. } => {
                    self.steps.push((*account, remedy));
                    if remedy == Remedy::HigherLimit {
                        self.effect.add_higher_limit(credit);
                    }
                }
                Verdict::Failed { .. } => self.failed_steps += 1,
                _ => {}
            }
        }
        Ok(made)
    }

    pub fn totals(&self) -> Totals {
        let mut totals = Totals {
            payments: self.log.len(),
            messages: self.world.messages() - self.messages_before,
            chain_writes: self.effect.settlements as u64,
            ..Totals::default()
        };
        for (row, made) in &self.log {
            let volume = totals.volumes.entry(row.currency).or_default();
            volume.asked += row.amount;
            totals.chain_writes += u64::from(made.chain_writes);
            if let PaymentStatus::Failed(failure) = made.status {
                *totals.failures.entry(cause_of(failure)).or_default() += 1;
                continue;
            }
            volume.paid += row.amount;
            volume.fees += made.fee;
            totals.paid += 1;
            totals.retried += usize::from(made.attempts > 1);
            *totals.hops.entry(made.hops).or_default() += 1;
        }
        totals
    }

    /// The payees that had too little room to be paid, with how often, the most often first.
    pub fn short_of_room(&self) -> Vec<(Account, usize)> {
        let mut counts = BTreeMap::<_, usize>::new();
        for (row, made) in &self.log {
            if made.status == PaymentStatus::Failed(Failure::PayeeHasNoRoom) {
                *counts.entry(row.payee).or_default() += 1;
            }
        }
        let mut counts: Vec<_> = counts.into_iter().collect();
        counts.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        counts
    }
}

impl Totals {
    pub fn most_hops(&self) -> usize {
        self.hops.keys().copied().max().unwrap_or_default()
    }

    pub fn mean_hops(&self) -> f64 {
        let all: usize = self.hops.iter().map(|(hops, count)| hops * count).sum();
        all as f64 / self.paid.max(1) as f64
    }
}
