//! The calls that need no signer and pay no fee: those that defend a claim or return tokens.
//!
//! None opens the chain to spam. Each enters the pool only if it would succeed, and its success
//! uses up a contract or a forced close that somebody has paid for. The pool keeps one transaction
//! for each of those.

use crate::*;
use alloc::collections::BTreeSet;
use ballast_primitives::{CoSigned, CoSignedStep, LinkId};
use frame_support::{
    pallet_prelude::*,
    storage::{TransactionOutcome, with_transaction},
};
use sp_runtime::transaction_validity::TransactionValidityWithRefund;

/// The most states in a `close` that pays no fee. It bounds the signatures that a stranger can make
/// a node check.
pub const MAX_FREE_CLOSES: usize = 16;

/// For how many blocks the pool keeps a free call that has no deadline.
const LONGEVITY: u64 = 64;

impl<T: Config> Pallet<T> {
    pub(crate) fn authorize_challenge(newer: &CoSignedStep) -> TransactionValidityWithRefund {
        let closing = Self::check_challenge(newer).map_err(|error| Self::invalid(error.into()))?;
        // Of two challenges the pool keeps the newer, as far as 63 bits can tell.
        let step = newer.step.min(u32::MAX >> 1);
        let rank = u64::from(newer.state.sequence) << 31 | u64::from(step);
        let valid = ValidTransaction::with_tag_prefix("BallastChallenge")
            // It has a deadline and pays no tip, so paying traffic must not crowd it out.
            .priority(TransactionPriority::MAX / 2 + rank)
            .and_provides((closing.key.id(), closing.until))
            .longevity(u64::from(closing.until.saturating_sub(Self::now())) + 1);
        Ok((valid.into(), Weight::zero()))
    }

    pub(crate) fn authorize_finish_close(link: LinkId) -> TransactionValidityWithRefund {
        Self::rehearse(|| Self::do_finish_close(link))?;
        let valid = ValidTransaction::with_tag_prefix("BallastFinishClose")
            .and_provides(link)
            .longevity(LONGEVITY);
        Ok((valid.into(), Weight::zero()))
    }

    /// Unlike a `close` that is paid for, this passes over no link: each state must close one.
    pub(crate) fn authorize_close(states: &[CoSigned]) -> TransactionValidityWithRefund {
        ensure!(states.len() <= MAX_FREE_CLOSES, InvalidTransaction::ExhaustsResources);
        let mut links = BTreeSet::new();
        for state in states {
            let link = state.key.id();
            let is_known = Contracts::<T>::contains_key(link) || Closings::<T>::contains_key(link);
            ensure!(is_known && links.insert(link), InvalidTransaction::Stale);
        }
        Self::rehearse(|| Self::do_close(states))?;
        let mut valid = ValidTransaction::with_tag_prefix("BallastClose").longevity(LONGEVITY);
        for link in links {
            valid = valid.and_provides(link);
        }
        Ok((valid.into(), Weight::zero()))
    }

    /// Whether `call` would succeed. It leaves no trace.
    fn rehearse(call: impl FnOnce() -> DispatchResult) -> Result<(), InvalidTransaction> {
        with_transaction(|| TransactionOutcome::Rollback(call())).map_err(Self::invalid)
    }

    fn invalid(error: DispatchError) -> InvalidTransaction {
        if error == Error::<T>::BadSignature.into() {
            InvalidTransaction::BadProof
        } else {
            InvalidTransaction::Stale
        }
    }
}
