//! Delivery and money under each fault.

use crate::lab::*;

fn play(accounts: u32, routing: Routing, faults: Faults, seed: u64) -> (Lab, Outcome) {
    let (network, requestor) = (Network::random(accounts, Currency::USD, seed), accounts - 1);
    let mut lab = Lab::new(
        network,
        Setup { seed, routing, faults, spared: Some(requestor), ..Setup::default() },
    );
    let mut ask = lab.ask(requestor, 5000);
    ask.window_ms = 60_000;
    let outcome = lab.rebalance(requestor, ask);
    (lab, outcome)
}

#[test]
fn with_no_fault_every_response_arrives_on_each_overlay() {
    for routing in [Routing::Prefix, Routing::Chord, Routing::Auto] {
        let (lab, outcome) = play(300, routing, Faults::default(), 1);
        assert!(outcome.responses_possible > 200);
        assert_eq!(outcome.request.responses as usize, outcome.responses_possible);
        let (meter, responses) = (lab.world.meter(), outcome.responses_possible as u64);
        assert_eq!(
            (meter.offers.verify, meter.responses.seal, meter.responses.open),
            (299, responses, responses)
        );
    }
}

#[test]
fn responses_get_past_hostile_relays_and_censoring_lenders() {
    for faults in
        [Faults { faulty: 0.3, ..Faults::default() }, Faults { censor: true, ..Faults::default() }]
    {
        let share = |routing| {
            let (_, outcome) = play(400, routing, faults, 2);
            100 * outcome.request.responses as usize / outcome.responses_possible
        };
        assert!(share(Routing::Auto) >= 99, "{faults:?}");
        assert!(share(Routing::Prefix) < 90, "{faults:?} does harm");
    }
}

#[test]
fn money_is_safe_under_every_fault() {
    let none = Faults::default();
    let all = Faults {
        delay_ms: 100,
        loss: 0.05,
        duplicates: 0.1,
        churn: 0.2,
        partition_ms: 5000,
        faulty: 0.2,
        censor: true,
    };
    let each = [
        Faults { delay_ms: 400, ..none },
        Faults { loss: 0.2, ..none },
        Faults { duplicates: 0.5, ..none },
        Faults { churn: 0.4, ..none },
        Faults { partition_ms: 8000, ..none },
        Faults { faulty: 0.4, ..none },
        Faults { censor: true, ..none },
        all,
    ];
    for_seeds(3 * each.len() as u64, |seed| {
        let (mut lab, outcome) = play(40, Routing::Auto, each[seed as usize % each.len()], seed);
        assert!(outcome.request.totals().transfers > 0);
        lab.assert_positions_kept();
    });
}
