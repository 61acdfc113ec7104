//! The borrower (the paper's "respond"): answers an offer with one link until it is acknowledged,
//! and checks what it then signs.

use crate::{
    context::{Context, Event, RETRY_MS, Timer},
    links::{Book, Hold, Link},
    policy::BorrowerPolicy,
    quota::{Holder, Quota},
    refusal::{Refusal, require},
    routing::{Courier, Overlays, Parcel},
    wire::{Draft, Whereabouts},
};
use ballast_primitives::{
    AccountId, Digest, Evidence, LinkId, Offer, RequestId, Response, Signed, Terms, Transfer,
};
use rand::Rng;
use std::sync::Arc;

/// The most links that one requestor has frozen by this peer's policy.
const MAX_FROZEN: usize = 2;

/// The least time that a response is given before it is sent again.
const MIN_TRIP_MS: u64 = 400;
/// How long after the deadline a link stays free of locks, for the requestor to send its draft.
const SIGNING_MS: u64 = 20_000;

/// On whose word a borrower answers an offer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Authority {
    Owner,
    Policy,
}

/// A borrower's state, for one offer.
enum State {
    /// It will respond when its timer fires.
    Due,
    /// The owner does not want the offer.
    Left,
    Sending {
        response: Response,
        parcel: Parcel,
    },
    Delivered(Response),
}

struct Reply {
    offer: Arc<Signed<Offer>>,
    by: Authority,
    state: State,
}

impl Reply {
    fn response(&self) -> Option<&Response> {
        match &self.state {
            State::Sending { response, .. } | State::Delivered(response) => Some(response),
            State::Due | State::Left => None,
        }
    }
}

#[derive(Default)]
pub(crate) struct Borrower {
    replies: Quota<RequestId, Reply, 1024, 16>,
}

impl Borrower {
    /// An offer has come in. If the policy takes it, a response follows after a random wait.
    pub fn consider(
        &mut self,
        cx: &mut Context,
        book: &Book,
        policy: Option<&BorrowerPolicy>,
        offer: &Arc<Signed<Offer>>,
    ) {
        // A peer that is unsure of the chain may be sure again before the deadline.
        let may_fit_later = !cx.is_sure() && policy.is_some();
        if !may_fit_later && link_for(cx, book, policy, &offer.body, Authority::Policy).is_none() {
            return;
        }
        // Waiting hides from relays who answers, and spreads the load on the requestor.
        let left_ms = offer.body.deadline_ms.saturating_sub(cx.time_ms());
        let wait_ms = cx.rng().gen_range(0..=left_ms / 5);
        let reply = Reply { offer: offer.clone(), by: Authority::Policy, state: State::Due };
        self.plan(cx, book.holder(&offer.body.requestor), reply, wait_ms);
    }

    /// The owner wants `offer`, whatever the policy says.
    pub fn take(
        &mut self,
        cx: &mut Context,
        book: &Book,
        offer: &Arc<Signed<Offer>>,
    ) -> Result<(), Refusal> {
        require(cx.is_sure(), Refusal::Unsure)?;
        link_for(cx, book, None, &offer.body, Authority::Owner).ok_or(Refusal::NothingFits)?;
        if self.has_taken(offer.body.request()) != Some(true) {
            let reply = Reply { offer: offer.clone(), by: Authority::Owner, state: State::Due };
            self.plan(cx, Holder::owner(cx.me()), reply, 0);
        }
        Ok(())
    }

    /// The owner does not want `offer`. That is too late once its deal is signed.
    pub fn leave(
        &mut self,
        cx: &mut Context,
        book: &Book,
        offer: &Arc<Signed<Offer>>,
    ) -> Result<(), Refusal> {
        let request = offer.body.request();
        require(book.holds().all(|hold| hold.scope().request != request), Refusal::Frozen)?;
        let reply = Reply { offer: offer.clone(), by: Authority::Owner, state: State::Left };
        self.plan(cx, Holder::owner(cx.me()), reply, 0);
        Ok(())
    }

    fn plan(&mut self, cx: &mut Context, holder: Holder, reply: Reply, wait_ms: u64) {
        let request = reply.offer.body.request();
        if let Some((forgotten, _)) = self.replies.insert(holder, request, reply) {
            cx.cancel(Timer::Respond(forgotten));
        }
        cx.wake(Timer::Respond(request), wait_ms);
    }

    /// When [`Timer::Respond`] is due: sends the response, or sends it again by another route.
    pub fn respond(
        &mut self,
        cx: &mut Context,
        book: &mut Book,
        policy: Option<&BorrowerPolicy>,
        courier: &mut Courier,
        overlays: &mut Overlays,
        request: RequestId,
    ) {
        let Some(Reply { offer, by, state }) = self.replies.get_mut(&request) else { return };
        let offer = &offer.body;
        let Some(left_ms) = offer.deadline_ms.checked_sub(cx.time_ms()) else { return };
        if matches!(state, State::Due) {
            if !cx.is_sure() {
                cx.wake(Timer::Respond(request), RETRY_MS);
                return;
            }
            let Some((id, today)) = link_for(cx, book, policy, offer, *by) else { return };
            // A payment would change the debt that the response names.
            book.pause(cx, id, left_ms.saturating_add(SIGNING_MS), *by == Authority::Owner);
            let Ok(link) = book.at_rest(cx, id) else {
                cx.wake(Timer::Respond(request), RETRY_MS);
                return;
            };
            let Some(sending) = seal_response(cx, offer, link, today) else { return };
            *state = sending;
        }
        let State::Sending { parcel, .. } = state else { return };
        if let Some(trip_ms) = courier.send(cx, overlays, parcel, &Whereabouts::of(offer)) {
            cx.wake(Timer::Respond(request), (left_ms / 6).clamp(MIN_TRIP_MS, trip_ms));
        }
    }

