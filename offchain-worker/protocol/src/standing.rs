//! Offers that stand: for days, over restarts, and round by round.
//!
//! Each round is a request of its own, which the peer signs unasked within the caps of the offer. In
//! between, only an [`Advert`] is out, and nobody holds anything. A round follows at once on one that has
//! moved a link, soon if a borrower asks for it, and else every half hour, which is for peers of
//! version 1.

use crate::{
    context::{Context, Event, Timer},
    price::Price,
    refusal::{Refusal, require},
    request::{Ask, Bid, Initiator, Means, Request, Requestor, Status},
    store::{Damaged, Durable, Record, Stored, Table, TableId},
    wire::{Advert, MAX_STANDING_MS, Notice, Posting, Round},
};
use ballast_primitives::{Amount, RequestId};
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// What its rounds may cost in all, in the chain's fees and deposits, unless the owner says.
pub const STANDING_FEES: Amount = Amount::whole(10);

const MAX_OPEN: usize = 4;
/// Older offers that have ended are forgotten.
const MAX_KEPT: usize = 64;

/// The least time that an offer leaves to sign its first round.
const SIGNING_MS: u64 = 60_000;
const RENEW_MS: u64 = Advert::LIFE_MS / 2;
/// The least time between a round that has won nothing and the next. It doubles up to the most.
const REST_MS: u64 = 2000;
const MAX_REST_MS: u64 = 600_000;
/// How long it waits after a start for the overlays, and how often it looks whether it can go on.
const POLL_MS: u64 = 3000;

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(tag = "status", rename_all = "snake_case")]
#[non_exhaustive]
pub enum StandingStatus {
    Standing,
    Filled,
    Withdrawn,
    Over,
    /// The peer has ended it by itself.
    Stopped {
        reason: String,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct StandingOffer {
    pub posting: Posting,
    /// Its caps are for all rounds together, and `max_fee` is that of the chain's fees and deposits.
    ask: Ask,
    pub bid: Bid,
    pub started_ms: u64,

    pub status: StandingStatus,
    /// The request that may still take effect, also after the offer has ended.
    pub round: Option<RequestId>,
    /// Of the rounds that are settled.
    pub rounds: u32,
    pub transfers: u32,
    pub filled: Amount,
    pub tokens_paid: Amount,
    /// Of all rounds that were signed.
    pub fees: Amount,
    /// The deadline of the advert that is out and says that the offer stands.
    advert_ms: Option<u64>,
    #[codec(skip)]
    pace: Pace,
}

/// When the next round is due, on the driver's clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Pace {
    /// The rounds in a row that have won nothing.
    misses: u32,
    earliest_ms: u64,
    latest_ms: u64,
}

impl Stored for StandingOffer {
    const TABLE: TableId = TableId::StandingOffers;

    type Key = RequestId;
}

impl StandingOffer {
    pub fn ask(&self) -> Ask {
        let mut ask = self.ask.clone();
        ask.goal = self.posting.goal;
        ask
    }

    pub fn stands(&self) -> bool {
        self.status == StandingStatus::Standing
    }

    fn is_done(&self) -> bool {
        !self.stands() && self.round.is_none() && self.advert_ms.is_none()
    }

    fn left(&self) -> Amount {
        self.bid.amount.saturating_sub(self.filled)
    }

    /// Takes in a round that can take no further effect.
    fn close_round(&mut self, request: &Request, now_ms: u64) {
        self.round = None;
        let settled = Some(request).filter(|it| matches!(it.status, Status::Finalized { .. }));
        let totals = settled.map(Request::totals).unwrap_or_default();
        self.rounds = self.rounds.saturating_add(u32::from(settled.is_some()));
        self.transfers = self.transfers.saturating_add(totals.transfers);
        self.filled = self.filled.saturating_add(totals.moved);
        self.tokens_paid = self.tokens_paid.saturating_add(totals.tokens_paid);
        if totals.transfers > 0 {
            self.pace = Pace { misses: 0, earliest_ms: now_ms, latest_ms: now_ms };
            return;
        }
        let rest_ms = REST_MS.saturating_mul(2u64.saturating_pow(self.pace.misses));
        self.pace.misses = self.pace.misses.saturating_add(1);
        self.pace.earliest_ms = now_ms + rest_ms.min(MAX_REST_MS);
        // Those that it has failed will not ask again.
        if request.status != Status::Empty {
            self.pace.latest_ms = now_ms;
        }
    }

