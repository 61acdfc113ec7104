//! A sample of the random runs with dishonest parties. `ballast bench hostile` plays any number.

use crate::lab::for_seeds;
use ballast_simulator::hostile::{self, Tally};

#[test]
fn dishonest_parties_cost_no_honest_one_anything() {
    let tallies =
        for_seeds(400, |seed| hostile::run(seed, None).unwrap_or_else(|it| panic!("{it}")));
    let all = tallies.into_iter().fold(Tally::default(), |sum, tally| sum + tally);
    let reached = [
        all.deals_settled,
        all.forced_closes,
        all.shortfalls,
        all.restores,
        all.payments_made,
        all.payments_received,
        all.locks_relayed,
        all.secrets_registered,
        all.forced_closes_with_locks,
        all.repayments,
    ];
    assert!(!reached.contains(&0), "the runs must get this far: {all:?}");
}

#[test]
fn a_seed_replays_its_run() {
    assert_eq!(hostile::run(7, None), hostile::run(7, None));
}
