//! The ways in which a link ends: by agreement, or by force.

use crate::*;
use alloc::boxed::Box;
use ballast_primitives::{
    Amount, Closing, Closure, CoSigned, CoSignedStep, Commitment, Currency, Day, ForcedClose,
    LinkId, LinkKey, Locks, Opening, Signature, StateNumber,
};
use frame_support::{
    pallet_prelude::*,
    traits::{
        UnixTime,
        fungible::{Inspect, MutateHold},
        tokens::{Fortitude, Precision, Restriction},
    },
};
use sp_runtime::SaturatedConversion;

/// The state on which a borrower closes a link by force.
pub(crate) struct Posted {
    pub key: LinkKey,
    pub number: StateNumber,
    pub opening: Opening,
    pub locks: Locks,
    /// The borrower's and the lender's.
    pub signatures: Option<Box<(Signature, Signature)>>,
}

impl<T: Config> Pallet<T> {
    /// Marks a link as closed for ever, and returns the deposit if it has a contract.
    pub(crate) fn end_link(link: LinkId, how: Closure) -> DispatchResult {
        if let Some(contract) = Contracts::<T>::take(link) {
            ContractsOf::<T>::remove(&contract.key.borrower, link);
            ContractsOf::<T>::remove(&contract.key.lender, link);
            Self::release(HoldReason::Deposit, &contract.scope.requestor, contract.deposit)?;
        }
        Proven::<T>::remove(link);
        ProvenSteps::<T>::remove(link);
        Closed::<T>::insert(link, how);
        Self::deposit_event(Event::Closed { link, how });
        Ok(())
    }

    fn today() -> Day {
        Day::from_unix_ms(T::Time::now().as_millis().saturated_into())
    }

    fn release(reason: HoldReason, who: &T::AccountId, amount: Amount) -> DispatchResult {
        if !amount.is_zero() {
            T::Token::release(&reason.into(), who, amount.units(), Precision::BestEffort)?;
        }
        Ok(())
    }

    fn abandon_closing(link: LinkId) -> DispatchResult {
        let Some(closing) = Closings::<T>::take(link) else { return Ok(()) };
        PostedSteps::<T>::remove(link);
        PostedLocks::<T>::remove(link);
        Self::release(HoldReason::Escrow, &closing.key.borrower, closing.escrow)
    }

    /// What it takes to pay `debt`. Less than the least balance could not be paid to a lender
    /// without an account, who would block the close.
    fn payable(debt: Amount) -> Amount {
        if debt.is_zero() { debt } else { debt.max(Amount::capped(T::Token::minimum_balance())) }
    }

    pub(crate) fn do_close(states: &[CoSigned]) -> DispatchResult {
        ensure!(!states.is_empty(), Error::<T>::Empty);
        let mut closed_any = false;
        for state in states {
            let link = state.key.id();
            ensure!(state.commitment == Commitment::CLOSED, Error::<T>::NotAClosingState);
            ensure!(state.is_valid(&Self::genesis()), Error::<T>::BadSignature);
            if Closed::<T>::contains_key(link) {
                continue;
            }
            let known = Contracts::<T>::contains_key(link) || Closings::<T>::contains_key(link);
            ensure!(known, Error::<T>::UnknownLink);
            Self::abandon_closing(link)?;
            Self::end_link(link, Closure::Agreed)?;
            closed_any = true;
        }
        ensure!(closed_any, Error::<T>::LinkClosed);
        Ok(())
    }

    /// The newest state of `link` that the chain knows to be agreed.
    fn known_state(link: LinkId) -> Option<(StateNumber, Commitment)> {
        if let Some(proven) = Proven::<T>::get(link) {
            let step = ProvenSteps::<T>::get(link);
            return Some((StateNumber { sequence: proven.sequence, step }, proven.commitment));
        }
        Some((StateNumber::plain(0), Contracts::<T>::get(link)?.commitment))
    }

