//! The registry: when the secrets of a lock were first known to the chain.
//!
//! Every lock of a payment has the same hash and expiry, so one entry decides all of them alike. This
//! is the preimage manager of Sprites (Miller and others, arXiv 1702.05812).

use crate::*;
use ballast_primitives::{AccountId, BlockNumber, Lock, Registered, Repayment, Secret, Secrets};
use frame_support::{
    pallet_prelude::*,
    traits::{
        fungible::{Inspect, Mutate},
        tokens::{DepositConsequence, Preservation, Provenance},
    },
};

/// The most pairs of secrets in one `register`.
pub const MAX_SECRETS: u32 = 64;

impl<T: Config> Pallet<T> {
    pub(crate) fn do_register(all: &[Secrets]) -> DispatchResult {
        ensure!(!all.is_empty(), Error::<T>::Empty);
        let mut registered_any = false;
        for secrets in all {
            let lock = secrets.hash();
            if Registry::<T>::contains_key(lock) {
                continue;
            }
            Registry::<T>::insert(lock, Registered { block: Self::now(), receipt: secrets.payee });
            Self::deposit_event(Event::Registered { lock });
            registered_any = true;
        }
        ensure!(registered_any, Error::<T>::AlreadyRegistered);
        Ok(())
    }

    pub(crate) fn do_repay(borrower: &AccountId, repayment: &Repayment) -> DispatchResult {
        let Repayment { lender, amount, expiry, .. } = repayment;
        let lock = repayment.hash(borrower);
        ensure!(!amount.is_zero() && lender != borrower, Error::<T>::Empty);
        ensure!(Self::now() <= *expiry, Error::<T>::Expired);
        ensure!(!Registry::<T>::contains_key(lock), Error::<T>::AlreadyRegistered);
        let deposit = T::Token::can_deposit(lender, amount.units(), Provenance::Extant);
        ensure!(deposit == DepositConsequence::Success, Error::<T>::CannotReceive);

        T::Token::transfer(borrower, lender, amount.units(), Preservation::Preserve)
            .or(Err(Error::<T>::CannotPay))?;
        Registry::<T>::insert(lock, Registered { block: Self::now(), receipt: Secret::default() });
        Self::deposit_event(Event::Repaid { lock });
        Ok(())
    }

    pub(crate) fn is_paid(lock: &Lock) -> bool {
        lock.is_paid_by(Self::registered_in(lock))
    }

    pub(crate) fn is_paid_at_worst(lock: &Lock) -> bool {
        lock.is_paid_at_worst(Self::registered_in(lock), Self::now())
    }

    fn registered_in(lock: &Lock) -> Option<BlockNumber> {
        Registry::<T>::get(lock.hash).map(|registered| registered.block)
    }
}
