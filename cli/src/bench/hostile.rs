//! Random runs with dishonest parties.

use super::timed;
use crate::output::{Out, note};
use anyhow::{Context, Result, ensure};
use ballast_simulator::hostile::{self, Tally};
use rayon::prelude::*;
use serde_json::json;

/// The findings that a person is shown. JSON has them all.
const SHOWN: usize = 20;

/// A single seed is played aloud.
pub(super) fn measure(first: u64, count: u32, out: Out) -> Result<()> {
    let end = first.checked_add(count.into()).context("the last seed is too large")?;
    let log: Option<fn(&str)> = (count == 1).then_some(|line| note(line));
    let (results, elapsed_ms) = timed(|| {
        (first..end).into_par_iter().map(|seed| (seed, hostile::run(seed, log))).collect::<Vec<_>>()
    });
    let mut tally = Tally::default();
    let mut failures = Vec::new();
    for (seed, result) in results {
        match result {
            Ok(done) => tally = tally + done,
            Err(finding) => failures.push((seed, finding)),
        }
    }
    let seconds = elapsed_ms / 1000.0;
    let mut text = format!(
        "Seeds:     {count} from {first}, in {seconds:.0} s\n\
         Signed:    {} states and {} deals, of which {} were settled\n\
         Paid:      {} payments made and {} received, {} locks relayed, in {} steps; {} registered\n\
         Repaid:    {} debts in tokens\n\
         Survived:  {} forced closes, {} of them with locks and {} with a shortfall, and {} restores\n\
         Findings:  {}\n",
        tally.states_signed,
        tally.deals_signed,
        tally.deals_settled,
        tally.payments_made,
        tally.payments_received,
        tally.locks_relayed,
        tally.steps_signed,
        tally.secrets_registered,
        tally.repayments,
        tally.forced_closes,
        tally.forced_closes_with_locks,
        tally.shortfalls,
        tally.restores,
        failures.len(),
    );
    for (seed, finding) in failures.iter().take(SHOWN) {
        text += &format!("seed {seed}: {finding}\n");
    }
    let findings: Vec<_> = failures
        .iter()
        .map(|(seed, finding)| json!({ "seed": seed, "finding": finding }))
        .collect();
    let json = json!({ "seeds": count, "seconds": seconds, "tally": tally, "findings": findings });
    out.show(&json, || text)?;
    ensure!(
        failures.is_empty(),
        "a rule is broken; `ballast bench hostile --seeds 1 --seed N` replays a seed"
    );
    Ok(())
}
