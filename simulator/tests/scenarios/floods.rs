//! Strangers with any number of keys try to crowd out what matters.

use crate::cheat::*;
use ballast_protocol::{OldLenderPolicy, Policy};

#[test]
fn strangers_proposals_displace_no_neighbours() {
    let mut lab = Lab::small();
    let (link, _) = lab.link(E, A).unwrap();
    lab.run(E, Command::Repay { link, amount: None }).unwrap();
    let neighbour = lab.take_over(G);
    let key = |borrower: &Key, lab: &Lab| LinkKey {
        borrower: borrower.account(),
        lender: lab.world.id(A).clone(),
        nonce: nonce(0),
    };
    lab.say(&neighbour, A, lab.new_link(&neighbour, &key(&neighbour, &lab)));
    for number in 0..1500 {
        let by = stranger(number);
        let message = lab.new_link(&by, &key(&by, &lab)).into();
        lab.world.tell(A, Input::Message { from: by.account(), message });
    }
    let waiting: Vec<_> = lab.world.peer(A).proposals().map(|it| &it.key.borrower).collect();
    assert!(waiting.contains(&lab.world.id(E)) && waiting.contains(&lab.world.id(G)));
    assert_eq!(waiting.len(), 2 + 1024);
}

#[test]
fn no_flood_of_questions_displaces_the_owners_answer() {
    let mut lab = Lab::with_policies(parse(SMALL), Setup::default(), |network, policies| {
        // A budget of nothing leaves each payoff to the owner.
        let policy = serde_json::json!({ "old_lender": { "budget": "0", "rate": "5" } });
        let policy: Policy<String> = serde_json::from_value(policy).unwrap();
        assert_ne!(policy.old_lender, Some(OldLenderPolicy::default()));
        policies.set(network, Some("A"), policy).unwrap();
    });
    let requestor = lab.take_over(R);
    let offer = lab.offer(&requestor, 0, 500);
    lab.ask_payoff(&requestor, &offer);
    let question = lab.world.peer(A).questions().next().unwrap().id;
    lab.run(A, Command::AnswerPayoff { question, take: true }).unwrap();

    for number in 0..400 {
        let by = stranger(number);
        lab.ask_payoff(&by, &lab.offer(&by, 0, 500));
    }
    assert_eq!(lab.world.peer(A).questions().count(), 256);
    lab.ask_payoff(&requestor, &offer);
    assert!(matches!(lab.steps(R, offer.body.request())[..], [Step::Payoff { .. }]));
}

#[test]
fn strangers_that_convict_themselves_leave_room_for_evidence_that_matters() {
    let mut lab = Lab::small();
    let forge = |lab: &mut Lab, by: &Key| {
        let mut offer = (*lab.offer(by, 0, 500)).clone();
        offer.body.rate = Rate::ZERO;
        lab.push(by, A, &Arc::new(offer));
    };
    let (first, last) = (lab.world.key(E), lab.world.key(G));
    forge(&mut lab, &first);
    for number in 0..4200 {
        forge(&mut lab, &stranger(number));
    }
    forge(&mut lab, &last);

    let judged = lab.world.peer(A).evidence().map(|(_, it)| it.judge(&lab.chain.genesis()));
    let offenders: Vec<_> = judged.map(|fault| fault.unwrap().unwrap().offender).collect();
    assert!(offenders.contains(&first.account()) && offenders.contains(&last.account()));
    assert_eq!(offenders.len(), 2 + 512);
}

#[test]
fn strangers_offers_leave_room_for_a_neighbours() {
    let mut lab = Lab::small();
    for number in 0..1100 {
        let by = stranger(number);
        lab.push(&by, L, &lab.offer(&by, 0, 500));
    }
    let (neighbour, requestor) = (lab.world.key(A), stranger(9999));
    let offer = lab.offer(&requestor, 0, 500);
    lab.push(&neighbour, L, &offer);
    assert!(lab.world.peer(L).offers(lab.world.now_ms()).any(|live| *live == offer));
}

#[test]
fn a_landmark_full_of_strangers_still_serves() {
    let mut lab = Lab::small();
    for number in 0..300 {
        let from = stranger(number).account();
        let request = RequestId::new(&from, nonce(0));
        let message = Step::AskFee { nonce: nonce(0) }.of(request).into();
        lab.world.tell(L, Input::Message { from, message });
    }
    let mut ask = lab.ask(R, 0);
    ask.transfer = None;
    let request = lab.rebalance(R, ask).request;
    assert_eq!((request.totals().borrowed, request.declined), (whole(100), Vec::new()));
}
