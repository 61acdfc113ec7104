//! Where accounts listen, from cards that they sign and that peers pass round.

use super::frame::Card;
use crate::host::Host;
use anyhow::Result;
use ballast_primitives::{AccountId, Signed};
use ballast_protocol::{Holder, Quota, Standing};
use std::net::SocketAddr;

/// Of strangers, and as many of neighbours.
pub(super) const MAX_CARDS: usize = 4096;

/// How far a card's clock may be ahead.
const SKEW_MS: u64 = 600_000;

/// What a card is to a directory.
pub(super) enum Learnt {
    Forged,
    /// It is known, or kept in place of another. To pass such a card on would never end.
    Nothing,
    News,
}

pub(super) struct Directory {
    cards: Quota<AccountId, Signed<Card>, MAX_CARDS, MAX_CARDS>,
    unsaved: bool,
}

/// A neighbour's card counts against itself, and a stranger's against whoever brought it.
fn holder(host: &Host, account: &AccountId, sender: &AccountId) -> Holder {
    match host.read(|peer| peer.holder(account)) {
        Holder { standing: Standing::Stranger, .. } => {
            Holder { standing: Standing::Stranger, account: sender.clone() }
        }
        near => near,
    }
}

impl Directory {
    pub fn load(host: &Host, own: Signed<Card>) -> Result<Self> {
        let me = host.key.account();
        let mut cards = Quota::default();
        for card in host.database.cards::<Signed<Card>>()?.into_iter().chain([own]) {
            let account = card.body.account.clone();
            cards.insert(holder(host, &account, &me), account, card);
        }
        Ok(Self { cards, unsaved: false })
    }

    pub fn address(&self, account: &AccountId) -> Option<SocketAddr> {
        self.cards.get(account).map(|card| card.body.address())
    }

    pub fn card(&self, account: &AccountId) -> Option<Signed<Card>> {
        self.cards.get(account).cloned()
    }

    pub fn accounts(&self) -> impl Iterator<Item = &AccountId> {
        self.cards.iter().map(|(account, _)| account)
    }

    pub fn learn(&mut self, host: &Host, sender: &AccountId, card: Signed<Card>) -> Learnt {
        let account = card.body.account.clone();
        let known = self.cards.get(&account);
        let is_newer = known.is_none_or(|known| known.body.issued_ms < card.body.issued_ms);
        if !is_newer || card.body.issued_ms > host.time_ms().saturating_add(SKEW_MS) {
            return Learnt::Nothing;
        }
        if !card.is_valid(&host.genesis()) {
            return Learnt::Forged;
        }
        self.unsaved = true;
        match self.cards.insert(holder(host, &account, sender), account, card) {
            Some(_) => Learnt::Nothing,
            None => Learnt::News,
        }
    }

    /// Puts the card of an account that has become a neighbour beyond the reach of strangers.
    pub fn shelter(&mut self, neighbour: Holder) {
        if self.cards.held_by(&neighbour) == 0
            && let Some(card) = self.card(&neighbour.account)
        {
            self.cards.insert(neighbour, card.body.account.clone(), card);
        }
    }

    pub fn save(&mut self, host: &Host) -> Result<()> {
        if std::mem::take(&mut self.unsaved) {
            host.database.replace_cards(self.cards.iter())
        } else {
            Ok(())
        }
    }
}
