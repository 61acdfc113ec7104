//! The borrower: responds to an offer until it is acknowledged, and checks what it then signs.

use crate::{
    BorrowerPolicy, Event, Peer, Quota, Refusal,
    context::{RETRY_MS, Timer},
    links::Hold,
    refusal::require,
    routing::Parcel,
    wire::{Draft, Whereabouts},
};
use ballast_primitives::*;
use rand::Rng;
use std::sync::Arc;

/// The most links that one requestor has frozen by this peer's policy.
const MAX_FROZEN: usize = 2;

enum State {
    /// Will respond when its timer fires.
    Due,
    /// The owner does not want it.
    Left,
    Sending {
        response: Response,
        parcel: Parcel,
    },
    Delivered(Response),
}

pub(crate) struct Reply {
    offer: Arc<Signed<Offer>>,
    by_owner: bool,
    state: State,
}

pub(crate) type Replies = Quota<RequestId, Reply, 1024, 16>;

impl Peer {
    /// The link that this peer would move to `offer`, by its policy or else on its owner's word.
    pub fn link_for(&self, offer: &Offer, by_owner: bool) -> Option<(LinkId, Terms)> {
        let any = BorrowerPolicy::default();
        let policy = if by_owner { &any } else { self.policy.borrower.as_ref()? };
        self.book.may_deal_with(&self.cx, &offer.requestor).ok()?;
        let links = self.links().filter(|(id, link)| {
            link.key.borrower == *self.cx.me()
                && (by_owner || !self.book.lapses().is_resting(id, self.cx.block()))
                && link.key.lender != offer.requestor
                && link.opening.terms.currency == offer.currency
                && self.book.at_rest(&self.cx, *id).is_ok()
        });
        let today = links.map(|(id, link)| (id, link.opening.terms.on(self.cx.today())));
        policy.choose(&offer.requestor, offer.amount, offer.rate, today)
    }

    /// Whether this peer has taken the offer or left it, or None if neither.
    pub fn has_taken(&self, request: RequestId) -> Option<bool> {
        self.replies.get(&request).map(|reply| !matches!(reply.state, State::Left))
    }

    pub(crate) fn consider_offer(&mut self, request: RequestId, offer: &Arc<Signed<Offer>>) {
        // A peer that is unsure of the chain may be sure again before the deadline.
        let may_fit_later = !self.cx.is_sure() && self.policy.borrower.is_some();
        if may_fit_later || self.link_for(&offer.body, false).is_some() {
            // Waiting hides from relays who answers, and spreads the load on the requestor.
            let left_ms = offer.body.deadline_ms.saturating_sub(self.cx.time_ms());
            let wait_ms = self.cx.rng().gen_range(0..=left_ms / 5);
            self.plan_reply(
                request,
                Reply { offer: offer.clone(), by_owner: false, state: State::Due },
                wait_ms,
            );
        }
    }

    fn plan_reply(&mut self, request: RequestId, reply: Reply, wait_ms: u64) {
        let holder = self.book.holder(if reply.by_owner {
            self.cx.me()
        } else {
            &reply.offer.body.requestor
        });
        if let Some((forgotten, _)) = self.replies.insert(holder, request, reply) {
            self.cx.cancel(Timer::Respond(forgotten));
        }
        self.cx.wake(Timer::Respond(request), wait_ms);
    }

    pub(crate) fn answer_offer(&mut self, request: RequestId, take: bool) -> Result<(), Refusal> {
        let offer = self.offers(self.cx.now_ms()).find(|offer| offer.body.request() == request);
        let offer = offer.ok_or(Refusal::UnknownRequest)?.clone();
        require(!take || self.cx.is_sure(), Refusal::Unsure)?;
        require(!take || self.link_for(&offer.body, true).is_some(), Refusal::NothingFits)?;
        require(
            take || self.book.holds().all(|hold| hold.scope().request != request),
            Refusal::Frozen,
        )?;
        if !take || self.has_taken(request) != Some(true) {
            self.plan_reply(
                request,
                Reply { offer, by_owner: true, state: if take { State::Due } else { State::Left } },
                0,
            );
        }
        Ok(())
    }

