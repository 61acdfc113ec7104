//! What holds after every call.

use crate::*;
use alloc::collections::BTreeMap;
use ballast_primitives::{AccountId, Amount, Closure};
use frame_support::{pallet_prelude::*, traits::fungible::InspectHold};

impl<T: Config> Pallet<T> {
    pub(crate) fn check_invariants() -> DispatchResult {
        for (link, contract) in Contracts::<T>::iter() {
            ensure!(link == contract.key.id(), "a contract is under another's id");
            ensure!(!Closed::<T>::contains_key(link), "a closed link has a contract");
            for party in [contract.key.borrower, contract.key.lender] {
                ensure!(ContractsOf::<T>::contains_key(party, link), "a contract is not indexed");
            }
        }
        let indexed = ContractsOf::<T>::iter_keys().count();
        ensure!(indexed == 2 * Contracts::<T>::iter_keys().count(), "the index has leftovers");
        let mut disputed = Closings::<T>::iter_keys().chain(Proven::<T>::iter_keys());
        ensure!(!disputed.any(Closed::<T>::contains_key), "a closed link is in dispute");
        for link in ForcedCloses::<T>::iter_keys() {
            let is_forced = Closed::<T>::get(link) == Some(Closure::Forced);
            ensure!(is_forced, "a link has the record of a forced close, and ended otherwise");
        }

        for link in PostedSteps::<T>::iter_keys() {
            let is_posted =
                Closings::<T>::contains_key(link) || ForcedCloses::<T>::contains_key(link);
            ensure!(is_posted, "a step is left of a forced close that was given up");
        }
        ensure!(
            ProvenSteps::<T>::iter_keys().all(Proven::<T>::contains_key),
            "a step has no state"
        );
        for (link, (.., locks)) in PostedLocks::<T>::iter() {
            let until = Closings::<T>::get(link).ok_or("locks are left of a forced close")?.until;
            ensure!(locks.iter().all(|lock| lock.expiry <= until), "a close ends before a lock");
        }

        let deposits = Contracts::<T>::iter_values().map(|it| (it.scope.requestor, it.deposit));
        Self::check_holds(HoldReason::Deposit, deposits)?;
        let escrows = Closings::<T>::iter_values().map(|it| (it.key.borrower, it.escrow));
        Self::check_holds(HoldReason::Escrow, escrows)
    }

    fn check_holds(
        reason: HoldReason,
        recorded: impl Iterator<Item = (AccountId, Amount)>,
    ) -> DispatchResult {
        let mut expected = BTreeMap::<AccountId, u128>::new();
        for (who, amount) in recorded {
            let sum = expected.entry(who).or_default();
            *sum = sum.checked_add(amount.units()).ok_or("holds overflow")?;
        }
        for who in frame_system::Account::<T>::iter_keys() {
            let held = T::Token::balance_on_hold(&reason.into(), &who);
            ensure!(held == expected.remove(&who).unwrap_or(0), "a hold differs from its records");
        }
        ensure!(expected.values().all(|sum| *sum == 0), "a hold is missing");
        Ok(())
    }
}
