//! The borrower (the paper's "respond"): answers an offer with one link until it is acknowledged,
//! and checks what it then signs. Of several offers for one link it takes the lowest.

mod fit;
mod rivals;
mod standing;
mod words;

pub(crate) use fit::Authority;
pub use fit::{Fit, Pitch};

use super::Grounds;
use crate::{
    context::{Context, Event, RETRY_MS, Timer},
    links::{Book, Hold, Link},
    policy::Policy,
    quota::{Holder, Quota},
    recent::Recent,
    refusal::{Refusal, require},
    routing::{Courier, Overlays, Parcel},
    store::{Damaged, Durable, Record},
    transfer::Board,
    wire::{Appeal, Draft, Whereabouts},
};
use ballast_primitives::{
    AccountId, Digest, Evidence, LinkId, Offer, Rate, RequestId, Response, Signed, Terms, Transfer,
};

use rand::Rng;
use rivals::{Claim, Rivals};
use std::sync::Arc;
use words::Words;

/// The most links that one requestor has frozen by this peer's policy.
const MAX_FROZEN: usize = 2;

/// The least time that a response is given before it is sent again.
const MIN_TRIP_MS: u64 = 400;
/// How long after the deadline a link stays free of locks, for the requestor to send its draft.
const SIGNING_MS: u64 = 20_000;

/// A borrower's state, for one offer.
enum State {
    /// It will respond when its timer fires. In a large network it has a turn, once it knows its link.
    Due {
        turn_ms: Option<u64>,
    },
    /// The requestor had enough responses before its turn.
    Passed,
    /// The owner does not want the offer.
    Left,
    Sending(Box<(Response, Parcel)>),
    Delivered(Box<Response>),
}

struct Reply {
    offer: Arc<Signed<Offer>>,
    by: Authority,
    state: State,
}

impl Reply {
    fn response(&self) -> Option<&Response> {
        match &self.state {
            State::Sending(sending) => Some(&sending.0),
            State::Delivered(response) => Some(response),
            State::Due { .. } | State::Passed | State::Left => None,
        }
    }

    /// A response that is not acknowledged may never have arrived.
    fn has_had_chance(&self) -> bool {
        matches!(self.state, State::Passed | State::Delivered(_))
    }

    /// Whether a draft may still follow it soon.
    fn is_recent(&self, cx: &Context) -> bool {
        cx.time_ms() < self.offer.body.deadline_ms.saturating_add(SIGNING_MS)
    }

    /// The link that it has named, or is about to.
    fn link(&self, cx: &Context, Grounds { book, policy, .. }: Grounds) -> Option<LinkId> {
        match self.state {
            State::Due { .. } if cx.time_ms() < self.offer.body.deadline_ms => {
                Some(Pitch::from(&self.offer.body).fit(cx, book, policy, self.by, &[])?.link)
            }
            _ => Some(self.response()?.link.id()),
        }
    }
}

#[derive(Default)]
pub(crate) struct Borrower {
    replies: Quota<RequestId, Reply, 1024, 16>,
    words: Words,
    /// How often it has asked for a round, by the id of each advert that a link has fitted.
    asks: Recent<RequestId, u8, 256>,
    /// The offers whose replies are forgotten, and in which it has had its chance.
    past_rounds: Recent<RequestId, (), 256>,
    rivals: Rivals,
}

impl Borrower {
    pub fn load(records: &[Record]) -> Result<Self, Damaged> {
        Ok(Self { words: Words::load(records)?, ..Self::default() })
    }

    /// An offer has come in. If the policy takes it, a response follows after a wait.
    pub fn consider(
        &mut self,
        cx: &mut Context,
        Grounds { book, policy, .. }: Grounds,
        offer: &Arc<Signed<Offer>>,
    ) {
        let pitch = Pitch::from(&offer.body);
        let Some(by) = self.words.authority(&pitch, cx.time_ms()) else { return };
        let fit = pitch.fit(cx, book, policy, by, &[]);
        // A peer that is unsure of the chain may be sure again before the deadline.
        let may_fit_later = !cx.is_sure() && (policy.borrower.is_some() || by != Authority::Policy);
        if fit.is_none() && !may_fit_later {
            return;
        }
        // Waiting hides from relays who answers, and spreads the load on the requestor.
        let turn_ms = fit.and_then(|fit| turn_ms(cx, &offer.body, by, fit));
        let left_ms = offer.body.deadline_ms.saturating_sub(cx.time_ms());
        let wait_ms = match turn_ms {
            Some(turn_ms) => turn_ms.saturating_sub(cx.time_ms()),
            None => cx.rng().gen_range(0..=left_ms / 5),
        };
        let reply = Reply { offer: offer.clone(), by, state: State::Due { turn_ms } };
        self.plan(cx, book.holder(&offer.body.requestor), reply, wait_ms);
    }

