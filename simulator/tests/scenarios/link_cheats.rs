//! One party to a link wants to gain at the other's cost.

use crate::cheat::*;

#[test]
fn no_date_of_a_repayment_costs_the_lender_interest() {
    let (mut lab, id) = Lab::borrowed();
    let (borrower, old) = (lab.take_over(G), lab.link_of(B, id).opening.terms);
    lab.world.run_for(100 * DAY_MS);
    lab.propose(&borrower, B, id, Terms { owed: Amount::ZERO, ..old });
    lab.accept(B);

    let (_, signed, _) = lab.signed_for(G, id).pop().unwrap();
    let interest = old.on(lab.today()).owed.checked_sub(whole(100)).unwrap();
    assert!(interest > whole(10));
    assert_eq!(signed.terms.on(lab.today()).owed, interest);
}

#[test]
fn no_date_of_a_change_makes_the_borrower_pay_for_the_past_or_the_future() {
    let forged: [fn(Terms, Day) -> Terms; 2] = [
        |old, _| Terms { rate: Rate::MAX, ..old },
        |old, Day(today)| Terms { limit: whole(999), ..old.on(Day(today + 1)) },
    ];
    for forge in forged {
        let (mut lab, id) = Lab::borrowed();
        let (lender, old) = (lab.take_over(B), lab.link_of(G, id).opening.terms);
        lab.world.run_for(100 * DAY_MS);
        lab.propose(&lender, G, id, forge(old, lab.today()));
        lab.accept(G);

        let (_, signed, _) = lab.signed_for(B, id).pop().unwrap();
        assert_ne!((signed.terms.limit, signed.terms.rate), (old.limit, old.rate));
        assert_eq!(signed.terms.on(lab.today()).owed, old.on(lab.today()).owed);
    }
}

#[test]
fn a_yes_to_a_small_repayment_is_no_yes_to_the_same_terms_after_a_draw() {
    let (mut lab, link) = Lab::borrowed();
    let (borrower, old) = (lab.take_over(G), lab.link_of(B, link).opening.terms);
    lab.propose(&borrower, B, link, Terms { owed: whole(90), ..old });
    let shown = lab.world.peer(B).proposals().next().unwrap().clone();
    lab.propose(&borrower, B, link, Terms { owed: whole(365), ..old });
    lab.pass(1);
    let (base, sequence) = (lab.link_of(B, link).opening, 2 * lab.block() + 1);
    let again = lab.proposal(&borrower, &shown.key, Some(base), sequence, shown.opening.unwrap());
    lab.say(&borrower, B, again);
    assert_eq!(lab.world.peer(B).proposals().count(), 1);

    let accepted = lab.run(B, Command::Accept { link, commitment: shown.token() });
    assert_eq!(accepted, Err(Refusal::StateDiffers));
}

#[test]
fn a_lender_that_has_dated_a_draw_again_signs_nothing_later_without_it() {
    let (mut lab, link) = Lab::borrowed();
    let (borrower, before) = (lab.take_over(G), lab.link_of(B, link));
    lab.world.run_for(DAY_MS);
    lab.propose(&borrower, B, link, Terms { owed: whole(364), ..before.opening.terms });
    let (countered, ..) = lab.signed_for(G, link).pop().unwrap();

    lab.world.back_up(B)(&mut lab.world);
    lab.say(&borrower, B, LinkMessage::Synced(BoundedVec::new()));
    lab.pass(3);
    let (key, present) = (&before.key, before.opening);
    lab.say(&borrower, B, lab.proposal(&borrower, key, Some(present), countered + 1, present));
    // By now the draw would pass the limit.
    lab.world.run_for(30 * DAY_MS);
    lab.propose(&borrower, B, link, Terms { currency: Currency::USD, ..present.terms });

    let later = lab.signed_for(G, link).into_iter().filter(|(sequence, ..)| *sequence > countered);
    let debts: Vec<_> = later.map(|(_, opening, _)| opening.terms.owed > whole(364)).collect();
    assert_eq!(debts, [true, true]);
}