    pub fn on_acknowledged(
        &mut self,
        cx: &mut Context,
        from: &AccountId,
        request: RequestId,
        hops_left: u8,
    ) {
        let Some(reply) = self.replies.get_mut(&request) else { return };
        if reply.offer.body.requestor == *from
            && let State::Sending { response, parcel } = &reply.state
        {
            cx.emit(Event::Delivered { request, hops: parcel.hops_made(hops_left) });
            cx.cancel(Timer::Respond(request));
            reply.state = State::Delivered(response.clone());
        }
    }

    /// Whether to sign `transfer`: it must be the offer's terms for the link that was named.
    pub fn consent(
        &self,
        cx: &mut Context,
        book: &Book,
        draft: &Draft,
        transfer: &Transfer,
    ) -> Result<(), Refusal> {
        let reply = self.replies.get(&draft.scope.request).ok_or(Refusal::UnknownRequest)?;
        let response = reply.response().ok_or(Refusal::OwnerRefused)?;
        let offer = &reply.offer;
        let opening = draft.opening.ok_or(Refusal::BadDeal)?;
        if opening.terms != response.terms_at(offer.body.rate) {
            cx.accuse(Evidence::WorseTerms {
                offer: (**offer).clone(),
                scope: draft.scope.clone(),
                transfer: transfer.clone(),
                signature: draft.signature.clone(),
                opening,
            });
            return Err(Refusal::BadDeal);
        }
        require(draft.scope == offer.body.scope(), Refusal::BadDeal)?;
        require(transfer.old_link() == response.link, Refusal::BadDeal)?;

        let freezes_a_debt =
            |hold: &&Hold| hold.deal().closes().is_some_and(|link| link.borrower == *cx.me());
        let frozen = book.holds_for(&draft.scope.requestor).filter(freezes_a_debt).count();
        require(reply.by == Authority::Owner || frozen < MAX_FROZEN, Refusal::TooMany)?;
        require(*cx.deal_days().start() <= response.day, Refusal::WrongDay)?;
        let link = book.at_rest(cx, response.link.id())?;
        require(link.opening.commitment() == response.commitment, Refusal::StateDiffers)
    }

    /// Whether this peer has taken the offer or left it, or None if neither.
    pub fn has_taken(&self, request: RequestId) -> Option<bool> {
        self.replies.get(&request).map(|reply| !matches!(reply.state, State::Left))
    }

    /// Whether this peer has answered, or signed for, another offer under the id of `offer`.
    pub fn has_taken_another(&self, book: &Book, offer: &Offer) -> bool {
        let request = offer.request();
        match self.replies.get(&request) {
            Some(reply) => reply.offer.body != *offer,
            None => book.holds_for(&offer.requestor).any(|hold| hold.scope().request == request),
        }
    }

    /// The offer that this peer responded to with a link of `lender`.
    pub fn offer_taken_from(
        &self,
        request: RequestId,
        lender: &AccountId,
    ) -> Option<&Arc<Signed<Offer>>> {
        let reply = self.replies.get(&request)?;
        (reply.response()?.link.lender == *lender).then_some(&reply.offer)
    }
}

/// The link that this peer would move to `offer`, with its terms as of today.
pub(crate) fn link_for(
    cx: &Context,
    book: &Book,
    policy: Option<&BorrowerPolicy>,
    offer: &Offer,
    by: Authority,
) -> Option<(LinkId, Terms)> {
    let any_saving = BorrowerPolicy::default();
    let policy = match by {
        Authority::Owner => &any_saving,
        Authority::Policy => policy?,
    };
    book.may_deal_with(cx, &offer.requestor).ok()?;
    let movable = book.links().filter(|(id, link)| {
        link.key.borrower == *cx.me()
            && (by == Authority::Owner || !book.lapses().is_resting(id, cx.block()))
            && link.key.lender != offer.requestor
            && link.opening.terms.currency == offer.currency
            && book.unchanging(cx, *id).is_ok()
    });
    let today = movable.map(|(id, link)| (id, link.terms().on(cx.today())));
    policy.choose(&offer.requestor, offer.amount, offer.rate, today)
}

/// Signs what is owed on `link`, for the requestor's eyes only. The offer's key may be no key.
fn seal_response(cx: &mut Context, offer: &Offer, link: &Link, today: Terms) -> Option<State> {
    let request = offer.request();
    let signed = cx.sign(Response {
        request,
        link: link.key.clone(),
        sequence: link.sequence,
        commitment: link.opening.commitment(),
        currency: today.currency,
        limit: today.limit,
        owed: today.owed,
        day: today.as_of,
        // After a restore the lender can hide a newer state, and then show it as evidence
        // against any later block. The old lender checks the state itself.
        block: 0,
    });
    let sealed = cx.seal(&offer.key, request, &signed)?;
    cx.emit(Event::Responded(request));
    let parcel = Parcel::new(cx, request, offer.requestor.clone(), sealed, Digest::of(&signed));
    Some(State::Sending { response: signed.body, parcel })
}

#[cfg(test)]
mod tests;
