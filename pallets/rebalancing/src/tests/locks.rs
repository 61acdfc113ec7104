//! The registry, and forced closes on states that payments made. Account 2 borrows from account 3.

use super::*;
use ballast_primitives::Side::{Borrower, Lender};

fn link() -> LinkKey {
    key(2, 3, 0)
}

fn locks() -> [Lock; 4] {
    [(0, Borrower, 1, 30), (1, Borrower, 2, 20), (2, Lender, 4, 30), (3, Lender, 8, 30)]
        .map(|(number, payer, amount, expiry)| lock(number, payer, Amount::whole(amount), expiry))
}

fn challenge(newer: CoSignedStep) -> DispatchResult {
    Rebalancing::challenge_step(origin(5), Box::new(newer))
}

fn finish_at(block: u64) -> DispatchResult {
    System::set_block_number(block);
    Rebalancing::finish_close(origin(5), link().id())
}

#[test]
fn the_registry_keeps_the_first_block_and_the_receipt() {
    run(|| {
        assert_ok!(register(&[1]));
        System::set_block_number(7);
        assert_ok!(register(&[1, 2]));
        let kept = |number| Registry::<Test>::get(secrets(number).hash());
        assert_eq!(kept(1), Some(Registered { block: 1, receipt: secrets(1).payee }));
        assert_eq!(kept(2).map(|registered| registered.block), Some(7));
        emitted(Event::Registered { lock: secrets(2).hash() });

        assert_noop!(register(&[2, 1]), Error::AlreadyRegistered);
        assert_noop!(register(&[]), Error::Empty);
        let unsigned = frame_system::RawOrigin::Authorized.into();
        let one = BoundedVec::truncate_from(vec![secrets(3)]);
        assert_noop!(Rebalancing::register(unsigned, one), DispatchError::BadOrigin);
    });
}

#[test]
fn a_close_escrows_the_worst_case_and_pays_what_was_registered_in_time() {
    run(|| {
        assert_ok!(force_close_step(&link(), (5, 3), 100, &locks()));
        assert_eq!(held(2), "103");
        emitted(Event::ClosingStarted { link: link().id(), sequence: 5, until: 30 });

        System::set_block_number(30);
        assert_ok!(register(&[0, 1, 2]));
        assert_noop!(Rebalancing::finish_close(origin(5), link().id()), Error::TooEarly);
        assert_ok!(finish_at(31));
        assert_eq!([free(2), held(2), free(3)], ["903", "0", "1097"]);
        assert_eq!(ForcedCloses::<Test>::get(link().id()).unwrap().paid, Amount::whole(97));
        assert_eq!(PostedSteps::<Test>::get(link().id()), 3);
    });
}

#[test]
fn a_close_escrows_no_lock_that_is_void_and_none_of_a_debt_that_a_lock_has_paid() {
    run(|| {
        assert_ok!(register(&[2]));
        System::set_block_number(21);
        assert_ok!(register(&[1]));
        assert_ok!(force_close_step(&link(), (5, 3), 100, &locks()));
        assert_eq!(held(2), "97");

        assert_ok!(register(&[0]));
        assert_ok!(finish_at(32));
        assert_eq!([free(2), held(2), free(3)], ["903", "0", "1097"]);
    });
}

#[test]
fn a_lock_bears_interest_from_the_day_of_its_terms_to_the_start_of_the_close() {
    run(|| {
        Days::set(1);
        let raising = lock(0, Borrower, Amount::whole(400), 5);
        assert_ok!(register(&[0]));
        assert_ok!(force_close_step(&link(), (5, 3), 100, &[raising]));
        Days::set(9);
        assert_ok!(finish_at(12));
        assert_eq!(free(3), "1500.5");
    });
}

#[test]
fn a_close_whose_locks_leave_no_debt_returns_the_escrow() {
    run(|| {
        assert_ok!(force_close_step(&link(), (5, 3), 8, &locks()));
        assert_ok!(register(&[3]));
        assert_ok!(finish_at(31));
        assert_eq!([free(2), held(2), free(3)], ["1000", "0", "1000"]);
    });
}

#[test]
fn no_lock_can_be_left_out_and_no_step_changed() {
    run(|| {
        let signed = step(&link(), (5, 3), 100, &locks()).state;
        let both = Some(Box::new((signed.borrower_signature, signed.lender_signature)));
        for (step, locks) in [(3, &locks()[1..]), (4, &locks()[..]), (0, &locks()[..])] {
            let number = StateNumber { sequence: 5, step };
            let opening = opening(Amount::whole(100));
            let locks = Locks::truncate_from(locks.to_vec());
            assert_noop!(
                Rebalancing::force_close_step(
                    origin(2),
                    link(),
                    number,
                    opening,
                    locks,
                    both.clone()
                ),
                Error::BadSignature
            );
        }
    });
}

#[test]
fn states_of_both_versions_are_in_one_order() {
    run(|| {
        assert_ok!(force_close(&link(), 4, 10));
        assert_ok!(challenge(step(&link(), (5, 3), 100, &locks())));
        assert_noop!(force_close(&link(), 5, 10), Error::StaleState);
        assert_noop!(force_close_step(&link(), (5, 2), 10, &[]), Error::StaleState);

        assert_ok!(force_close_step(&link(), (5, 3), 100, &locks()));
        assert_noop!(challenge(step(&link(), (5, 3), 200, &[])), Error::StaleState);
        assert_noop!(challenge(step(&link(), (4, 9), 200, &[])), Error::StaleState);
        assert_noop!(challenge(state(&link(), 5, 200).into()), Error::StaleState);
        assert_ok!(Rebalancing::challenge(origin(5), Box::new(state(&link(), 6, 200))));
        assert_eq!(held(2), "0");

        // The plain state that won needs no signatures, and has no step or lock left over.
        let won = opening(Amount::whole(200));
        assert_ok!(Rebalancing::force_close(origin(2), link(), 6, won, None));
        assert_ok!(finish_at(12));
        assert_eq!(free(3), "1200");
    });
}

#[test]
fn only_the_borrower_posts_a_step_and_only_with_the_tokens_for_its_locks() {
    run(|| {
        let number = StateNumber { sequence: 5, step: 3 };
        let opening = opening(Amount::ZERO);
        assert_noop!(
            Rebalancing::force_close_step(origin(3), link(), number, opening, Locks::new(), None),
            Error::NotBorrower
        );
        let large = lock(0, Borrower, Amount::whole(1000), 30);
        assert_noop!(force_close_step(&link(), (5, 3), 1, &[large]), Error::CannotPay);
    });
}