#[test]
fn a_draw_that_was_reported_refused_at_a_forced_close_never_becomes_a_debt() {
    let (mut lab, link) = Lab::borrowed();
    let lender = lab.take_over(B);
    lab.world.set_zones(|account| (account != B).then_some(0));
    lab.run(G, Command::Draw { link, amount: whole(20) }).unwrap();
    let Proposal { key, sequence, opening, signature, .. } =
        *lab.link_of(G, link).proposal.unwrap();
    lab.run(G, Command::Leave { link }).unwrap();
    lab.sync();
    lab.pass(20);
    lab.sync();

    let state = LinkState { link, sequence, commitment: opening.unwrap().commitment() };
    let proof = Proof::Signed(Box::new((signature, lab.sign(&lender, state).signature)));
    lab.say(&lender, G, LinkMessage::State(Box::new(Shown { key, sequence, opening, proof })));
    let closed = lab.link_of(G, link);
    assert_eq!((closed.is_open(), closed.claim(lab.today())), (false, None));
}

#[test]
fn a_payoff_link_cannot_be_drawn_on_again() {
    let mut lab = Lab::small();
    let mut ask = lab.ask(R, 100);
    ask.borrow = None;
    lab.rebalance(R, ask);
    let (link, payoff) = lab.link(R, A).unwrap();
    lab.pass(3);
    lab.run(A, Command::Repay { link, amount: None }).unwrap();
    assert_eq!(lab.link_of(R, link).opening.terms.owed, Amount::ZERO);

    assert!(lab.run(R, Command::Draw { link, amount: whole(1) }).is_err());
    let requestor = lab.take_over(R);
    lab.propose(&requestor, A, link, payoff.opening.terms);
    assert_eq!(lab.link_of(A, link).opening.terms.owed, Amount::ZERO);
    assert_eq!(lab.world.peer(A).proposals().count(), 0);
}

#[test]
fn a_withdrawn_limit_is_not_drawn_on_although_the_borrower_has_signed_it() {
    let (mut lab, link) = Lab::borrowed();
    let borrower = lab.take_over(G);
    lab.run(B, Command::Change { link, limit: Some(whole(1_000_000)), rate: None }).unwrap();
    let (sequence, raised, theirs) = lab.signed_for(G, link).pop().unwrap();
    lab.run(B, Command::Decline { link }).unwrap();

    let state = LinkState { link, sequence, commitment: raised.commitment() };
    let proof = Proof::Signed(Box::new((lab.sign(&borrower, state).signature, theirs)));
    let shown = Shown { key: lab.link_of(B, link).key, sequence, opening: Some(raised), proof };
    lab.say(&borrower, B, LinkMessage::State(Box::new(shown)));
    lab.propose(&borrower, B, link, Terms { owed: whole(1_000_000), ..raised.terms });
    assert_eq!(lab.link_of(B, link).opening.terms.owed, whole(100));
}

#[test]
fn a_borrower_can_leave_whatever_the_lender_has_kept_back() {
    let (mut lab, link) = Lab::borrowed();
    let lender = lab.take_over(B);
    lab.run(G, Command::Draw { link, amount: whole(20) }).unwrap();
    let (sequence, drawn, borrower_signature) = lab.signed_for(B, link).pop().unwrap();
    lab.run(G, Command::Decline { link }).unwrap();
    for _ in 0..40 {
        lab.propose(&lender, G, link, Terms { currency: Currency::USD, ..drawn.terms });
    }
    let leave = |lab: &mut Lab| {
        lab.chain.submit(&lab.world.key(G), lab.world.peer(G).force_close(link).unwrap()).unwrap();
    };
    leave(&mut lab);
    let (key, commitment) = (lab.link_of(G, link).key, drawn.commitment());
    let lender_signature = lab.sign(&lender, LinkState { link, sequence, commitment }).signature;
    let kept_back = CoSigned { key, sequence, commitment, borrower_signature, lender_signature };
    lab.chain.submit(&lender, Call::Challenge(kept_back)).unwrap();

    lab.pass(1);
    leave(&mut lab);
    lab.pass(20);
    lab.sync();
    assert_eq!((lab.link(G, B), lab.chain.tokens(lab.world.id(B))), (None, whole(120)));
}

#[test]
fn a_lender_that_was_away_keeps_what_a_stale_close_left_unpaid() {
    let (mut lab, link) = Lab::borrowed();
    let stale = lab.world.peer(G).force_close(link).unwrap();
    lab.run(G, Command::Draw { link, amount: whole(200) }).unwrap();
    lab.chain.submit(&lab.world.key(G), stale).unwrap();
    lab.chain.advance(20);
    lab.chain.submit(&lab.world.key(G), Call::FinishClose(link)).unwrap();
    lab.pass(1);

    for party in [B, G] {
        let last = lab.world.events.iter().rev().find_map(|(account, event)| match event {
            Event::Link(entry) if *account == party => Some(serde_json::json!(entry)),
            _ => None,
        });
        let last = last.unwrap();
        assert_eq!([&last["change"], &last["detail"]], ["shortfall", "200"]);
    }
    let repay = |amount| Command::Repay { link, amount: Some(whole(amount)) };
    assert_eq!(lab.run(B, repay(201)), Err(Refusal::OverDebt));
    lab.run(B, repay(200)).unwrap();
    assert_eq!(lab.run(B, repay(1)), Err(Refusal::NotOpen));
}

