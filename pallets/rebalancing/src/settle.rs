//! `settle`: check everything, then apply each part or skip it.

use crate::*;
use alloc::{collections::BTreeSet, vec::Vec};
use ballast_primitives::{
    AccountId, Amount, Closure, Commitment, Contract, Deal, Digest, FORMAT_VERSION, LinkId,
    LinkKey, Part, Preview, Scope, Settled, Settlement, Signature, Skip, SkipReason, Statement,
    verify,
};
use frame_support::{
    pallet_prelude::*,
    traits::{
        fungible::{Inspect, Mutate, MutateHold},
        tokens::{DepositConsequence, Preservation, Provenance},
    },
};

/// A well-formed part, with its hashes computed once.
struct Checked<'a> {
    part: &'a Part,
    digest: Digest,
    closes: Option<LinkId>,
    opens: Vec<(LinkId, LinkKey, Commitment)>,
}

impl<T: Config> Pallet<T> {
    /// Without the requestor's `signature` no signature is checked, which only a dry run may ask.
    pub(crate) fn do_settle(
        settlement: &Settlement,
        signature: Option<&Signature>,
    ) -> Result<Preview, DispatchError> {
        let scope = settlement.scope();
        let parts = Self::check_settlement(settlement, &scope, signature)?;
        let Scope { request, requestor, .. } = scope.clone();

        let (mut applied, mut skipped) = (Vec::new(), Vec::new());
        let (mut transfers, mut loans, mut deposit) = (0, 0, Amount::ZERO);
        for (index, checked) in (0u16..).zip(parts) {
            if let Some(reason) = Self::reason_to_skip(&checked) {
                Self::deposit_event(Event::Skipped { request, index, reason });
                skipped.push(Skip { index, reason });
                continue;
            }
            match checked.part.deal {
                Deal::Transfer(_) => transfers += 1,
                Deal::Loan(_) => loans += 1,
            }
            applied.push(checked.digest);
            let held = Self::apply(checked, &scope)?;
            deposit = deposit.checked_add(held).ok_or(Error::<T>::CannotPayDeposit)?;
        }
        if !deposit.is_zero() {
            T::Token::hold(&HoldReason::Deposit.into(), &requestor, deposit.units())
                .or(Err(Error::<T>::CannotPayDeposit))?;
        }

        // Neither list is longer than that of the parts, which has the same bound.
        let record = Settled {
            block: Self::now(),
            transfers,
            loans,
            skipped: BoundedVec::truncate_from(skipped.clone()),
            applied: BoundedVec::truncate_from(applied),
        };
        Requests::<T>::insert(request, record);
        Self::deposit_event(Event::Settled { request, requestor, transfers, loans });
        Ok(Preview { deposit, skipped })
    }

    fn check_settlement<'a>(
        settlement: &'a Settlement,
        scope: &Scope,
        signature: Option<&Signature>,
    ) -> Result<Vec<Checked<'a>>, Error<T>> {
        let (genesis, requestor) = (Self::genesis(), &scope.requestor);
        ensure!(settlement.version == FORMAT_VERSION, Error::UnknownVersion);
        ensure!(!settlement.parts.is_empty(), Error::Empty);
        ensure!(!Requests::<T>::contains_key(scope.request), Error::RequestUsed);
        ensure!(Self::now() <= scope.expiry, Error::Expired);
        ensure!(!Barred::<T>::contains_key(requestor), Error::RequestorBarred);
        if let Some(signature) = signature {
            let signed = verify(signature, &settlement.digest(&genesis), requestor);
            ensure!(signed, Error::BadSettlementSignature);
        }

        let mut links = BTreeSet::new();
        let mut check = |part: &'a Part| {
            let digest = part.deal.digest(&genesis, scope);
            let closes = part.deal.closes().map(|key| key.id());
            let opens = part.deal.opens(requestor).into_iter();
            let opens: Vec<_> = opens.map(|(key, terms)| (key.id(), key, terms)).collect();
            let has_terms = opens.iter().all(|(.., terms)| *terms != Commitment::CLOSED);
            ensure!(has_terms && is_well_formed(&part.deal, requestor), Error::MalformedPart);
            let mut named = opens.iter().map(|(link, ..)| *link).chain(closes);
            ensure!(named.all(|link| links.insert(link)), Error::DuplicateLink);
            ensure!(signature.is_none() || part.is_signed(&digest, requestor), Error::BadSignature);
            Ok(Checked { part, digest, closes, opens })
        };
        settlement.parts.iter().map(&mut check).collect()
    }

    /// Whatever somebody other than the requestor can bring about after signing is a reason to
    /// skip and not an error, so that nobody can sink the other parts.
    fn reason_to_skip(Checked { part, closes, opens, .. }: &Checked) -> Option<SkipReason> {
        let exists = |link| {
            Contracts::<T>::contains_key(link)
                || Closed::<T>::contains_key(link)
                || Closings::<T>::contains_key(link)
        };
        let barred = |key: &LinkKey| {
            Barred::<T>::contains_key(&key.borrower) || Barred::<T>::contains_key(&key.lender)
        };
        let unpayable = part.deal.payment().is_some_and(|payment| {
            T::Token::can_deposit(payment.to, payment.amount.units(), Provenance::Extant)
                != DepositConsequence::Success
        });
        if closes.is_some_and(Closed::<T>::contains_key) {
            Some(SkipReason::LinkClosed)
        } else if closes.is_some_and(Closings::<T>::contains_key) {
            Some(SkipReason::LinkClosing)
        } else if opens.iter().any(|(link, ..)| exists(link)) {
            Some(SkipReason::LinkExists)
        } else if opens.iter().any(|(_, key, _)| barred(key)) {
            Some(SkipReason::PartyBarred)
        } else {
            unpayable.then_some(SkipReason::PayeeCannotReceive)
        }
    }

    /// Returns the deposit that the part's contracts need.
    fn apply(checked: Checked, scope: &Scope) -> Result<Amount, DispatchError> {
        if let Some(payment) = checked.part.deal.payment() {
            let units = payment.amount.units();
            T::Token::transfer(&scope.requestor, payment.to, units, Preservation::Preserve)
                .or(Err(Error::<T>::CannotPay))?;
        }
        if let Some(link) = checked.closes {
            Self::end_link(link, Closure::Transferred)?;
        }
        let (deposit, mut total) = (T::ContractDeposit::get(), Amount::ZERO);
        for (link, key, commitment) in checked.opens {
            ContractsOf::<T>::insert(&key.borrower, link, ());
            ContractsOf::<T>::insert(&key.lender, link, ());
            let (scope, part, opened_at) = (scope.clone(), checked.part.clone(), Self::now());
            Self::deposit_event(Event::Opened { request: scope.request, link });
            Contracts::<T>::insert(
                link,
                Contract { key, commitment, scope, part, deposit, opened_at },
            );
            total = total.checked_add(deposit).ok_or(Error::<T>::CannotPayDeposit)?;
        }
        Ok(total)
    }
}

fn is_well_formed(deal: &Deal, requestor: &AccountId) -> bool {
    let signers = deal.signers(requestor);
    signers.iter().collect::<BTreeSet<_>>().len() == signers.len()
        && deal.payment().is_none_or(|payment| !payment.amount.is_zero() && payment.to != requestor)
}
