use super::*;
use frame_support::traits::Authorize;
use sp_runtime::{
    traits::Dispatchable,
    transaction_validity::{InvalidTransaction, TransactionSource, ValidTransaction},
};

/// What the pool says of `call` with no signer. Asking must change nothing.
fn admit(call: &RuntimeCall) -> Result<ValidTransaction, InvalidTransaction> {
    use sp_runtime::transaction_validity::TransactionValidityError::Invalid;
    let root = || sp_io::storage::root(sp_runtime::StateVersion::V1);
    let before = root();
    let verdict = call.authorize(TransactionSource::External).unwrap();
    assert_eq!(root(), before);
    match verdict {
        Ok((valid, _)) => Ok(valid),
        Err(Invalid(why)) => Err(why),
        Err(unknown) => panic!("{unknown:?}"),
    }
}

fn dispatch(call: &RuntimeCall) {
    assert_ok!(call.clone().dispatch(frame_system::RawOrigin::Authorized.into()));
}

fn closing_state(key: &LinkKey) -> CoSigned {
    co_signed(key.clone(), u32::MAX, Commitment::CLOSED, &GENESIS)
}

fn close_call(states: Vec<CoSigned>) -> RuntimeCall {
    Call::close { states: BoundedVec::truncate_from(states) }.into()
}

#[test]
fn a_lender_without_tokens_collects_an_escrow_once_it_is_due() {
    run(|| {
        let link = key(2, 9, 0);
        let finish = Call::finish_close { link: link.id() }.into();
        assert_eq!(admit(&finish), Err(InvalidTransaction::Stale));
        assert_ok!(force_close(&link, 1, 10));
        System::set_block_number(11);
        assert_eq!(admit(&finish), Err(InvalidTransaction::Stale));

        System::set_block_number(12);
        assert_eq!(admit(&finish).unwrap().provides.len(), 1);
        dispatch(&finish);
        assert_eq!(free(9), "10");
        assert_eq!(admit(&finish), Err(InvalidTransaction::Stale));
    });
}

#[test]
fn a_finish_that_would_fail_never_enters_the_pool() {
    run(|| {
        let link = key(2, 3, 0);
        assert_ok!(force_close(&link, 1, 10));
        System::set_block_number(12);
        frame_system::Account::<Test>::mutate(account(3), |lender| lender.data.free = u128::MAX);
        let finish = Call::finish_close { link: link.id() }.into();
        assert_eq!(admit(&finish), Err(InvalidTransaction::Stale));
    });
}

#[test]
fn a_deposit_comes_back_for_free_and_once() {
    run(|| {
        assert_ok!(settle(0, vec![loan(2, 0, None), loan(3, 0, None)]));
        let [first, second] = [key(1, 2, 0), key(1, 3, 0)].map(|link| closing_state(&link));
        let both = close_call(vec![first.clone(), second]);
        let one = close_call(vec![first]);
        let tags = admit(&both).unwrap().provides;
        assert!(tags.contains(&admit(&one).unwrap().provides[0]), "the pool keeps one of the two");

        dispatch(&both);
        assert_eq!([free(1), held(1)], ["1000", "0"]);
        assert_eq!(admit(&one), Err(InvalidTransaction::Stale));
    });
}

#[test]
fn a_free_close_carries_nothing_that_closes_no_link() {
    run(|| {
        let loans = (0..=MAX_FREE_CLOSES as u32).map(|number| loan(2, number, None));
        assert_ok!(settle(0, loans.collect()));
        let state = |number| closing_state(&key(1, 2, number));
        assert_ok!(close(&[key(1, 2, 0)]));
        let mut forged = state(2);
        forged.lender_signature = forged.borrower_signature.clone();

        let cases = [
            (vec![], InvalidTransaction::Stale),
            (vec![state(1), state(0)], InvalidTransaction::Stale),
            (vec![state(1), state(1)], InvalidTransaction::Stale),
            (vec![state(1), state(99)], InvalidTransaction::Stale),
            (vec![state(1), super::state(&key(1, 2, 2), 1, 0)], InvalidTransaction::Stale),
            (vec![state(1), forged], InvalidTransaction::BadProof),
            ((0..=16).map(state).collect(), InvalidTransaction::ExhaustsResources),
        ];
        for (states, expected) in cases {
            assert_eq!(admit(&close_call(states)), Err(expected));
        }
        assert_ok!(admit(&close_call((1..=16).map(state).collect())));
    });
}

#[test]
fn no_call_is_free_that_the_pool_has_not_admitted() {
    run(|| {
        let link = key(1, 2, 0);
        let states = BoundedVec::truncate_from(vec![closing_state(&link)]);
        assert_noop!(Rebalancing::close(RuntimeOrigin::none(), states), DispatchError::BadOrigin);
        assert_noop!(
            Rebalancing::finish_close(RuntimeOrigin::none(), link.id()),
            DispatchError::BadOrigin
        );
    });
}
