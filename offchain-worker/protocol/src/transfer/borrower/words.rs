//! What the owner has said of standing offers. They last for days, so that is stored.

use super::fit::{Authority, Pitch};
use crate::{
    context::Context,
    refusal::{Refusal, require},
    store::{Damaged, Record, Stored, Table, TableId},
    wire::Posting,
};
use ballast_primitives::{AccountId, Currency, Digest, LinkId, Rate};
use codec::{Decode, Encode};

const MAX_WORDS: usize = 256;

#[derive(Encode, Decode)]
pub(super) struct Word {
    /// The link to move, or None if the owner has left the offer.
    link: Option<LinkId>,
    until_ms: u64,
}

impl Stored for Word {
    const TABLE: TableId = TableId::Words;

    type Key = Digest;
}

/// A round can arrive before the advert that names it. So a word is for all offers with these terms.
fn key(requestor: &AccountId, currency: Currency, rate: Rate) -> Digest {
    Digest::of((requestor, currency, rate))
}

#[derive(Default)]
pub(super) struct Words(pub Table<Word>);

impl Words {
    pub fn load(records: &[Record]) -> Result<Self, Damaged> {
        Table::load(records).map(Self)
    }

    pub fn keep(
        &mut self,
        cx: &Context,
        posting: &Posting,
        link: Option<LinkId>,
    ) -> Result<(), Refusal> {
        let key = key(&posting.requestor, posting.currency, posting.rate);
        let over = self.0.iter().filter(|(_, word)| word.until_ms <= cx.time_ms());
        let over: Vec<_> = over.map(|(key, _)| key).collect();
        let has_room = self.0.len() - over.len() < MAX_WORDS || self.0.get(&key).is_some();
        require(has_room, Refusal::TooMany)?;
        for key in over {
            self.0.remove(&key);
        }
        self.0.insert(key, Word { link, until_ms: posting.until_ms });
        Ok(())
    }

    /// On whose word to answer `pitch`, unless the owner has left it.
    pub fn authority(&self, pitch: &Pitch, time_ms: u64) -> Option<Authority> {
        if self.0.len() == 0 {
            return Some(Authority::Policy);
        }
        let word = self.0.get(&key(pitch.requestor, pitch.currency, pitch.rate));
        match word.filter(|word| word.until_ms > time_ms) {
            Some(word) => word.link.map(Authority::Standing),
            None => Some(Authority::Policy),
        }
    }
}
