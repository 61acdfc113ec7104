//! The registry: when the secrets of a lock were first known to the chain.
//!
//! Every lock of a payment has the same hash and expiry, so one entry decides all of them alike. This
//! is the preimage manager of Sprites (Miller and others, arXiv 1702.05812).

use crate::*;
use ballast_primitives::{BlockNumber, Lock, Registered, Secrets};
use frame_support::pallet_prelude::*;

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