    fn begin_round(&mut self, means: &mut Means, requestor: &mut Requestor) -> Result<(), Refusal> {
        let mut ask = self.ask();
        ask.transfer = Some(Bid { amount: self.left(), ..self.bid });
        ask.max_tokens = ask.max_tokens.saturating_sub(self.tokens_paid);
        let deadline_ms = means.cx.time_ms() + ask.window_ms;
        let round = requestor.begin(means, ask, Initiator::Standing(self.posting.id()))?;
        self.round = Some(round);
        self.pace.latest_ms = means.cx.now_ms() + RENEW_MS;
        self.advertise(means, requestor.nonce(round).map(|nonce| Round { nonce, deadline_ms }));
        Ok(())
    }

    fn advertise(&mut self, means: &mut Means, round: Option<Round>) {
        let Means { cx, overlays, board, .. } = means;
        let after_last_ms = self.advert_ms.map_or(0, |last_ms| last_ms + 1);
        let deadline_ms = (cx.time_ms() + Advert::LIFE_MS).max(after_last_ms);
        let amount = if self.stands() { self.left() } else { Amount::ZERO };
        let advert = Advert {
            posting: self.posting.clone(),
            amount,
            round,
            deadline_ms,
            ways: overlays.ways(),
        };
        let advert = Arc::new(cx.sign(advert));
        board.adverts.publish(cx, overlays, advert);
        self.advert_ms = self.stands().then_some(deadline_ms);
    }
}

#[derive(Default)]
pub(crate) struct StandingOffers(Table<StandingOffer>);

impl StandingOffers {
    pub fn load(cx: &mut Context, records: &[Record]) -> Result<Self, Damaged> {
        let offers = Self(Table::load(records)?);
        for offer in offers.all().filter(|offer| !offer.is_done()) {
            cx.wake(Timer::Round(offer.posting.id()), POLL_MS);
        }
        Ok(offers)
    }

    /// Also those that have ended.
    pub fn all(&self) -> impl Iterator<Item = &StandingOffer> {
        self.0.values()
    }

    // The owner's word.

    /// Returns the id of the offer. One that stands on the same terms is not made again.
    pub fn stand(
        &mut self,
        means: &mut Means,
        requestor: &mut Requestor,
        mut ask: Ask,
        for_ms: u64,
    ) -> Result<RequestId, Refusal> {
        let cx = &mut *means.cx;
        ask.check(cx.me())?;
        let bid = ask.transfer.filter(|_| ask.borrow.is_none() && !ask.dry_run);
        let bid = bid.filter(|_| (ask.window_ms + SIGNING_MS..=MAX_STANDING_MS).contains(&for_ms));
        let bid = bid.ok_or(Refusal::CannotStand)?;
        ask.landmark = None;
        ask.max_rate.get_or_insert(bid.rate);
        ask.max_fee.get_or_insert(STANDING_FEES);

        let standing = || self.all().filter(|offer| offer.stands());
        let alike =
            standing().find(|it| (it.ask.currency, it.bid.rate) == (ask.currency, bid.rate));
        if let Some(alike) = alike {
            let is_same = alike.ask() == ask && alike.started_ms + for_ms == alike.posting.until_ms;
            return is_same.then(|| alike.posting.id()).ok_or(Refusal::StandsAlready);
        }
        require(standing().count() < MAX_OPEN, Refusal::TooMany)?;
        let oldest = self.all().filter(|offer| offer.is_done()).min_by_key(|it| it.started_ms);
        let spare = oldest.map(|offer| offer.posting.id()).filter(|_| self.0.len() >= MAX_KEPT);
        require(spare.is_some() || self.0.len() < MAX_KEPT, Refusal::TooMany)?;

        let posting = Posting {
            requestor: cx.me().clone(),
            nonce: cx.nonce(),
            currency: ask.currency,
            rate: bid.rate,
            goal: ask.goal,
            most: ask.max_link.unwrap_or(bid.amount),
            until_ms: cx.time_ms() + for_ms,
        };
        let id = posting.id();
        let mut offer = StandingOffer {
            posting,
            ask,
            bid,
            started_ms: cx.time_ms(),
            status: StandingStatus::Standing,
            round: None,
            rounds: 0,
            transfers: 0,
            filled: Amount::ZERO,
            tokens_paid: Amount::ZERO,
            fees: Amount::ZERO,
            advert_ms: None,
            pace: Pace::default(),
        };
        offer.begin_round(means, requestor)?;
        if let Some(spare) = spare {
            self.0.remove(&spare);
        }
        self.0.insert(id, offer);
        means.cx.wake(Timer::Round(id), POLL_MS);
        Ok(id)
    }

    /// A round that is signed still takes effect.
    pub fn withdraw(
        &mut self,
        means: &mut Means,
        requestor: &mut Requestor,
        id: RequestId,
    ) -> Result<(), Refusal> {
        self.0.get(&id).ok_or(Refusal::UnknownRequest)?;
        self.end(means, requestor, id, StandingStatus::Withdrawn);
        Ok(())
    }

