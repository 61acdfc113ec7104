use super::*;

fn challenge(state: CoSigned) -> DispatchResult {
    Rebalancing::challenge(origin(5), Box::new(state))
}

#[test]
fn a_batch_of_closings_returns_the_deposits() {
    run(|| {
        assert_ok!(settle(0, vec![loan(2, 0, None), loan(3, 0, None), loan(4, 0, None)]));
        assert_ok!(close(&[key(1, 2, 0)]));
        assert_noop!(close(&[key(1, 2, 0)]), Error::LinkClosed);
        assert_ok!(close(&[key(1, 2, 0), key(1, 3, 0), key(1, 4, 0)]));
        assert_eq!([free(1), held(1)], ["1000", "0"]);
        emitted(Event::Closed { link: key(1, 4, 0).id(), how: Closure::Agreed });
    });
}

#[test]
fn a_closing_needs_both_parties_and_a_contract() {
    run(|| {
        let link = key(1, 2, 0);
        assert_ok!(settle(0, vec![loan(2, 0, None)]));
        assert_noop!(close(&[]), Error::Empty);
        assert_noop!(close(&[link.clone(), key(1, 3, 0)]), Error::UnknownLink);
        let submit = |state| Rebalancing::close(origin(5), BoundedVec::truncate_from(vec![state]));
        assert_noop!(submit(state(&link, 1, 0)), Error::NotAClosingState);
        let mut alone = co_signed(link, 1, Commitment::CLOSED, &GENESIS);
        alone.lender_signature = alone.borrower_signature.clone();
        assert_noop!(submit(alone), Error::BadSignature);
    });
}

#[test]
fn a_forced_close_pays_the_debt_with_interest() {
    run(|| {
        let link = key(2, 3, 0);
        Days::set(2);
        assert_ok!(force_close(&link, 4, 100));
        emitted(Event::ClosingStarted { link: link.id(), sequence: 4, until: 11 });
        assert_eq!(held(2), "100.2001");
        assert_noop!(force_close(&link, 5, 0), Error::LinkClosing);

        System::set_block_number(11);
        assert_noop!(Rebalancing::finish_close(origin(5), link.id()), Error::TooEarly);
        System::set_block_number(12);
        assert_noop!(challenge(state(&link, 5, 200)), Error::TooLate);
        assert_ok!(Rebalancing::finish_close(origin(5), link.id()));
        emitted(Event::Closed { link: link.id(), how: Closure::Forced });
        assert_eq!([free(2), free(3)], ["899.7999", "1100.2001"]);
        assert_noop!(Rebalancing::finish_close(origin(5), link.id()), Error::NotClosing);
        assert_noop!(force_close(&link, 5, 0), Error::LinkClosed);
    });
}

#[test]
fn the_chain_records_on_which_state_and_for_how_much_a_link_was_closed_by_force() {
    run(|| {
        let link = key(2, 3, 0);
        assert_ok!(force_close(&link, 4, 100));
        assert_eq!(ForcedCloses::<Test>::get(link.id()), None);

        System::set_block_number(12);
        Days::set(1);
        assert_ok!(Rebalancing::finish_close(origin(5), link.id()));
        let expected = ForcedClose {
            sequence: 4,
            commitment: opening(Amount::whole(100)).commitment(),
            paid: Amount::whole(100),
            day: Day(1),
            block: 12,
        };
        assert_eq!(ForcedCloses::<Test>::get(link.id()), Some(expected));
    });
}

#[test]
fn a_forced_close_is_for_the_borrower_of_a_signed_link_in_tokens() {
    run(|| {
        let (link, mut terms) = (key(2, 3, 0), opening(Amount::ZERO));
        let unsigned =
            |who, terms| Rebalancing::force_close(origin(who), link.clone(), 0, terms, None);
        assert_noop!(unsigned(3, terms), Error::NotBorrower);
        assert_noop!(unsigned(2, terms), Error::BadSignature);
        let other = state(&link, 0, 50);
        let signatures = Some(Box::new((other.borrower_signature, other.lender_signature)));
        assert_noop!(
            Rebalancing::force_close(origin(2), link.clone(), 0, terms, signatures),
            Error::BadSignature
        );
        terms.terms.currency = Currency::USD;
        assert_noop!(unsigned(2, terms), Error::WrongCurrency);
        assert_noop!(force_close(&link, 1, 2000), Error::CannotPay);
    });
}

#[test]
fn a_newer_state_wins_and_becomes_the_floor() {
    run(|| {
        let link = key(2, 3, 0);
        assert_noop!(challenge(state(&link, 2, 300)), Error::NotClosing);
        assert_ok!(force_close(&link, 1, 10));
        assert_noop!(challenge(state(&link, 1, 300)), Error::StaleState);
        assert_noop!(challenge(state(&link, 2, 10)), Error::StaleState);
        assert_noop!(
            challenge(CoSigned { sequence: 3, ..state(&link, 2, 300) }),
            Error::BadSignature
        );
        assert_ok!(challenge(state(&link, 2, 300)));
        emitted(Event::Challenged { link: link.id(), sequence: 2 });
        assert_eq!(held(2), "0");

        assert_noop!(force_close(&link, 1, 10), Error::StaleState);
        assert_ok!(Rebalancing::force_close(origin(2), link, 2, opening(Amount::whole(300)), None));
        assert_eq!(held(2), "300");
    });
}

#[test]
fn a_contract_is_its_own_first_state() {
    run(|| {
        assert_ok!(settle(0, vec![loan(2, 0, None)]));
        assert_ok!(Rebalancing::force_close(
            origin(1),
            key(1, 2, 0),
            0,
            opening(Amount::whole(100)),
            None
        ));
        assert_eq!(held(1), "102");
        assert_ok!(challenge(co_signed(key(1, 2, 0), u32::MAX, Commitment::CLOSED, &GENESIS)));
        assert_eq!([free(1), held(1)], ["1000", "0"]);
    });
}

#[test]
fn a_lender_without_an_account_cannot_block_the_close() {
    run(|| {
        let (link, dust) = (key(2, 9, 0), opening(Amount::capped(1)));
        let state = co_signed(link.clone(), 1, dust.commitment(), &GENESIS);
        let signatures = Some(Box::new((state.borrower_signature, state.lender_signature)));
        assert_ok!(Rebalancing::force_close(origin(2), link.clone(), 1, dust, signatures));
        System::set_block_number(12);
        assert_ok!(Rebalancing::finish_close(origin(2), link.id()));
        assert_eq!(Balances::balance(&account(9)), 1000);
    });
}
