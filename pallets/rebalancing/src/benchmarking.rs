//! The worst case of each call. `scripts/weights` runs these and writes `weights.rs`.

use crate::{
    close::Posted,
    fixtures::{account, *},
    *,
};
use alloc::{boxed::Box, vec, vec::Vec};
use ballast_primitives::{
    Amount, Closure, Commitment, Day, Fee, LinkKey, Locks, MAX_LOCKS, MAX_PARTS, Nonce, Opening,
    Payoff, Rate, Repayment, Side, Signed, StateNumber,
};
use frame_benchmarking::v2::*;
use frame_support::{BoundedVec, pallet_prelude::*, traits::fungible::Mutate};
use frame_system::RawOrigin;

fn funded<T: Config>(number: u32) -> RawOrigin<T::AccountId> {
    T::Token::set_balance(&account(number), Amount::whole(1_000_000).units());
    RawOrigin::Signed(account(number))
}

/// A contract whose deposit is held from an account of its own, the borrower.
fn contract<T: Config>(number: u32) -> Result<LinkKey, BenchmarkError> {
    let (borrower, lender, genesis) = (1000 + number, 2000 + number, Pallet::<T>::genesis());
    let fee = Fee { landmark: account(9), amount: Amount::whole(1) };
    let deals = vec![loan(lender, 0, Some(fee))];
    let Signed { body, signature } = signed(settlement(borrower, 0, deals, &genesis), &genesis);
    Pallet::<T>::settle(funded::<T>(borrower).into(), body, signature)?;
    Ok(key(borrower, lender, 0))
}

/// Terms whose interest neither vanishes nor saturates, so that every day is computed.
fn slowest_opening() -> Opening {
    let mut opening = opening(Amount::whole(100));
    opening.terms.rate = Rate::capped(1);
    opening
}

/// A state of a contract's link with `count` locks that raise the debt.
fn posted<T: Config>(number: u32, count: u32) -> Result<Posted, BenchmarkError> {
    let key = contract::<T>(number)?;
    let opening = slowest_opening();
    let locks = (0..count).map(|i| lock(i, Side::Borrower, Amount::whole(1), 100));
    let locks = Locks::truncate_from(locks.collect());
    let number = StateNumber { sequence: 1, step: 1 };
    let commitment = opening.commitment_with(&locks);
    let state = co_signed_step(key.clone(), number, commitment, &Pallet::<T>::genesis()).state;
    let signatures = Some(Box::new((state.borrower_signature, state.lender_signature)));
    Ok(Posted { key, number, opening, locks, signatures })
}

fn closing<T: Config>(number: u32, locks: u32) -> Result<LinkKey, BenchmarkError> {
    let posted = posted::<T>(number, locks)?;
    let key = posted.key.clone();
    Pallet::<T>::do_force_close(posted)?;
    Ok(key)
}

#[benchmarks]
mod benchmarks {
    use super::*;

    /// Each part closes a contract and opens two.
    #[benchmark]
    fn settle(n: Linear<1, MAX_PARTS>) -> Result<(), BenchmarkError> {
        let genesis = Pallet::<T>::genesis();
        let deal = |i| contract::<T>(i).map(|old| transfer(old, 1, Payoff::Credit(new_link(2))));
        let deals = (0..n).map(deal).collect::<Result<_, _>>()?;
        let Signed { body, signature } = signed(settlement(1, 0, deals, &genesis), &genesis);
        let origin = funded::<T>(1);

        #[extrinsic_call]
        _(origin, body, signature);

        assert_eq!(Contracts::<T>::iter_keys().count(), 2 * n as usize);
        Ok(())
    }

    /// Each link has a contract and a forced close under way.
    #[benchmark]
    fn close(n: Linear<1, MAX_PARTS>) -> Result<(), BenchmarkError> {
        let genesis = Pallet::<T>::genesis();
        let state =
            |i| closing::<T>(i, 1).map(|key| co_signed(key, 2, Commitment::CLOSED, &genesis));
        let states = BoundedVec::truncate_from((0..n).map(state).collect::<Result<Vec<_>, _>>()?);
        let origin = funded::<T>(1);

        #[extrinsic_call]
        _(origin, states);

        assert_eq!(Contracts::<T>::iter_keys().count(), 0);
        Ok(())
    }

