//! A list of payments, made in order by real peers, and what came of them.

use crate::{
    Account, Embedded, Error, Made, Network, Policies, Setup, Sum, World, files::PaymentRow,
};
use ballast_primitives::Currency;
use ballast_protocol::{Failure, PaymentStatus, Routing};
use serde::Serialize;
use std::collections::BTreeMap;

pub struct Replay {
    pub world: World,
    chain: Embedded,
    messages_before: u64,
    /// Each payment so far.
    pub log: Vec<(PaymentRow, Made)>,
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
        let setup = Setup { routing: Routing::Prefix, ..setup };
        let mut world = World::new(network, policies, setup, &mut chain)?;
        world.build_overlays();
        Ok(Self { messages_before: world.messages(), world, chain, log: Vec::new() })
    }

    pub fn pay(&mut self, row: PaymentRow) -> Result<Made, Error> {
        let made = self.world.pay(&mut self.chain, row)?;
        self.log.push((row, made));
        Ok(made)
    }

    pub fn totals(&self) -> Totals {
        let mut totals = Totals {
            payments: self.log.len(),
            messages: self.world.messages() - self.messages_before,
            ..Totals::default()
        };
        for (row, made) in &self.log {
            let volume = totals.volumes.entry(row.currency).or_default();
            volume.asked = volume.asked + row.amount;
            totals.chain_writes += u64::from(made.chain_writes);
            if let PaymentStatus::Failed(failure) = made.status {
                *totals.failures.entry(cause_of(failure)).or_default() += 1;
                continue;
            }
            volume.paid = volume.paid + row.amount;
            volume.fees = volume.fees + made.fee;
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
