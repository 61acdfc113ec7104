//! The newest card and place of each account that this peer has heard of.

use super::place::{Card, Listing, Place};
use crate::host::Host;
use anyhow::Result;
use ballast_primitives::{AccountId, Signed};
use ballast_protocol::{Holder, Quota, Standing};
use std::collections::BTreeSet;

/// Of strangers, and as many of neighbours.
pub(super) const MAX_CARDS: usize = 4096;

/// How far a listing's clock may be ahead.
const SKEW_MS: u64 = 600_000;

/// What a listing is to a directory.
pub(super) enum Learnt {
    Forged,
    /// It is known, or older than what is.
    Nothing,
    News,
    /// It is kept in place of this account's. To pass such a card on would never end.
    Displaced(AccountId),
}

type Book<T> = Quota<AccountId, Signed<T>, MAX_CARDS, MAX_CARDS>;

#[derive(Default)]
pub(super) struct Directory {
    cards: Book<Card>,
    places: Book<Place>,
    /// The accounts whose listings have changed or gone since the last write.
    unsaved: BTreeSet<AccountId>,
}

/// A neighbour's listing counts against itself, and a stranger's against whoever brought it.
fn holder(host: &Host, account: &AccountId, sender: &AccountId) -> Holder {
    match host.read(|peer| peer.holder(account)) {
        Holder { standing: Standing::Stranger, .. } => {
            Holder { standing: Standing::Stranger, account: sender.clone() }
        }
        near => near,
    }
}

/// Returns the account whose listing has had to make room.
fn shelter<T: Clone>(book: &mut Book<T>, neighbour: &Holder) -> Option<AccountId> {
    let signed = book.get(&neighbour.account).filter(|_| book.held_by(neighbour) == 0)?.clone();
    book.insert(neighbour.clone(), neighbour.account.clone(), signed).map(|(gone, _)| gone)
}

impl Directory {
    pub fn load(host: &Host) -> Result<Self> {
        let cards = host.database.cards()?.into_iter().map(Listing::Card);
        let places = host.database.places()?.into_iter().map(Listing::Place);
        let mut directory = Self::default();
        for listing in cards.chain(places) {
            directory.insert(host, &host.key.account(), listing);
        }
        Ok(directory)
    }

    pub fn card(&self, account: &AccountId) -> Option<&Signed<Card>> {
        self.cards.get(account)
    }

    /// None if the account has since said by a card that it runs version 1.
    pub fn place(&self, account: &AccountId) -> Option<&Signed<Place>> {
        let card_ms = self.card(account).map_or(0, |card| card.body.issued_ms);
        self.places.get(account).filter(|place| place.body.issued_ms >= card_ms)
    }

    pub fn listing(&self, account: &AccountId) -> Option<Listing> {
        let place = self.place(account).cloned().map(Listing::Place);
        place.or_else(|| self.card(account).cloned().map(Listing::Card))
    }

    pub fn with_cards(&self) -> impl Iterator<Item = &AccountId> {
        self.cards.iter().map(|(account, _)| account)
    }

    /// Some of them twice.
    pub fn accounts(&self) -> impl Iterator<Item = &AccountId> {
        self.with_cards().chain(self.places.iter().map(|(account, _)| account))
    }

    /// With no check. Returns the account whose listing has had to make room.
    pub fn insert(
        &mut self,
        host: &Host,
        sender: &AccountId,
        listing: Listing,
    ) -> Option<AccountId> {
        let account = listing.account().clone();
        let holder = holder(host, &account, sender);
        let gone = match listing {
            Listing::Card(card) => self.cards.insert(holder, account, card).map(|(gone, _)| gone),
            Listing::Place(place) => {
                self.places.insert(holder, account, place).map(|(gone, _)| gone)
            }
        };
        self.unsaved.extend(gone.clone());
        gone
    }

    pub fn learn(&mut self, host: &Host, sender: &AccountId, listing: Listing) -> Learnt {
        let known_ms = match &listing {
            Listing::Card(new) => self.cards.get(&new.body.account).map(|it| it.body.issued_ms),
            Listing::Place(new) => self.places.get(&new.body.account).map(|it| it.body.issued_ms),
        };
        if known_ms >= Some(listing.issued_ms())
            || listing.issued_ms() > host.time_ms().saturating_add(SKEW_MS)
            || *listing.account() == host.key.account()
        {
            return Learnt::Nothing;
        }
        if !listing.is_valid(&host.genesis()) {
            return Learnt::Forged;
        }
        // Its own goes along, so that the next one is newer whatever the clock says.
        self.unsaved.extend([listing.account().clone(), host.key.account()]);
        self.insert(host, sender, listing).map_or(Learnt::News, Learnt::Displaced)
    }

    /// Puts the listings of an account that has become a neighbour beyond the reach of strangers.
    pub fn shelter(&mut self, neighbour: &Holder) {
        self.unsaved.extend(shelter(&mut self.cards, neighbour));
        self.unsaved.extend(shelter(&mut self.places, neighbour));
    }

    pub fn save(&mut self, host: &Host) -> Result<()> {
        if self.unsaved.is_empty() {
            return Ok(());
        }
        let listings = std::mem::take(&mut self.unsaved).into_iter().map(|account| {
            let (card, place) = (self.cards.get(&account), self.places.get(&account));
            (account, card, place)
        });
        host.database.store_listings(listings)
    }
}
