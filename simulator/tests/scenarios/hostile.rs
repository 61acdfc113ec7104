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
fn rare_runs_cost_no_honest_party_anything() {
    // The largest amount is paid, with fees on top.
    let largest_payment = 85_850;
    // A restored lender signs a payoff, learns that the debt was repaid, and is asked for another.
    let forgotten_repayment = 92_753;
    // A draw that the lender refuses crosses a repayment that the borrower cannot countersign.
    let crossed_changes = 71_512;
    // A restored lender signs a cut above a state that it has forgotten.
    let forgotten_state = 61_508;
    for seed in [largest_payment, forgotten_repayment, crossed_changes, forgotten_state] {
        assert_eq!(hostile::run(seed, None).err(), None, "seed {seed}");
    }
}

#[test]
fn a_seed_replays_its_run() {
    assert_eq!(hostile::run(7, None), hostile::run(7, None));
}
