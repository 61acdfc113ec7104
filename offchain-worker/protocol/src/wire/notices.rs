//! What a requestor tells everybody, and how peers pass that on.

use super::{Appeal, Audience, Goal, MAX_WINDOW_MS};
use ballast_primitives::{
    AccountId, Amount, Authored, Currency, Digest, Nonce, Offer, Rate, RequestId, Signature,
    Signed, Statement,
};
use codec::{Codec, Decode, Encode};
use std::{fmt::Debug, sync::Arc};

/// The overlays that a notice spreads over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Ways {
    pub floods_links: bool,
    /// Where it sets out round the ring, if it does.
    pub ring_start: Option<u64>,
}

impl Ways {
    pub const NONE: Self = Self { floods_links: false, ring_start: None };
}

/// All that routing reads of what it broadcasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label {
    pub id: RequestId,
    /// Until when it spreads, in the chain's time.
    pub deadline_ms: u64,
    pub ways: Ways,
    /// Of two notices of one series, the one with the later deadline takes the other's place.
    pub series: Option<RequestId>,
}

/// A statement that can be broadcast.
pub trait Notice: Authored + PartialEq {
    /// How far off its deadline may be.
    const LIFE_MS: u64;

    /// What a peer sends with it, to answer for having passed it on.
    type Voucher: Clone + Debug + Eq + Codec;

    fn label(&self) -> Label;
}

impl Notice for Offer {
    const LIFE_MS: u64 = MAX_WINDOW_MS;

    /// On [`Relayed`](ballast_primitives::Relayed).
    type Voucher = Signature;

    fn label(&self) -> Label {
        let ways = match Appeal::of(self).audience {
            Audience::Invited => Ways::NONE,
            Audience::All { .. } => Ways {
                floods_links: !self.addresses.is_empty(),
                ring_start: self.position.map(u64::from_be_bytes),
            },
        };
        Label { id: self.request(), deadline_ms: self.deadline_ms, ways, series: None }
    }
}

/// A requestor's word that an offer has enough responses.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Cutoff {
    pub requestor: AccountId,
    pub nonce: Nonce,
    /// A borrower with a later [turn](Appeal::turn_ms) does not respond.
    pub last_turn_ms: u64,
    pub deadline_ms: u64,
    pub ways: Ways,
}

impl Cutoff {
    pub fn of(offer: &Offer, last_turn_ms: u64) -> Self {
        let Label { deadline_ms, ways, .. } = offer.label();
        Self {
            requestor: offer.requestor.clone(),
            nonce: offer.nonce,
            last_turn_ms,
            deadline_ms,
            ways,
        }
    }
}

impl Statement for Cutoff {
    const TAG: &'static str = "ballast/cutoff";
    const VERSION: u8 = 1;
}

impl Authored for Cutoff {
    fn author(&self) -> &AccountId {
        &self.requestor
    }
}

impl Notice for Cutoff {
    const LIFE_MS: u64 = MAX_WINDOW_MS;

    /// Evidence knows only forged offers, and bytes that are signed as relayed could be read as one.
    type Voucher = ();

    fn label(&self) -> Label {
        let id = RequestId::new(&self.requestor, self.nonce);
        Label { id, deadline_ms: self.deadline_ms, ways: self.ways, series: None }
    }
}

/// The longest that an offer stands: 30 days.
pub const MAX_STANDING_MS: u64 = 30 * 86_400_000;

/// The terms of an offer that stands.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Posting {
    pub requestor: AccountId,
    pub nonce: Nonce,
    pub currency: Currency,
    pub rate: Rate,
    pub goal: Goal,
    /// The largest link that it takes.
    pub most: Amount,
    /// When it is over.
    pub until_ms: u64,
}

impl Posting {
    /// Other terms have another id, so an owner who takes an offer by its id gets the terms that were shown.
    pub fn id(&self) -> RequestId {
        RequestId(Digest::of(("ballast/posting/1", self)).0)
    }
}

/// Says that an offer stands. It binds nobody: each round is a request with an [`Offer`] of its own,
/// and goes out with a new advert. One that is not renewed ends within the hour.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Advert {
    pub posting: Posting,
    /// What is left to fill. Zero says that the offer has ended.
    pub amount: Amount,
    pub round: Option<Round>,
    pub deadline_ms: u64,
    pub ways: Ways,
}

/// The offer that goes with an advert. Its requestor is the advert's, so no advert can name another's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Round {
    pub nonce: Nonce,
    pub deadline_ms: u64,
}

impl Advert {
    pub fn round_id(&self) -> Option<RequestId> {
        Some(RequestId::new(&self.posting.requestor, self.round?.nonce))
    }

    /// For how long its round is open yet, which is never past its own deadline.
    pub fn round_left_ms(&self, time_ms: u64) -> u64 {
        let end_ms = self.round.map_or(0, |round| round.deadline_ms.min(self.deadline_ms));
        end_ms.saturating_sub(time_ms)
    }

    pub fn stands(&self, time_ms: u64) -> bool {
        let until_ms = self.posting.until_ms;
        !self.amount.is_zero()
            && time_ms < until_ms.min(self.deadline_ms)
            && until_ms <= self.deadline_ms.saturating_add(MAX_STANDING_MS)
    }
}

impl Statement for Advert {
    const TAG: &'static str = "ballast/advert";
    const VERSION: u8 = 1;
}

impl Authored for Advert {
    fn author(&self) -> &AccountId {
        &self.posting.requestor
    }
}

impl Notice for Advert {
    const LIFE_MS: u64 = 3_600_000;

    type Voucher = ();

    fn label(&self) -> Label {
        let series = self.posting.id();
        let id = RequestId(Digest::of((series, self.deadline_ms)).0);
        Label { id, deadline_ms: self.deadline_ms, ways: self.ways, series: Some(series) }
    }
}

/// A notice, as its last sender passes it on.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Vouched<N: Notice = Offer> {
    pub offer: Arc<Signed<N>>,
    pub signature: N::Voucher,
}

/// The broadcast of one kind of [`Notice`].
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum OfferMessage<N: Notice = Offer> {
    /// With `until`, the receiver passes it on over its fingers, up to that position.
    Push {
        vouched: Arc<Vouched<N>>,
        until: Option<u64>,
    },
    Got(RequestId),
    Have(RequestId),
    Want(RequestId),
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{NOON_MS, advert};

    #[test]
    fn no_edition_of_an_advert_has_other_terms() {
        let changes: [fn(&mut Posting); 5] = [
            |posting| posting.rate = Rate::MAX,
            |posting| posting.currency = Currency::USD,
            |posting| posting.goal = Goal::Receive,
            |posting| posting.most = Amount::MAX,
            |posting| posting.until_ms += 1,
        ];
        for change in changes {
            let mut changed = advert(1);
            change(&mut changed.posting);
            assert_ne!(changed.label().series, advert(1).label().series);
        }
        let later = Advert { deadline_ms: u64::MAX, amount: Amount::ZERO, ..advert(1) };
        assert_eq!(later.label().series, advert(1).label().series);
    }

    #[test]
    fn no_time_in_an_advert_is_endless() {
        let mut endless = advert(1);
        assert!(endless.stands(NOON_MS));
        endless.posting.until_ms = u64::MAX;
        endless.round = Some(Round { nonce: Nonce::default(), deadline_ms: u64::MAX });
        assert!(!endless.stands(NOON_MS));
        assert_eq!(endless.round_left_ms(NOON_MS), Advert::LIFE_MS);
    }
}
