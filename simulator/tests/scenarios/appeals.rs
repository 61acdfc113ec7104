//! What an offer calls for: as many responses as it can use, and the links that serve its goal.

use crate::lab::*;
use ballast_protocol::wire::Goal;

#[test]
fn in_a_large_network_few_respond_and_nearly_all_the_debt_moves_that_could() {
    let network = Network::random(4000, Currency::USD, 1);
    let mut debts = vec![Amount::ZERO; network.accounts().len()];
    for row in network.links().filter(|row| row.rate > Some(Rate::ZERO)) {
        debts[row.borrower as usize] = row.owed.max(debts[row.borrower as usize]);
    }
    debts.sort_unstable();
    let most: Sum = debts.iter().rev().take(MAX_PARTS as usize).copied().sum();
    let largest = network.links().map(Row::size).max();

    let mut lab = Lab::new(network, Setup { shares_checks: true, ..Setup::default() });
    let mut ask = Ask::default();
    ask.currency = lab.currency;
    ask.transfer = Some(Bid { amount: whole(u32::MAX), rate: Rate::ZERO });
    ask.max_link = largest;
    let outcome = lab.rebalance(3999, at_leisure(ask));

    assert!((384..=1024).contains(&outcome.responses_sent), "{}", outcome.responses_sent);
    let totals = outcome.request.totals();
    assert_eq!(totals.transfers, MAX_PARTS);
    assert!(totals.debt_moved.units() as i128 * 2 >= most.units(), "{totals:?} of {most}");
}

/// Only one link fits. Hermit has most undrawn, but nobody else can pay it.
const BORROWERS: &str = "borrower,lender,limit,owed,rate
R,Hub,10,0,3
Debtor,Old,100,90,12
Thrifty,Old,100,20,12
Hermit,Old,100,0,12
Old,Hub,900,400,3
Hub,Debtor,900,400,3
Hub,Thrifty,900,400,3";

#[test]
fn room_to_pay_takes_the_most_debt_and_room_to_be_paid_the_most_undrawn_within_reach() {
    for (goal, borrower, gains) in
        [(Goal::Pay, "Debtor", [90, 100]), (Goal::Receive, "Thrifty", [20, 100])]
    {
        let mut lab = Lab::new(parse(BORROWERS), Setup::default());
        let rooms = |lab: &Lab| lab.world.peer(R).rooms(lab.currency, lab.world.now_ms());
        let before = rooms(&lab);
        let mut ask = Ask::default();
        ask.currency = lab.currency;
        ask.transfer = Some(Bid { amount: whole(100), rate: Rate::capped(500) });
        ask.goal = goal;
        let totals = lab.rebalance(R, ask).request.totals();

        assert!(lab.link(lab.named(borrower), R).is_some(), "{goal}");
        let quoted = [totals.room_to_pay_gained, totals.room_to_be_paid_gained];
        assert_eq!(quoted, gains.map(whole));
        let after = rooms(&lab);
        let gained = [(after.to_pay, before.to_pay), (after.to_be_paid, before.to_be_paid)];
        assert_eq!(gained.map(|(after, before)| after.saturating_sub(before)), quoted);
    }
}