    pub(crate) fn do_force_close(posted: Posted) -> DispatchResult {
        let Posted { key, number, opening, locks, signatures } = posted;
        let StateNumber { sequence, step } = number;
        let link = key.id();
        let commitment = opening.commitment_with(&locks);
        ensure!(opening.terms.currency == Currency::BAL, Error::<T>::WrongCurrency);
        ensure!(!Closed::<T>::contains_key(link), Error::<T>::LinkClosed);
        ensure!(!Closings::<T>::contains_key(link), Error::<T>::LinkClosing);

        let known = Self::known_state(link);
        if known != Some((number, commitment)) {
            ensure!(known.is_none_or(|(known, _)| known < number), Error::<T>::StaleState);
            let (borrower_signature, lender_signature) =
                *signatures.ok_or(Error::<T>::BadSignature)?;
            let key = key.clone();
            let state =
                CoSigned { key, sequence, commitment, borrower_signature, lender_signature };
            let is_signed = CoSignedStep { state, step }.is_valid(&Self::genesis());
            ensure!(is_signed, Error::<T>::BadSignature);
        }

        // Enough for the worst that the registry can still decide, and no more: a lender that has
        // gone silent never signs a state without the locks that are over.
        let today = Self::today();
        let at_worst = locks.iter().filter(|lock| Self::is_paid_at_worst(lock));
        let escrow = Self::payable(opening.terms.after(at_worst).on(today).owed);
        if !escrow.is_zero() {
            T::Token::hold(&HoldReason::Escrow.into(), &key.borrower, escrow.units())
                .or(Err(Error::<T>::CannotPay))?;
        }
        let period_ends = Self::now().saturating_add(ChallengePeriod::<T>::get());
        let until = locks.iter().map(|lock| lock.expiry).fold(period_ends, Ord::max);
        Closings::<T>::insert(link, Closing { key, sequence, commitment, escrow, until });
        if step > 0 {
            PostedSteps::<T>::insert(link, step);
        }
        if !locks.is_empty() {
            PostedLocks::<T>::insert(link, (opening.terms, today, locks));
        }
        Self::deposit_event(Event::ClosingStarted { link, sequence, until });
        Ok(())
    }

    /// The forced close that `newer` would end.
    pub(crate) fn check_challenge(newer: &CoSignedStep) -> Result<Closing, Error<T>> {
        let link = newer.state.key.id();
        let closing = Closings::<T>::get(link).ok_or(Error::<T>::NotClosing)?;
        ensure!(Self::now() <= closing.until, Error::TooLate);
        let posted = StateNumber { sequence: closing.sequence, step: PostedSteps::<T>::get(link) };
        // A higher number on the same terms is a refused proposal, and wrongs nobody.
        let is_newer = newer.number() > posted && newer.state.commitment != closing.commitment;
        ensure!(is_newer, Error::StaleState);
        ensure!(newer.is_valid(&Self::genesis()), Error::BadSignature);
        Ok(closing)
    }

    /// The borrower loses nothing but time. It may be honest: a lender can keep back its own
    /// signature on the borrower's last proposal, and show it only now.
    pub(crate) fn do_challenge(newer: &CoSignedStep) -> DispatchResult {
        Self::check_challenge(newer)?;
        let CoSignedStep { state, step } = newer;
        let link = state.key.id();
        Self::abandon_closing(link)?;
        Proven::<T>::insert(link, state.state());
        match step {
            0 => ProvenSteps::<T>::remove(link),
            step => ProvenSteps::<T>::insert(link, step),
        }
        Self::deposit_event(Event::Challenged { link, sequence: state.sequence });
        match state.commitment {
            Commitment::CLOSED => Self::end_link(link, Closure::Agreed),
            _ => Ok(()),
        }
    }

    pub(crate) fn do_finish_close(link: LinkId) -> DispatchResult {
        let Closing { key, sequence, commitment, escrow, until } =
            Closings::<T>::take(link).ok_or(Error::<T>::NotClosing)?;
        ensure!(Self::now() > until, Error::<T>::TooEarly);
        let paid = match PostedLocks::<T>::take(link) {
            Some((terms, day, locks)) => {
                let debt = terms.after(locks.iter().filter(|lock| Self::is_paid(lock))).on(day);
                Self::payable(debt.owed).min(escrow)
            }
            None => escrow,
        };
        if !paid.is_zero() {
            T::Token::transfer_on_hold(
                &HoldReason::Escrow.into(),
                &key.borrower,
                &key.lender,
                paid.units(),
                Precision::Exact,
                Restriction::Free,
                Fortitude::Force,
            )?;
        }
        Self::release(HoldReason::Escrow, &key.borrower, escrow.saturating_sub(paid))?;
        let record =
            ForcedClose { sequence, commitment, paid, day: Self::today(), block: Self::now() };
        ForcedCloses::<T>::insert(link, record);
        Self::end_link(link, Closure::Forced)
    }
}
