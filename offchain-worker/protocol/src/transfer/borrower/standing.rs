//! A borrower and the offers that stand: it asks for a round if it has missed the last.

use super::{Authority, Borrower, Pitch, Reply};
use crate::{
    context::{Context, Timer},
    refusal::{Refusal, require},
    transfer::Grounds,
    wire::{Advert, Interest, Notice},
};
use ballast_primitives::{LinkId, RequestId};
use rand::Rng;

/// How often it asks under one advert, and how long it waits in between.
const MAX_ASKS: u8 = 3;
const ASK_MS: u64 = 10_000;
/// Borrowers spread their first asks over this long.
const SPREAD_MS: u64 = 1000;

impl Borrower {
    /// An advert has come in.
    pub fn notice(&mut self, cx: &mut Context, grounds: Grounds, advert: &Advert) {
        if self.link_waiting_for(cx, grounds, advert, &[]).is_some() {
            self.rivals.note_unserved(&advert.posting.requestor, cx.now_ms());
        }
        let round_ms = advert.round_left_ms(cx.time_ms());
        let wait_ms = round_ms.saturating_add(cx.rng().gen_range(0..SPREAD_MS));
        cx.wake(Timer::Court(advert.posting.id()), wait_ms);
    }

    /// When [`Timer::Court`] is due.
    pub fn court(&mut self, cx: &mut Context, grounds: Grounds, offer: RequestId) {
        let Some(advert) = grounds.board.advert(offer, cx.time_ms()) else { return };
        if advert.round_left_ms(cx.time_ms()) > 0 {
            return self.notice(cx, grounds, advert);
        }
        let edition = advert.label().id;
        let asks = self.asks.get(&edition).copied().unwrap_or_default();
        let is_taken = self.word_on(advert, cx.time_ms());
        if asks >= MAX_ASKS || !is_taken.unwrap_or(grounds.policy.borrower.is_some()) {
            return;
        }
        if self.link_waiting_for(cx, grounds, advert, &[]).is_some() {
            // A round that it would not answer only makes the requestor slower to make the next.
            let kept = self.kept_from(cx, grounds, advert.posting.rate);
            let would_answer = self.link_waiting_for(cx, grounds, advert, &kept).is_some();
            if would_answer {
                self.rivals.note_unserved(&advert.posting.requestor, cx.now_ms());
                cx.send(&advert.posting.requestor, Interest(offer));
            }
            self.asks.insert(edition, asks + u8::from(would_answer));
            cx.wake(Timer::Court(offer), ASK_MS);
        } else if !cx.is_sure() || !grounds.book.is_synced() {
            // A peer that has just started does not know yet what fits.
            cx.wake(Timer::Court(offer), SPREAD_MS);
        } else if self.asks.get(&edition).is_some() {
            // A link has fitted this advert, and may only be busy.
            cx.wake(Timer::Court(offer), ASK_MS);
        }
    }

    /// The link that this peer would move to `advert`, unless it has had its chance in the last round.
    /// It is none of those that are `kept`.
    pub(super) fn link_waiting_for(
        &self,
        cx: &Context,
        Grounds { book, policy, .. }: Grounds,
        advert: &Advert,
        kept: &[LinkId],
    ) -> Option<LinkId> {
        let requestor = &advert.posting.requestor;
        // Each round brings a new advert, so responses that never arrive would call for rounds without end.
        let is_in_vain = |reply: &Reply| {
            reply.response().is_some() && self.rivals.has_given_up_on(requestor, cx.now_ms())
        };
        let has_had_chance = |round| match self.replies.get(&round) {
            Some(reply) => reply.has_had_chance() || is_in_vain(reply),
            None => self.past_rounds.get(&round).is_some(),
        };
        if advert.round_id().is_some_and(has_had_chance) || requestor == cx.me() {
            return None;
        }
        let pitch = Pitch::from(advert);
        let by = self.words.authority(&pitch, cx.time_ms())?;
        Some(pitch.fit(cx, book, policy, by, kept)?.link)
    }

    /// The owner's word on a standing offer. It holds for all its rounds, and over a restart.
    pub fn answer_advert(
        &mut self,
        cx: &mut Context,
        grounds: Grounds,
        advert: &Advert,
        take: bool,
    ) -> Result<(), Refusal> {
        let Grounds { book, policy, board } = grounds;
        let link = if take {
            require(cx.is_sure(), Refusal::Unsure)?;
            let fit = Pitch::from(advert).fit(cx, book, policy, Authority::Owner, &[]);
            Some(fit.ok_or(Refusal::NothingFits)?.link)
        } else {
            require(book.holds_for(&advert.posting.requestor).next().is_none(), Refusal::Frozen)?;
            None
        };
        self.words.keep(cx, &advert.posting, link)?;

        let round = advert.round_id().and_then(|round| board.offers.get(&round));
        if let Some(offer) =
            round.filter(|offer| take && self.response_to(offer.body.request()).is_none())
        {
            self.consider(cx, grounds, offer);
        }
        self.asks.remove(&advert.label().id);
        self.notice(cx, grounds, advert);
        Ok(())
    }

    /// Whether the owner has taken this standing offer or left it, or None if neither.
    pub fn word_on(&self, advert: &Advert, time_ms: u64) -> Option<bool> {
        match self.words.authority(&advert.into(), time_ms) {
            Some(Authority::Policy) => None,
            authority => Some(authority.is_some()),
        }
    }
}
