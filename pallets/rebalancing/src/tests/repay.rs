//! Repayments in tokens. Account 2 borrows from account 3.

use super::*;

fn of(amount: Amount) -> Repayment {
    Repayment { lender: account(3), amount, expiry: 30, nonce: Nonce([7; 16]) }
}

fn thirty() -> Repayment {
    of(Amount::whole(30))
}

#[test]
fn the_tokens_move_and_the_lock_opens_together_and_once() {
    run(|| {
        let lock = thirty().lock(&account(2));
        System::set_block_number(30);
        assert_ok!(Rebalancing::repay(origin(2), thirty()));
        assert_eq!([free(2), free(3)], ["970", "1030"]);
        assert!(Rebalancing::is_paid(&lock));
        emitted(Event::Repaid { lock: lock.hash });
        assert_noop!(Rebalancing::repay(origin(2), thirty()), Error::AlreadyRegistered);
    });
}

#[test]
fn no_tokens_move_once_the_lock_has_expired() {
    run(|| {
        System::set_block_number(31);
        assert_noop!(Rebalancing::repay(origin(2), thirty()), Error::Expired);
    });
}

#[test]
fn no_lock_opens_without_the_tokens() {
    run(|| {
        assert_noop!(Rebalancing::repay(origin(2), of(Amount::whole(1000))), Error::CannotPay);
        assert_noop!(Rebalancing::repay(origin(2), of(Amount::ZERO)), Error::Empty);
        assert_noop!(Rebalancing::repay(origin(3), thirty()), Error::Empty);
        let dust = Repayment { lender: account(999), ..of(Amount::capped(1)) };
        assert_noop!(Rebalancing::repay(origin(2), dust), Error::CannotReceive);

        assert_ok!(Rebalancing::repay(origin(2), of(Amount::whole(1))));
        assert!(!Rebalancing::is_paid(&thirty().lock(&account(2))));
    });
}

#[test]
fn a_forced_close_does_not_pay_again_what_is_repaid() {
    run(|| {
        let link = key(2, 3, 0);
        assert_ok!(force_close_step(&link, (5, 3), 100, &[thirty().lock(&account(2))]));
        assert_ok!(Rebalancing::repay(origin(2), thirty()));
        System::set_block_number(31);
        assert_ok!(Rebalancing::finish_close(origin(5), link.id()));
        assert_eq!([free(2), held(2), free(3)], ["900", "0", "1100"]);
    });
}
