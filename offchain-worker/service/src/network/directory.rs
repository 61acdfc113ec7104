//! Where accounts listen, from cards that they sign and that peers pass round.

use super::frame::Card;
use crate::host::Host;
use anyhow::Result;
use ballast_primitives::{AccountId, Signed};
use std::{collections::BTreeMap, net::SocketAddr};

pub(super) const MAX_CARDS: usize = 4096;

/// How far a card's clock may be ahead.
const SKEW_MS: u64 = 600_000;

pub(super) struct Directory {
    cards: BTreeMap<AccountId, Signed<Card>>,
    unsaved: bool,
}

impl Directory {
    pub fn load(host: &Host, own: Signed<Card>) -> Result<Self> {
        let cards = host.database.cards::<Signed<Card>>()?.into_iter().chain([own]);
        Ok(Self {
            cards: cards.map(|card| (card.body.account.clone(), card)).collect(),
            unsaved: false,
        })
    }

    pub fn address(&self, account: &AccountId) -> Option<SocketAddr> {
        self.cards.get(account).map(|card| card.body.address())
    }

    pub fn card(&self, account: &AccountId) -> Option<Signed<Card>> {
        self.cards.get(account).cloned()
    }

    pub fn accounts(&self) -> impl Iterator<Item = &AccountId> {
        self.cards.keys()
    }

    /// Whether `card` is news, or None if it is forged. When the directory is full, a stranger's
    /// card makes room for one that is `needed`.
    pub fn learn(
        &mut self,
        host: &Host,
        card: Signed<Card>,
        needed: impl Fn(&AccountId) -> bool,
    ) -> Option<bool> {
        let (account, known) = (card.body.account.clone(), self.cards.get(&card.body.account));
        let is_newer = known.is_none_or(|known| known.body.issued_ms < card.body.issued_ms);
        let is_full = known.is_none() && self.cards.len() >= MAX_CARDS;
        if !is_newer
            || card.body.issued_ms > host.time_ms() + SKEW_MS
            || (is_full && !needed(&account))
        {
            return Some(false);
        }
        card.is_valid(&host.genesis()).then_some(())?;
        if is_full {
            let Some(stranger) = self.accounts().find(|account| !needed(account)).cloned() else {
                return Some(false);
            };
            self.cards.remove(&stranger);
        }
        self.cards.insert(account, card);
        self.unsaved = true;
        Some(true)
    }

    pub fn save(&mut self, host: &Host) -> Result<()> {
        if std::mem::take(&mut self.unsaved) {
            host.database.replace_cards(self.cards.iter())
        } else {
            Ok(())
        }
    }
}
