use super::*;

fn report(owed: u32, genesis: &BlockHash) -> DispatchResult {
    let evidence = false_amount(key(1, 3, 0), opening(Amount::whole(owed)), Day(0), genesis);
    Rebalancing::report(origin(5), Box::new(evidence))
}

#[test]
fn a_proof_bars_the_offender_who_can_still_close() {
    run(|| {
        assert_ok!(settle(0, vec![loan(2, 0, None)]));
        assert_ok!(report(10, &GENESIS));
        emitted(Event::Barred { who: account(1), offence: Some(Offence::FalseState) });
        assert_noop!(settle(1, vec![loan(2, 1, None)]), Error::RequestorBarred);
        assert_ok!(close(&[key(1, 2, 0)]));
        assert_ok!(force_close(&key(1, 3, 0), 1, 10));
    });
}

#[test]
fn a_report_must_prove_something_on_this_chain() {
    run(|| {
        assert_noop!(report(0, &GENESIS), Error::NotProven);
        assert_noop!(report(10, &BlockHash::zero()), Error::InvalidEvidence);
    });
}

#[test]
fn only_the_arbiter_bars_and_restores() {
    run(|| {
        assert_noop!(Rebalancing::bar(origin(2), account(1)), DispatchError::BadOrigin);
        assert_noop!(Rebalancing::restore(RuntimeOrigin::root(), account(1)), Error::NotBarred);
        assert_ok!(Rebalancing::bar(RuntimeOrigin::root(), account(1)));
        emitted(Event::Barred { who: account(1), offence: None });
        assert_noop!(Rebalancing::restore(origin(1), account(1)), DispatchError::BadOrigin);
        assert_ok!(Rebalancing::restore(RuntimeOrigin::root(), account(1)));
        emitted(Event::Restored { who: account(1) });
        assert_ok!(settle(0, vec![loan(2, 0, None)]));
    });
}

#[test]
fn an_old_proof_does_not_undo_a_restoration() {
    run(|| {
        assert_ok!(report(10, &GENESIS));
        assert_ok!(Rebalancing::restore(RuntimeOrigin::root(), account(1)));
        assert_noop!(report(10, &GENESIS), Error::AlreadyReported);
    });
}
