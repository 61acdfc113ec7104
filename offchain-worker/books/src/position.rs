//! Where a member stands now. It is read from the peer's links, and owes nothing to the rows.

use ballast_primitives::{Amount, Currency, LinkId, LinkKey, Rate, Terms};
use ballast_protocol::{Link, Peer, Sum};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// An open link, or the shortfall of a closed one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outstanding {
    pub link: LinkId,
    pub key: LinkKey,
    /// With interest up to today.
    pub terms: Terms,
}

impl Outstanding {
    pub fn of(peer: &Peer, now_ms: u64) -> Vec<Self> {
        let today = peer.today(now_ms);
        let outstanding = |(id, link): (LinkId, &Link)| {
            let terms = if link.is_open() { link.terms().on(today) } else { link.claim(today)? };
            Some(Self { link: id, key: link.key.clone(), terms })
        };
        peer.links().filter_map(outstanding).collect()
    }
}

/// In one currency.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Position {
    pub currency: Currency,
    pub links: u32,
    /// By the member.
    pub owe: Sum,
    /// To the member.
    pub owed: Sum,
    pub room_to_pay: Amount,
    pub room_to_be_paid: Amount,
    /// In a year, if the debts stay as they are.
    pub interest_paid: Sum,
    pub interest_earned: Sum,
}

/// Debts by their rate. A year's interest takes 365 steps, which are then not taken for each link.
#[derive(Default)]
struct Debts(BTreeMap<Rate, Sum>);

impl Debts {
    fn total(&self) -> Sum {
        self.0.values().copied().sum()
    }

    fn yearly_interest(&self) -> Sum {
        self.0.iter().map(|(rate, owed)| owed.capped().yearly_interest(*rate)).sum()
    }
}

#[derive(Default)]
struct Tally {
    links: u32,
    borrowed: Debts,
    lent: Debts,
}

impl Position {
    /// One for each currency that the member has a link in.
    pub fn of(peer: &Peer, now_ms: u64) -> Vec<Self> {
        let mut tallies = BTreeMap::<Currency, Tally>::new();
        for Outstanding { key, terms, .. } in Outstanding::of(peer, now_ms) {
            let tally = tallies.entry(terms.currency).or_default();
            let is_lent = key.lender == *peer.account();
            let debts = if is_lent { &mut tally.lent } else { &mut tally.borrowed };
            *debts.0.entry(terms.rate).or_default() += terms.owed;
            tally.links += 1;
        }
        let position = |(currency, tally): (Currency, Tally)| {
            let rooms = peer.rooms(currency, now_ms);
            Self {
                currency,
                links: tally.links,
                owe: tally.borrowed.total(),
                owed: tally.lent.total(),
                room_to_pay: rooms.to_pay,
                room_to_be_paid: rooms.to_be_paid,
                interest_paid: tally.borrowed.yearly_interest(),
                interest_earned: tally.lent.yearly_interest(),
            }
        };
        tallies.into_iter().map(position).collect()
    }
}
