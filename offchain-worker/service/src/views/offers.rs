//! `peer_offers` and `peer_standing`.

use ballast_primitives::{
    self as primitives, AccountId, Amount, Currency, LinkId, Rate, RequestId, Terms,
};
use ballast_protocol::{
    self as protocol, Ask, Goal, Peer, Pitch, Question, StandingStatus, wire::Advert,
};
use serde::{Deserialize, Serialize};
use std::cmp::Reverse;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Offers {
    /// The one that saves most first.
    pub offers: Vec<Offer>,
    /// Those that wait for the owner's word.
    pub payoffs: Vec<Question>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Offer {
    pub request_id: RequestId,
    pub requestor: AccountId,
    pub amount: Amount,
    pub currency: Currency,
    pub rate: Rate,
    pub deadline_ms: u64,
    /// False if the owner has left it, and null if nothing is decided.
    pub taken: Option<bool>,
    pub fits: Option<Fit>,
    #[serde(default, rename = "for")]
    pub goal: Goal,
    /// Whether it stands until its deadline, and settles in rounds.
    #[serde(default)]
    pub standing: bool,
}

/// The link that saves most by moving to an offer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fit {
    pub link: LinkId,
    pub terms: Terms,
    pub yearly_saving: Amount,
}

/// One of this peer's own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StandingOffer {
    #[serde(rename = "offer")]
    pub id: RequestId,
    #[serde(flatten)]
    pub status: StandingStatus,
    pub ask: Ask,
    pub started_ms: u64,
    pub until_ms: u64,
    /// The request that may still take effect.
    pub round: Option<RequestId>,
    /// Of the rounds that are settled.
    pub rounds: u32,
    pub transfers: u32,
    pub filled: Amount,
    pub tokens_paid: Amount,
    /// The chain's, with deposits.
    pub fees: Amount,
}

impl Offers {
    /// The round of a standing offer is not listed beside it.
    pub(crate) fn of(peer: &Peer, now_ms: u64) -> Self {
        let rounds: Vec<_> = peer.adverts(now_ms).filter_map(Advert::round_id).collect();
        let single = peer.offers(now_ms).map(|signed| Offer::single(peer, &signed.body));
        let single = single.filter(|offer| !rounds.contains(&offer.request_id));
        let standing = peer.adverts(now_ms).map(|advert| Offer::standing(peer, advert, now_ms));
        let mut offers: Vec<_> = single.chain(standing).collect();
        offers.sort_by_key(|offer| {
            (Reverse(offer.fits.as_ref().map(|it| it.yearly_saving)), offer.rate)
        });
        Self { offers, payoffs: peer.questions().cloned().collect() }
    }
}

impl Offer {
    fn single(peer: &Peer, offer: &primitives::Offer) -> Self {
        let id = offer.request();
        let terms = Self::new(peer, id, offer.into(), offer.amount, offer.deadline_ms);
        Self { taken: peer.has_taken(id), ..terms }
    }

    fn standing(peer: &Peer, advert: &Advert, now_ms: u64) -> Self {
        let in_round = || peer.has_taken(advert.round_id()?);
        let terms = Self::new(
            peer,
            advert.posting.id(),
            advert.into(),
            advert.amount,
            advert.posting.until_ms,
        );
        Self { taken: peer.word_on(advert, now_ms).or_else(in_round), standing: true, ..terms }
    }

    fn new(
        peer: &Peer,
        request_id: RequestId,
        pitch: Pitch,
        amount: Amount,
        deadline_ms: u64,
    ) -> Self {
        let Pitch { requestor, currency, rate, goal, .. } = pitch;
        let fits = peer.fit(pitch).map(|protocol::Fit { link, terms, .. }| {
            let now = terms.owed.yearly_interest(terms.rate);
            let then = terms.owed.yearly_interest(rate);
            Fit { link, terms, yearly_saving: now.saturating_sub(then) }
        });
        let requestor = requestor.clone();
        Self {
            request_id,
            requestor,
            amount,
            currency,
            rate,
            deadline_ms,
            taken: None,
            fits,
            goal,
            standing: false,
        }
    }
}

impl From<&protocol::StandingOffer> for StandingOffer {
    fn from(offer: &protocol::StandingOffer) -> Self {
        Self {
            id: offer.posting.id(),
            status: offer.status.clone(),
            ask: offer.ask(),
            started_ms: offer.started_ms,
            until_ms: offer.posting.until_ms,
            round: offer.round,
            rounds: offer.rounds,
            transfers: offer.transfers,
            filled: offer.filled,
            tokens_paid: offer.tokens_paid,
            fees: offer.fees,
        }
    }
}