#[test]
fn a_restored_peer_signs_no_second_state_under_a_number_that_it_has_used() {
    let (mut lab, link) = Lab::borrowed();
    let (lender, before, restore) = (lab.take_over(B), lab.link_of(G, link), lab.world.back_up(G));
    lab.run(G, Command::Draw { link, amount: whole(20) }).unwrap();
    let (used, drawn, _) = lab.signed_for(B, link).pop().unwrap();
    restore(&mut lab.world);
    lab.say(&lender, G, LinkMessage::Synced(BoundedVec::new()));
    lab.pass(5);

    let terms = Terms { owed: whole(99), ..before.opening.terms };
    let gift = Opening { terms, salt: nonce(1), agreed_at: lab.block() };
    lab.say(&lender, G, lab.proposal(&lender, &before.key, Some(before.opening), used, gift));
    let signed = lab.signed_for(B, link);
    assert!(signed.iter().all(|(sequence, opening, _)| *sequence != used || *opening == drawn));
    assert_eq!(signed.last().unwrap().1.terms, terms, "it takes the gift under a new number");
}

#[test]
fn nothing_that_a_restored_peer_signs_shows_a_response_of_its_own_to_be_stale() {
    let mut lab = Lab::small();
    let ((link, before), restore) = (lab.link(E, A).unwrap(), lab.world.back_up(E));
    lab.pass(50);
    let mut ask = lab.ask(R, 100);
    (ask.borrow, ask.dry_run) = (None, true);
    let request = lab.rebalance(R, ask).request.id;
    let Some(Step::AskPayoff { claim, .. }) = lab.steps(A, request).pop() else { panic!() };

    let lender = lab.take_over(A);
    restore(&mut lab.world);
    lab.say(&lender, E, LinkMessage::Synced(BoundedVec::new()));
    lab.pass(5);
    let terms = Terms { owed: whole(59), ..before.opening.terms };
    let gift = Opening { terms, salt: nonce(1), agreed_at: 0 };
    let sequence = 2 * lab.block() + 2;
    lab.say(&lender, E, lab.proposal(&lender, &before.key, Some(before.opening), sequence, gift));

    let (sequence, opening, signature) = lab.signed_for(A, link).pop().unwrap();
    let state = LinkState { link, sequence, commitment: opening.commitment() };
    let evidence = Evidence::WrongState { response: claim.response, state, signature, opening };
    assert_eq!(evidence.judge(&lab.chain.genesis()), Ok(None));
}

#[test]
fn a_link_that_a_restored_peer_has_forgotten_cannot_be_proposed_to_it_as_new() {
    let mut lab = Lab::small();
    let restore = lab.world.back_up(R);
    let mut ask = lab.ask(R, 0);
    (ask.transfer, ask.exclude) = (None, vec![lab.world.id(B).clone()]);
    lab.rebalance(R, ask);
    let (_, loan) = lab.link(R, A).unwrap();
    let with = lab.world.id(A).clone();
    let (currency, limit, rate) = (lab.currency, whole(1), Rate::ZERO);
    let open = Command::Open { with, side: Side::Lender, currency, limit, rate };
    let Ok(Reply::Proposed { link, .. }) = lab.run(R, open) else { panic!() };
    let proposed = lab.link_of(R, link);

    let other = lab.take_over(A);
    restore(&mut lab.world);
    for key in [loan.key, proposed.key] {
        lab.say(&other, R, lab.new_link(&other, &key));
        let waiting = lab.world.peer(R).proposals().next().cloned();
        if let Some(proposal) = waiting {
            let accept = Command::Accept { link: key.id(), commitment: proposal.token() };
            assert_eq!(lab.world.command(R, accept.clone()), Err(Refusal::TooFast));
            assert_eq!(lab.run(R, accept), Err(Refusal::NoProposal));
        }
        assert!(lab.world.peer(R).link(key.id()).is_none());
    }
}
