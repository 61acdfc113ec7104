//! Account 1 is the requestor throughout, and account 5 submits.

mod close;
mod formats;
mod free;
mod locks;
mod random_calls;
mod repay;
mod report;
mod settle;
mod watchtower;

use crate::{fixtures::*, mock::*, *};
use ballast_primitives::*;
use frame_support::{
    assert_noop, assert_ok,
    traits::fungible::{Inspect, InspectHold, Mutate},
};
use sp_runtime::{DispatchError, DispatchResult};

type Error = crate::Error<Test>;

fn run(test: impl FnOnce()) {
    externalities().execute_with(|| {
        test();
        assert_ok!(Rebalancing::check_invariants());
    });
}

fn origin(number: u32) -> RuntimeOrigin {
    RuntimeOrigin::signed(account(number))
}

/// Signs `settlement` as its requestor, and submits it.
fn submit(settlement: Settlement) -> DispatchResult {
    let Signed { body, signature } = signed(settlement, &GENESIS);
    Rebalancing::settle(origin(5), body, signature)
}

fn settle(number: u32, deals: Vec<Deal>) -> DispatchResult {
    submit(settlement(1, number, deals, &GENESIS))
}

fn state(key: &LinkKey, sequence: u32, owed: u32) -> CoSigned {
    co_signed(key.clone(), sequence, opening(Amount::whole(owed)).commitment(), &GENESIS)
}

fn force_close(key: &LinkKey, sequence: u32, owed: u32) -> DispatchResult {
    let state = state(key, sequence, owed);
    let signatures = Some(Box::new((state.borrower_signature, state.lender_signature)));
    let borrower = RuntimeOrigin::signed(key.borrower.clone());
    Rebalancing::force_close(
        borrower,
        key.clone(),
        sequence,
        opening(Amount::whole(owed)),
        signatures,
    )
}

fn step(key: &LinkKey, (sequence, step): (u32, u32), owed: u32, locks: &[Lock]) -> CoSignedStep {
    let commitment = opening(Amount::whole(owed)).commitment_with(locks);
    co_signed_step(key.clone(), StateNumber { sequence, step }, commitment, &GENESIS)
}

fn force_close_step(
    key: &LinkKey,
    number: (u32, u32),
    owed: u32,
    locks: &[Lock],
) -> DispatchResult {
    let signed = step(key, number, owed, locks);
    Rebalancing::force_close_step(
        RuntimeOrigin::signed(key.borrower.clone()),
        key.clone(),
        signed.number(),
        opening(Amount::whole(owed)),
        Locks::truncate_from(locks.to_vec()),
        Some(Box::new((signed.state.borrower_signature, signed.state.lender_signature))),
    )
}

fn register(numbers: &[u32]) -> DispatchResult {
    let all = numbers.iter().copied().map(secrets).collect();
    Rebalancing::register(origin(5), BoundedVec::truncate_from(all))
}

fn close(keys: &[LinkKey]) -> DispatchResult {
    let states =
        keys.iter().map(|key| co_signed(key.clone(), u32::MAX, Commitment::CLOSED, &GENESIS));
    Rebalancing::close(origin(5), BoundedVec::truncate_from(states.collect()))
}

fn free(number: u32) -> String {
    Amount::capped(Balances::balance(&account(number))).to_string()
}

fn held(number: u32) -> String {
    Amount::capped(Balances::total_balance_on_hold(&account(number))).to_string()
}

fn emitted(event: Event<Test>) {
    System::assert_has_event(event.into());
}