    fn seal_response(
        &mut self,
        request: RequestId,
        offer: &Offer,
        by_owner: bool,
    ) -> Option<State> {
        let (id, Terms { currency, limit, owed, as_of: day, .. }) =
            self.link_for(offer, by_owner)?;
        let link = self.book.link(id)?;
        let signed = self.cx.sign(Response {
            request,
            link: link.key.clone(),
            sequence: link.sequence,
            commitment: link.opening.commitment(),
            currency,
            limit,
            owed,
            day,
            // After a restore the lender can hide a newer state, and then show it as evidence
            // against any later block. The old lender checks the state itself.
            block: 0,
        });
        let sealed = self.cx.seal(&offer.key, request, &signed)?;
        self.cx.emit(Event::Responded(request));
        let key = Digest::of(&signed);
        let parcel = Parcel::new(&mut self.cx, request, offer.requestor.clone(), sealed, key);
        Some(State::Sending { response: signed.body, parcel })
    }

    /// Sends the response, or sends it again by another route.
    pub(crate) fn send_response(&mut self, request: RequestId) {
        let Some(reply) = self.replies.get(&request) else { return };
        let (signed, by_owner) = (reply.offer.clone(), reply.by_owner);
        let (offer, due) = (&signed.body, matches!(reply.state, State::Due));
        let Some(left_ms) = offer.deadline_ms.checked_sub(self.cx.time_ms()) else { return };
        if due && !self.cx.is_sure() {
            return self.cx.wake(Timer::Respond(request), RETRY_MS);
        }
        let first = due.then(|| self.seal_response(request, offer, by_owner)).flatten();
        let Some(reply) = self.replies.get_mut(&request) else { return };
        first.into_iter().for_each(|first| reply.state = first);
        let State::Sending { parcel, .. } = &mut reply.state else { return };
        let target = Whereabouts::of(offer);
        if let Some(trip_ms) = self.courier.send(&mut self.cx, &mut self.overlays, parcel, &target)
        {
            self.cx.wake(Timer::Respond(request), (left_ms / 6).clamp(400, trip_ms));
        }
    }

    pub(crate) fn on_acknowledged(&mut self, from: &AccountId, request: RequestId, hops_left: u8) {
        let Some(reply) =
            self.replies.get_mut(&request).filter(|reply| reply.offer.body.requestor == *from)
        else {
            return;
        };
        if let State::Sending { response, parcel } = &reply.state {
            self.cx.emit(Event::Delivered { request, hops: parcel.hops_made(hops_left) });
            self.cx.cancel(Timer::Respond(request));
            reply.state = State::Delivered(response.clone());
        }
    }

    /// Whether this peer has answered, or signed for, another offer under the id of `offer`.
    pub(crate) fn has_taken_another(&self, offer: &Offer) -> bool {
        let request = offer.request();
        match self.replies.get(&request) {
            Some(reply) => reply.offer.body != *offer,
            None => {
                self.book.holds_for(&offer.requestor).any(|hold| hold.scope().request == request)
            }
        }
    }

    /// The offer that this peer responded to with a link of `lender`.
    pub(crate) fn offer_taken_from(
        &self,
        request: RequestId,
        lender: &AccountId,
    ) -> Option<&Arc<Signed<Offer>>> {
        let reply = self.replies.get(&request)?;
        let (State::Sending { response, .. } | State::Delivered(response)) = &reply.state else {
            return None;
        };
        (response.link.lender == *lender).then_some(&reply.offer)
    }

    pub(crate) fn check_as_borrower(
        &mut self,
        draft: &Draft,
        transfer: &Transfer,
    ) -> Result<(), Refusal> {
        let reply = self.replies.get(&draft.scope.request).ok_or(Refusal::UnknownRequest)?;
        let (State::Sending { response, .. } | State::Delivered(response)) = &reply.state else {
            return Err(Refusal::OwnerRefused);
        };
        let (offer, opening) = (&reply.offer, draft.opening.ok_or(Refusal::BadDeal)?);
        if opening.terms != response.terms_at(offer.body.rate) {
            let (offer, scope, signature) =
                ((**offer).clone(), draft.scope.clone(), draft.signature.clone());
            self.cx.accuse(Evidence::WorseTerms {
                offer,
                scope,
                transfer: transfer.clone(),
                signature,
                opening,
            });
            return Err(Refusal::BadDeal);
        }
        require(
            draft.scope == offer.body.scope() && transfer.old_link() == response.link,
            Refusal::BadDeal,
        )?;
        let is_frozen =
            |hold: &&Hold| hold.deal().closes().is_some_and(|link| link.borrower == *self.cx.me());
        let frozen = self.book.holds_for(&draft.scope.requestor).filter(is_frozen).count();
        require(reply.by_owner || frozen < MAX_FROZEN, Refusal::TooMany)?;
        require(self.cx.deal_days().start() <= &response.day, Refusal::WrongDay)?;
        require(
            self.book.at_rest(&self.cx, response.link.id())?.opening.commitment()
                == response.commitment,
            Refusal::StateDiffers,
        )
    }
}