    /// The owner wants `offer`, whatever the policy says.
    pub fn take(
        &mut self,
        cx: &mut Context,
        Grounds { book, policy, .. }: Grounds,
        offer: &Arc<Signed<Offer>>,
    ) -> Result<(), Refusal> {
        require(cx.is_sure(), Refusal::Unsure)?;
        let by = Authority::Owner;
        Pitch::from(&offer.body).fit(cx, book, policy, by, &[]).ok_or(Refusal::NothingFits)?;
        match self.replies.get_mut(&offer.body.request()) {
            Some(reply) if reply.response().is_some() => reply.by = by,
            _ => {
                let reply = Reply { offer: offer.clone(), by, state: State::Due { turn_ms: None } };
                self.plan(cx, Holder::owner(cx.me()), reply, 0);
            }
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

    /// Takes back the responses of a policy that is no longer in force. What is signed stays.
    pub fn forget_policy(&mut self) {
        self.replies.retain(|reply| reply.by != Authority::Policy || reply.response().is_none());
    }

    fn plan(&mut self, cx: &mut Context, holder: Holder, reply: Reply, wait_ms: u64) {
        let request = reply.offer.body.request();
        self.replies.retain(|reply| {
            let is_needed = reply.is_recent(cx)
                || reply.response().is_some() && cx.block() < reply.offer.body.expiry;
            if !is_needed && reply.has_had_chance() {
                self.past_rounds.insert(reply.offer.body.request(), ());
            }
            is_needed
        });
        if let Some((forgotten, _)) = self.replies.insert(holder, request, reply) {
            cx.cancel(Timer::Respond(forgotten));
        }
        cx.wake(Timer::Respond(request), wait_ms);
    }

    /// The links that this peer keeps for offers below `rate`.
    fn kept_from(&mut self, cx: &mut Context, grounds: Grounds, rate: Rate) -> Vec<LinkId> {
        let is_alone = self.replies.values().nth(1).is_none();
        if is_alone && grounds.board.standing(cx.time_ms()).next().is_none() {
            return Vec::new();
        }
        if self.rivals.are_stale(cx.now_ms()) {
            let single =
                self.replies.values().filter(|reply| reply.is_recent(cx)).filter_map(|reply| {
                    Some(Claim {
                        link: reply.link(cx, grounds)?,
                        rate: reply.offer.body.rate,
                        standing: None,
                    })
                });
            let awaited = grounds.board.standing(cx.time_ms()).filter(|advert| {
                !self.rivals.has_given_up_on(&advert.posting.requestor, cx.now_ms())
            });
            let standing = awaited.filter_map(|advert| {
                let link = self.link_waiting_for(cx, grounds, advert, &[])?;
                Some(Claim { link, rate: advert.posting.rate, standing: Some(advert.posting.id()) })
            });
            self.rivals.renew(cx.now_ms(), single.chain(standing).collect());
        }
        self.rivals.kept_from(cx, rate)
    }

    /// When [`Timer::Respond`] is due: sends the response, or sends it again by another route.
    pub fn respond(
        &mut self,
        cx: &mut Context,
        (book, policy, board): (&mut Book, &Policy, &Board),
        courier: &mut Courier,
        overlays: &mut Overlays,
        request: RequestId,
    ) {
        let Some(reply) = self.replies.get(&request) else { return };
        let (offer, by) = (reply.offer.clone(), reply.by);
        let Some(left_ms) = offer.body.deadline_ms.checked_sub(cx.time_ms()) else { return };
        if let State::Due { turn_ms } = reply.state {
            let state = match turn_ms {
                Some(turn_ms) if board.is_cut_off(request, turn_ms) => Some(State::Passed),
                _ => self.draw_up(cx, (book, policy, board), &offer.body, by),
            };
            let Some((reply, state)) = self.replies.get_mut(&request).zip(state) else { return };
            reply.state = state;
            if reply.has_had_chance() {
                self.rivals.note_served(&offer.body.requestor);
            }
        }
        let Some(Reply { state: State::Sending(sending), .. }) = self.replies.get_mut(&request)
        else {
            return;
        };
        let target = Whereabouts::of(&offer.body);
        if let Some(trip_ms) = courier.send(cx, overlays, &mut sending.1, &target) {
            cx.wake(Timer::Respond(request), (left_ms / 6).clamp(MIN_TRIP_MS, trip_ms));
        }
    }

    /// The next state of a reply that is due. Without one, it has set the timer if that is worth it.
    fn draw_up(
        &mut self,
        cx: &mut Context,
        (book, policy, board): (&mut Book, &Policy, &Board),
        offer: &Offer,
        by: Authority,
    ) -> Option<State> {
        let timer = Timer::Respond(offer.request());
        let pitch = Pitch::from(offer);
        let kept = match by {
            Authority::Owner => Vec::new(),
            _ => self.kept_from(cx, Grounds { book, policy, board }, offer.rate),
        };
        let Some(fit) = pitch.fit(cx, book, policy, by, &kept) else {
            if !cx.is_sure() || !kept.is_empty() {
                cx.wake(timer, RETRY_MS);
            }
            return None;
        };
        if let Some(turn_ms) = turn_ms(cx, offer, by, fit) {
            if board.is_cut_off(offer.request(), turn_ms) {
                return Some(State::Passed);
            }
            if turn_ms > cx.time_ms() {
                cx.wake(timer, turn_ms - cx.time_ms());
                return Some(State::Due { turn_ms: Some(turn_ms) });
            }
        }
        // A payment would change the debt that the response names.
        let left_ms = offer.deadline_ms.saturating_sub(cx.time_ms());
        book.pause(cx, fit.link, left_ms.saturating_add(SIGNING_MS), by == Authority::Owner);
        let Ok(link) = book.at_rest(cx, fit.link) else {
            cx.wake(timer, RETRY_MS);
            return None;
        };
        seal_response(cx, offer, link, fit.terms)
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
            && let State::Sending(sending) = &reply.state
        {
            let (response, parcel) = &**sending;
            cx.emit(Event::Delivered { request, hops: parcel.hops_made(hops_left) });
            cx.cancel(Timer::Respond(request));
            reply.state = State::Delivered(Box::new(response.clone()));
            self.rivals.note_served(from);
        }
    }

    /// Whether to sign `transfer`: it must be the offer's terms for the link that was named.
    pub fn consent(
        &mut self,
        cx: &mut Context,
        grounds: Grounds,
        draft: &Draft,
        transfer: &Transfer,
    ) -> Result<(), Refusal> {
        let reply = self.replies.get(&draft.scope.request).ok_or(Refusal::UnknownRequest)?;
        let response = reply.response().ok_or(Refusal::OwnerRefused)?;
        let book = grounds.book;
        let offer = reply.offer.clone();
        let opening = draft.opening.ok_or(Refusal::BadDeal)?;
        if opening.terms != response.terms_at(offer.body.rate) {
            cx.accuse(Evidence::WorseTerms {
                offer: (*offer).clone(),
                scope: draft.scope.clone(),
                transfer: transfer.clone(),
                signature: draft.signature.clone(),
                opening,
            });
            return Err(Refusal::BadDeal);
        }
        require(draft.scope == offer.body.scope(), Refusal::BadDeal)?;
        require(transfer.old_link() == response.link, Refusal::BadDeal)?;
        // The response has arrived, even if no acknowledgement has.
        self.rivals.note_served(&offer.body.requestor);

        let freezes_a_debt =
            |hold: &&Hold| hold.deal().closes().is_some_and(|link| link.borrower == *cx.me());
        let frozen = book.holds_for(&draft.scope.requestor).filter(freezes_a_debt).count();
        require(reply.by == Authority::Owner || frozen < MAX_FROZEN, Refusal::TooMany)?;
        require(*cx.deal_days().start() <= response.day, Refusal::WrongDay)?;
        let link = book.at_rest(cx, response.link.id())?;
        require(link.opening.commitment() == response.commitment, Refusal::StateDiffers)?;
        if reply.by == Authority::Owner {
            return Ok(());
        }
        let pitch = Pitch::from(&offer.body);
        let link = response.link.id();
        let is_wanted = match self.words.authority(&pitch, cx.time_ms()) {
            Some(Authority::Standing(taken)) => taken == link || reply.by == Authority::Policy,
            authority => authority.is_some(),
        };
        require(is_wanted, Refusal::OwnerRefused)?;
        require(!self.kept_from(cx, grounds, pitch.rate).contains(&link), Refusal::NothingFits)
    }

    fn response_to(&self, request: RequestId) -> Option<&Response> {
        self.replies.get(&request)?.response()
    }

    /// Whether this peer has taken the offer or left it, or None if neither.
    pub fn has_taken(&self, request: RequestId) -> Option<bool> {
        match self.replies.get(&request)?.state {
            State::Passed => None,
            State::Left => Some(false),
            _ => Some(true),
        }
    }

    /// Whether this peer has answered, or signed for, another offer than `offer` under its id.
    pub fn has_taken_another(&self, book: &Book, request: RequestId, offer: &Offer) -> bool {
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

impl Durable for Borrower {
    fn has_changes(&self) -> bool {
        self.words.0.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.words.0.changes()
    }

    fn mark_stored(&mut self) {
        self.words.0.mark_stored();
    }
}

/// When to respond, if the offer has turns. An owner's word does not wait for one.
pub(crate) fn turn_ms(cx: &Context, offer: &Offer, by: Authority, fit: Fit) -> Option<u64> {
    let appeal = Appeal::of(offer);
    if by != Authority::Policy || !appeal.has_turns() {
        return None;
    }
    appeal.turn_ms(offer.deadline_ms, fit.worth, cx.lot(offer.request()))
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
    Some(State::Sending(Box::new((signed.body, parcel))))
}

#[cfg(test)]
mod tests;
