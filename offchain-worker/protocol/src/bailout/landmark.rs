//! The landmark: opens a temporary link, names lenders, relays what it cannot read, and leaves.

use crate::{
    context::{Context, Timer},
    links::Book,
    policy::LandmarkPolicy,
    quota::{Holder, Quota},
    refusal::{Refusal, require},
    routing::Overlays,
    wire::{FromLender, MAX_NAMED, Step, ToLender},
};
use ballast_primitives::{AccountId, Amount, BoundedVec, Nonce, RequestId};
use rand::seq::IteratorRandom;

const MAX_GUESTS: usize = 256;
const MAX_PER_REQUESTOR: usize = 8;

/// A landmark's state, for one request.
enum State {
    /// The temporary link is open. An account with no other link needs no more than that.
    Linked,
    /// It has named these lenders, round by round, and relays between them and the requestor.
    Introducing(Vec<Vec<AccountId>>),
}

/// A requestor on a temporary link, with the conditions that it was admitted on.
struct Guest {
    requestor: AccountId,
    fee: Amount,
    max_rounds: u8,
    state: State,
}

impl Guest {
    fn rounds(&self) -> &[Vec<AccountId>] {
        match &self.state {
            State::Linked => &[],
            State::Introducing(rounds) => rounds,
        }
    }

    fn add_round(&mut self, lenders: Vec<AccountId>) {
        match &mut self.state {
            State::Linked => self.state = State::Introducing(vec![lenders]),
            State::Introducing(rounds) => rounds.push(lenders),
        }
    }

    fn knows(&self, lender: &AccountId) -> bool {
        self.rounds().iter().any(|round| round.contains(lender))
    }
}

#[derive(Default)]
pub(crate) struct Landmark {
    guests: Quota<RequestId, Guest, MAX_GUESTS, MAX_PER_REQUESTOR>,
}

impl Landmark {
    /// A requestor asks for the fee, and gets a temporary link with it.
    pub fn host(
        &mut self,
        cx: &mut Context,
        policy: Option<&LandmarkPolicy>,
        overlays: &mut Overlays,
        requestor: Holder,
        request: RequestId,
        nonce: Nonce,
    ) {
        let account = requestor.account.clone();
        if request == RequestId::new(&account, nonce) {
            let fee = self.admit(cx, policy, overlays, requestor, request);
            cx.send(&account, Step::Fee(fee.map_err(Refusal::for_wire)).of(request));
        }
    }

    fn admit(
        &mut self,
        cx: &mut Context,
        policy: Option<&LandmarkPolicy>,
        overlays: &mut Overlays,
        requestor: Holder,
        request: RequestId,
    ) -> Result<Amount, Refusal> {
        let policy = policy.ok_or(Refusal::NoPolicy)?;
        require(!cx.is_barred(&requestor.account), Refusal::Barred)?;
        if let Some(guest) = self.guests.get(&request) {
            return Ok(guest.fee);
        }
        require(self.guests.held_by(&requestor) < MAX_PER_REQUESTOR, Refusal::TooMany)?;

        overlays.add_link(cx, &requestor.account);
        cx.wake(Timer::Guest(request), u64::from(policy.seconds) * 1000);
        let guest = Guest {
            requestor: requestor.account.clone(),
            fee: policy.fee,
            max_rounds: policy.rounds,
            state: State::Linked,
        };
        if let Some((request, displaced)) = self.guests.insert(requestor, request, guest) {
            see_off(cx, overlays, request, &displaced);
        }
        Ok(policy.fee)
    }

    /// Names up to `count` neighbours that the guest does not know yet. Asked again for a round, it
    /// names the same.
    pub fn name_lenders(
        &mut self,
        cx: &mut Context,
        book: &Book,
        from: &AccountId,
        request: RequestId,
        round: u8,
        count: u8,
    ) {
        let Some(guest) = self.guests.get_mut(&request) else { return };
        if guest.requestor != *from {
            return;
        }
        if usize::from(round) == guest.rounds().len() && round < guest.max_rounds {
            let is_fresh = |neighbour: &&AccountId| {
                *neighbour != from && !guest.knows(neighbour) && !cx.is_barred(neighbour)
            };
            let fresh: Vec<_> = book.partners().neighbours().filter(is_fresh).collect();
            let count = usize::from(count).min(MAX_NAMED as usize);
            let drawn = fresh.into_iter().choose_multiple(cx.rng(), count);
            guest.add_round(drawn.into_iter().cloned().collect());
        }
        let named = guest.rounds().get(usize::from(round)).cloned().unwrap_or_default();
        let lenders = BoundedVec::truncate_from(named);
        cx.send(from, Step::Named { round, lenders }.of(request));
    }

    pub fn relay_to_lender(
        &self,
        cx: &mut Context,
        from: &AccountId,
        request: RequestId,
        lender: &AccountId,
        body: ToLender,
    ) {
        let Some(guest) = self.guests.get(&request) else { return };
        if guest.requestor == *from && guest.knows(lender) {
            let step = Step::Introduced { requestor: from.clone(), fee: guest.fee, body };
            cx.send(lender, step.of(request));
        }
    }

    pub fn relay_to_guest(
        &self,
        cx: &mut Context,
        lender: &AccountId,
        request: RequestId,
        body: FromLender,
    ) {
        let Some(guest) = self.guests.get(&request) else { return };
        if guest.knows(lender) {
            cx.send(&guest.requestor, Step::From { lender: lender.clone(), body }.of(request));
        }
    }

    /// A requestor says that it is done.
    pub fn on_leave(
        &mut self,
        cx: &mut Context,
        overlays: &mut Overlays,
        from: &AccountId,
        request: RequestId,
    ) {
        if self.guests.get(&request).is_some_and(|guest| guest.requestor == *from) {
            self.dismiss(cx, overlays, request);
        }
    }

    /// Closes the temporary link, at the latest when [`Timer::Guest`] is due.
    pub fn dismiss(&mut self, cx: &mut Context, overlays: &mut Overlays, request: RequestId) {
        if let Some(guest) = self.guests.remove(&request) {
            see_off(cx, overlays, request, &guest);
        }
    }
}

fn see_off(cx: &mut Context, overlays: &mut Overlays, request: RequestId, guest: &Guest) {
    overlays.remove_link(cx, &guest.requestor);
    cx.cancel(Timer::Guest(request));
}

#[cfg(test)]
mod tests;
