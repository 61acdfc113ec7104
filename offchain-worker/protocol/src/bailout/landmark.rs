//! The landmark: opens a temporary link, names lenders, relays what it cannot read, and leaves.

use crate::{
    Peer, Quota, Refusal,
    context::Timer,
    refusal::require,
    wire::{FromLender, MAX_NAMED, Step, ToLender},
};
use ballast_primitives::{AccountId, Amount, BoundedVec, Nonce, RequestId};
use rand::seq::IteratorRandom;

const MAX_GUESTS: usize = 256;
const MAX_PER_REQUESTOR: usize = 8;

/// A requestor on a temporary link.
pub(crate) struct Guest {
    requestor: AccountId,
    /// The lenders of each round.
    named: Vec<Vec<AccountId>>,
}

impl Guest {
    fn knows(&self, lender: &AccountId) -> bool {
        self.named.iter().any(|round| round.contains(lender))
    }
}

pub(crate) type Guests = Quota<RequestId, Guest, MAX_GUESTS, MAX_PER_REQUESTOR>;

impl Peer {
    pub(crate) fn host(&mut self, requestor: AccountId, request: RequestId, nonce: Nonce) {
        if request == RequestId::new(&requestor, nonce) {
            let fee = self.admit(&requestor, request).map_err(Refusal::for_wire);
            self.cx.send(&requestor, Step::Fee(fee).of(request));
        }
    }

    fn admit(&mut self, requestor: &AccountId, request: RequestId) -> Result<Amount, Refusal> {
        let policy = self.policy.landmark.clone().ok_or(Refusal::NoPolicy)?;
        require(!self.cx.is_barred(requestor), Refusal::Barred)?;
        if self.guests.get(&request).is_none() {
            let holder = self.book.holder(requestor);
            require(self.guests.held_by(&holder) < MAX_PER_REQUESTOR, Refusal::TooMany)?;
            self.overlays.add_link(&mut self.cx, requestor);
            self.cx.wake(Timer::Guest(request), u64::from(policy.seconds) * 1000);
            let guest = Guest { requestor: requestor.clone(), named: Vec::new() };
            if let Some((request, displaced)) = self.guests.insert(holder, request, guest) {
                self.see_off(request, &displaced);
            }
        }
        Ok(policy.fee)
    }

    fn see_off(&mut self, request: RequestId, guest: &Guest) {
        self.overlays.remove_link(&mut self.cx, &guest.requestor);
        self.cx.cancel(Timer::Guest(request));
    }

    /// Closes the temporary link: when its time is up, or `by` its requestor.
    pub(crate) fn dismiss(&mut self, request: RequestId, by: Option<&AccountId>) {
        if self.guests.get(&request).is_some_and(|guest| by.is_none_or(|by| *by == guest.requestor))
            && let Some(guest) = self.guests.remove(&request)
        {
            self.see_off(request, &guest);
        }
    }

    pub(crate) fn name_lenders(
        &mut self,
        from: &AccountId,
        request: RequestId,
        round: u8,
        count: u8,
    ) {
        let rounds = self.policy.landmark.as_ref().map_or(0, |policy| policy.rounds);
        let Some(guest) = self.guests.get_mut(&request).filter(|guest| guest.requestor == *from)
        else {
            return;
        };
        if usize::from(round) == guest.named.len() && round < rounds {
            let fresh = self.book.partners().neighbours().filter(|neighbour| {
                *neighbour != from && !guest.knows(neighbour) && !self.cx.is_barred(neighbour)
            });
            let fresh: Vec<_> = fresh.collect();
            let fresh = fresh
                .into_iter()
                .choose_multiple(self.cx.rng(), usize::from(count).min(MAX_NAMED as usize));
            guest.named.push(fresh.into_iter().cloned().collect());
        }
        let lenders = BoundedVec::truncate_from(
            guest.named.get(usize::from(round)).cloned().unwrap_or_default(),
        );
        self.cx.send(from, Step::Named { round, lenders }.of(request));
    }

    pub(crate) fn relay_to_lender(
        &mut self,
        from: &AccountId,
        request: RequestId,
        lender: &AccountId,
        body: ToLender,
    ) {
        let introduced = self
            .guests
            .get(&request)
            .is_some_and(|guest| guest.requestor == *from && guest.knows(lender));
        if let Some(policy) = self.policy.landmark.as_ref().filter(|_| introduced) {
            self.cx.send(
                lender,
                Step::Introduced { requestor: from.clone(), fee: policy.fee, body }.of(request),
            );
        }
    }

    pub(crate) fn relay_to_guest(
        &mut self,
        lender: AccountId,
        request: RequestId,
        body: FromLender,
    ) {
        if let Some(guest) = self.guests.get(&request).filter(|guest| guest.knows(&lender)) {
            self.cx.send(&guest.requestor, Step::From { lender, body }.of(request));
        }
    }
}
