//! `peer_offers`.

use ballast_primitives::{
    self as primitives, AccountId, Amount, Currency, LinkId, Rate, RequestId, Terms,
};
use ballast_protocol::{Peer, Question};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Offers {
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
}

/// The link that saves most by moving to an offer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fit {
    pub link: LinkId,
    pub terms: Terms,
    pub yearly_saving: Amount,
}

impl Offers {
    pub(crate) fn of(peer: &Peer, now_ms: u64) -> Self {
        Self {
            offers: peer.offers(now_ms).map(|signed| Offer::of(peer, &signed.body)).collect(),
            payoffs: peer.questions().cloned().collect(),
        }
    }
}

impl Offer {
    fn of(peer: &Peer, offer: &primitives::Offer) -> Self {
        let fits = peer.link_for(offer, true).map(|(link, terms)| {
            let now = terms.owed.yearly_interest(terms.rate);
            let then = terms.owed.yearly_interest(offer.rate);
            Fit { link, terms, yearly_saving: now.saturating_sub(then) }
        });
        Self {
            request_id: offer.request(),
            requestor: offer.requestor.clone(),
            amount: offer.amount,
            currency: offer.currency,
            rate: offer.rate,
            deadline_ms: offer.deadline_ms,
            taken: peer.has_taken(offer.request()),
            fits,
        }
    }
}