    fn end(
        &mut self,
        means: &mut Means,
        requestor: &mut Requestor,
        id: RequestId,
        how: StandingStatus,
    ) {
        let Some(offer) = self.0.edit_if(&id, StandingOffer::stands) else { return };
        offer.status = how;
        // That fails only for one that is signed, or has ended.
        offer.round.take_if(|round| requestor.cancel(means, *round).is_ok());
        means.cx.emit(Event::Request(id));
        self.tend(means, requestor, id);
    }

    // What others say.

    /// A borrower has missed a round.
    pub fn on_interest(&mut self, cx: &mut Context, id: RequestId) {
        if let Some(mut offer) = self.0.row(&id).filter(|offer| offer.stands()) {
            offer.unstored().pace.latest_ms = cx.now_ms();
            cx.wake_by(Timer::Round(id), offer.pace.earliest_ms.saturating_sub(cx.now_ms()));
        }
    }

    /// Signs the round of the offer `id`, if the offer can bear its `price` on the chain.
    pub fn on_priced(
        &mut self,
        means: &mut Means,
        requestor: &mut Requestor,
        id: RequestId,
        price: Price,
    ) {
        let Some(mut offer) = self.0.row(&id).filter(|offer| offer.stands()) else { return };
        let Some(round) = offer.round else { return };
        if means.cx.time_ms() >= offer.posting.until_ms {
            return self.end(means, requestor, id, StandingStatus::Over);
        }
        let cost = match price {
            Price::Of(cost) => Ok(cost),
            Price::Unaffordable(reason) => Err(reason),
            Price::Pointless => {
                _ = requestor.cancel(means, round);
                return;
            }
        };
        let fees = cost.and_then(|cost| {
            let fees = offer.fees.checked_add(cost).filter(|all| Some(*all) <= offer.ask.max_fee);
            fees.ok_or(format!("a round would cost {cost} BAL, and so pass the most for fees"))
        });
        match fees {
            Ok(fees) if requestor.approve(means, round, true).is_ok() => offer.fees = fees,
            // The peer is unsure of the chain, and will be told the cost again.
            Ok(_) => {}
            Err(reason) => self.end(means, requestor, id, StandingStatus::Stopped { reason }),
        }
    }

    /// The peer has forgotten something, so it may have forgotten rounds too.
    pub fn note_restore(&mut self, means: &mut Means, requestor: &mut Requestor) {
        for id in self.0.iter().map(|(id, _)| id).collect::<Vec<_>>() {
            let reason = "the peer was restored from a backup, and may have filled more".into();
            self.end(means, requestor, id, StandingStatus::Stopped { reason });
        }
    }

    /// When [`Timer::Round`] is due.
    pub fn tend(&mut self, means: &mut Means, requestor: &mut Requestor, id: RequestId) {
        let Some(mut offer) = self.0.row(&id).filter(|offer| !offer.is_done()) else { return };
        let now_ms = means.cx.now_ms();
        means.cx.wake(Timer::Round(id), POLL_MS);
        if !means.cx.is_sure() {
            return;
        }
        match offer.round.map(|round| requestor.request(round)) {
            Some(Some(request)) if !request.is_open(means.cx.block()) => {
                offer.close_round(request, now_ms)
            }
            Some(None) => {
                offer.round = None;
                let reason = "the peer has forgotten how its last round ended".into();
                return self.end(means, requestor, id, StandingStatus::Stopped { reason });
            }
            _ => {}
        }
        let left_ms = offer.posting.until_ms.saturating_sub(means.cx.time_ms());
        if offer.stands() && offer.left().is_zero() {
            return self.end(means, requestor, id, StandingStatus::Filled);
        }
        if offer.stands() && left_ms == 0 && offer.round.is_none() {
            return self.end(means, requestor, id, StandingStatus::Over);
        }
        if !offer.stands() && offer.advert_ms.is_some() {
            offer.advertise(means, None);
        }
        if !offer.stands() || offer.round.is_some() {
            return;
        }

        let due_in_ms = offer.pace.earliest_ms.max(offer.pace.latest_ms).saturating_sub(now_ms);
        if due_in_ms > 0 {
            means.cx.wake(Timer::Round(id), due_in_ms.min(left_ms));
            return;
        }
        match offer.begin_round(means, requestor) {
            Ok(()) | Err(Refusal::TooMany) => {}
            Err(refusal) => {
                let reason = refusal.to_string();
                self.end(means, requestor, id, StandingStatus::Stopped { reason });
            }
        }
    }
}

impl Durable for StandingOffers {
    fn has_changes(&self) -> bool {
        self.0.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.0.changes()
    }

    fn mark_stored(&mut self) {
        self.0.mark_stored();
    }
}