    #[benchmark]
    fn force_close() -> Result<(), BenchmarkError> {
        let (key, opening) = (contract::<T>(0)?, slowest_opening());
        let state = co_signed(key.clone(), 1, opening.commitment(), &Pallet::<T>::genesis());
        let signatures = Some(Box::new((state.borrower_signature, state.lender_signature)));
        let origin = RawOrigin::Signed(key.borrower.clone());

        #[block]
        {
            Pallet::<T>::force_close(origin.into(), key.clone(), 1, opening, signatures)?;
            // The clock is the runtime's, so the longest run of interest is added by hand.
            core::hint::black_box(opening.terms.on(Day(u16::MAX)));
        }

        assert!(Closings::<T>::contains_key(key.id()));
        Ok(())
    }

    #[benchmark]
    fn challenge() -> Result<(), BenchmarkError> {
        let key = closing::<T>(0, 1)?;
        let state = co_signed(key.clone(), 2, Commitment::CLOSED, &Pallet::<T>::genesis());

        #[extrinsic_call]
        _(RawOrigin::Authorized, Box::new(state));

        assert_eq!(Closed::<T>::get(key.id()), Some(Closure::Agreed));
        Ok(())
    }

    /// The link has all the locks that it can, and the registry has each.
    #[benchmark]
    fn finish_close() -> Result<(), BenchmarkError> {
        let link = closing::<T>(0, MAX_LOCKS)?.id();
        Pallet::<T>::do_register(&(0..MAX_LOCKS).map(secrets).collect::<Vec<_>>())?;
        frame_system::Pallet::<T>::set_block_number(u32::MAX.into());
        let origin = funded::<T>(1);
        #[block]
        {
            Pallet::<T>::finish_close(origin.into(), link)?;
            core::hint::black_box(slowest_opening().terms.on(Day(u16::MAX)));
        }
        assert_eq!(Closed::<T>::get(link), Some(Closure::Forced));
        Ok(())
    }

    /// The longest run of interest outweighs the second signature of other evidence.
    #[benchmark]
    fn report() {
        let genesis = Pallet::<T>::genesis();
        let evidence = false_amount(key(2, 3, 0), slowest_opening(), Day(u16::MAX), &genesis);
        let origin = funded::<T>(1);

        #[extrinsic_call]
        _(origin, Box::new(evidence));

        assert!(Barred::<T>::contains_key(account(2)));
    }

    #[benchmark]
    fn bar() -> Result<(), BenchmarkError> {
        let origin =
            T::ArbiterOrigin::try_successful_origin().or(Err(BenchmarkError::Weightless))?;
        let who = account(2);

        #[extrinsic_call]
        _(origin as T::RuntimeOrigin, who.clone());

        assert!(Barred::<T>::contains_key(who));
        Ok(())
    }

    #[benchmark]
    fn restore() -> Result<(), BenchmarkError> {
        let origin =
            T::ArbiterOrigin::try_successful_origin().or(Err(BenchmarkError::Weightless))?;
        let who = account(2);
        Barred::<T>::insert(&who, ());

        #[extrinsic_call]
        _(origin as T::RuntimeOrigin, who.clone());

        assert!(!Barred::<T>::contains_key(who));
        Ok(())
    }

    #[benchmark]
    fn register(n: Linear<1, MAX_SECRETS>) {
        let all = BoundedVec::truncate_from((0..n).map(secrets).collect());
        let origin = funded::<T>(1);
        #[extrinsic_call]
        _(origin, all);
        assert_eq!(Registry::<T>::iter_keys().count(), n as usize);
    }

    #[benchmark]
    fn force_close_step(n: Linear<1, MAX_LOCKS>) -> Result<(), BenchmarkError> {
        let Posted { key, number, opening, locks, signatures } = posted::<T>(0, n)?;
        Pallet::<T>::do_register(&(0..n).map(secrets).collect::<Vec<_>>())?;
        let link = key.id();
        let origin = RawOrigin::Signed(key.borrower.clone());
        #[block]
        {
            Pallet::<T>::force_close_step(origin.into(), key, number, opening, locks, signatures)?;
            core::hint::black_box(opening.terms.on(Day(u16::MAX)));
        }
        assert!(PostedLocks::<T>::contains_key(link));
        Ok(())
    }

    /// The lender has no account yet.
    #[benchmark]
    fn repay() {
        let amount = Amount::whole(1);
        let repayment =
            Repayment { lender: account(2), amount, expiry: 100, nonce: Nonce::default() };
        let lock = repayment.hash(&account(1));
        let origin = funded::<T>(1);

        #[extrinsic_call]
        _(origin, repayment);

        assert!(Registry::<T>::contains_key(lock));
    }

    impl_benchmark_test_suite!(Pallet, crate::mock::externalities(), crate::mock::Test);
}
