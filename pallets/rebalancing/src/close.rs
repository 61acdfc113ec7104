//! The ways in which a link ends: by agreement, or by force.

use crate::*;
use ballast_primitives::{
    Amount, Closing, Closure, CoSigned, Commitment, Currency, Day, ForcedClose, LinkId, LinkKey,
    LinkState, Opening, Signature,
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

impl<T: Config> Pallet<T> {
    /// Marks a link as closed for ever, and returns the deposit if it has a contract.
    pub(crate) fn end_link(link: LinkId, how: Closure) -> DispatchResult {
        if let Some(contract) = Contracts::<T>::take(link) {
            ContractsOf::<T>::remove(&contract.key.borrower, link);
            ContractsOf::<T>::remove(&contract.key.lender, link);
            Self::release(HoldReason::Deposit, &contract.scope.requestor, contract.deposit)?;
        }
        Proven::<T>::remove(link);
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
        Closings::<T>::take(link).map_or(Ok(()), |closing| {
            Self::release(HoldReason::Escrow, &closing.key.borrower, closing.escrow)
        })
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

    pub(crate) fn do_force_close(
        key: LinkKey,
        sequence: u32,
        opening: Opening,
        signatures: Option<(Signature, Signature)>,
    ) -> DispatchResult {
        let (link, commitment) = (key.id(), opening.commitment());
        ensure!(opening.terms.currency == Currency::BAL, Error::<T>::WrongCurrency);
        ensure!(!Closed::<T>::contains_key(link), Error::<T>::LinkClosed);
        ensure!(!Closings::<T>::contains_key(link), Error::<T>::LinkClosing);

        let known = Proven::<T>::get(link).or_else(|| {
            let contract = Contracts::<T>::get(link)?;
            Some(LinkState { link, sequence: 0, commitment: contract.commitment })
        });
        if known != Some(LinkState { link, sequence, commitment }) {
            ensure!(known.is_none_or(|known| known.sequence < sequence), Error::<T>::StaleState);
            let (borrower_signature, lender_signature) =
                signatures.ok_or(Error::<T>::BadSignature)?;
            let key = key.clone();
            let state =
                CoSigned { key, sequence, commitment, borrower_signature, lender_signature };
            ensure!(state.is_valid(&Self::genesis()), Error::<T>::BadSignature);
        }

        let mut escrow = opening.terms.on(Self::today()).owed;
        if !escrow.is_zero() {
            // Less could not be paid to a lender without an account, who would block the close.
            escrow = escrow.max(Amount::capped(T::Token::minimum_balance()));
            T::Token::hold(&HoldReason::Escrow.into(), &key.borrower, escrow.units())
                .or(Err(Error::<T>::CannotPay))?;
        }
        let until = Self::now().saturating_add(ChallengePeriod::<T>::get());
        Closings::<T>::insert(link, Closing { key, sequence, commitment, escrow, until });
        Self::deposit_event(Event::ClosingStarted { link, sequence, until });
        Ok(())
    }

    /// The forced close that `state` would end.
    pub(crate) fn check_challenge(state: &CoSigned) -> Result<Closing, Error<T>> {
        let closing = Closings::<T>::get(state.key.id()).ok_or(Error::<T>::NotClosing)?;
        ensure!(Self::now() <= closing.until, Error::TooLate);
        // A higher number on the same terms is a refused proposal, and wrongs nobody.
        let newer = state.sequence > closing.sequence && state.commitment != closing.commitment;
        ensure!(newer, Error::StaleState);
        ensure!(state.is_valid(&Self::genesis()), Error::BadSignature);
        Ok(closing)
    }

    /// The borrower loses nothing but time. It may be honest: a lender can keep back its own
    /// signature on the borrower's last proposal, and show it only now.
    pub(crate) fn do_challenge(state: &CoSigned) -> DispatchResult {
        Self::check_challenge(state)?;
        let link = state.key.id();
        Self::abandon_closing(link)?;
        Proven::<T>::insert(link, state.state());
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
        if !escrow.is_zero() {
            T::Token::transfer_on_hold(
                &HoldReason::Escrow.into(),
                &key.borrower,
                &key.lender,
                escrow.units(),
                Precision::Exact,
                Restriction::Free,
                Fortitude::Force,
            )?;
        }
        let record = ForcedClose {
            sequence,
            commitment,
            paid: escrow,
            day: Self::today(),
            block: Self::now(),
        };
        ForcedCloses::<T>::insert(link, record);
        Self::end_link(link, Closure::Forced)
    }
}
