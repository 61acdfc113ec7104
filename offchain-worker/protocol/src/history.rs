//! What happened to a peer's links.

use crate::store::{Damaged, Durable, Record, TableId};
use ballast_primitives::{Amount, Closure, LinkId, LinkKey, LockHash, RequestId, Terms};
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};

/// How a link came about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Agreed,
    Transfer,
    Payoff,
    Loan,
    /// A further link between neighbours, which an autopilot proposed or a policy accepted.
    Added,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(tag = "change", content = "detail", rename_all = "snake_case")]
pub enum Change {
    Opened(Origin),
    Drawn(Amount),
    Repaid(Amount),
    /// A new limit or rate.
    Changed,
    /// A proposal of this peer took no effect.
    Refused,
    Closed(Closure),
    /// A forced close on an old state paid this much too little. It is still owed.
    Shortfall(Amount),
    /// A lock that this peer pays turned into debt: it owes more, or is owed less.
    Paid(Locked),
    /// The same for a lock that the other party pays.
    Received(Locked),
    /// The borrower has paid the lender this much on the chain.
    RepaidInTokens(Amount),
}

/// A lock that has turned into debt. In JSON it is its amount alone, like a draw.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Locked {
    pub amount: Amount,
    #[serde(skip)]
    pub lock: LockHash,
}

impl Change {
    /// What leads from `old` to `new`, interest aside.
    pub fn between(old: &Terms, new: &Terms) -> Self {
        let old = old.on(new.as_of);
        if (Terms { owed: new.owed, ..old }) != *new || old.owed == new.owed {
            return Self::Changed;
        }
        match new.owed.checked_sub(old.owed) {
            Some(more) => Self::Drawn(more),
            None => Self::Repaid(old.owed.saturating_sub(new.owed)),
        }
    }
}

/// A line of the history.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    pub time_ms: u64,
    pub link: LinkId,
    #[serde(flatten)]
    pub key: LinkKey,
    pub sequence: u32,
    #[serde(flatten)]
    pub change: Change,
    /// After the change.
    pub terms: Terms,
    pub request: Option<RequestId>,
}

/// The end of the history. A peer only writes it, so it keeps no line that is stored.
#[derive(Default)]
pub(crate) struct History {
    unstored: Vec<([u8; 24], Entry)>,
    /// The start of the key of the last line.
    last_line: u128,
}

impl History {
    pub fn load(records: &[Record]) -> Result<Self, Damaged> {
        let mut history = Self::default();
        for record in records {
            if record.table == TableId::History && record.value.is_some() {
                let start = record.key.first_chunk().ok_or(Damaged(TableId::History))?;
                history.last_line = history.last_line.max(u128::from_be_bytes(*start));
            }
        }
        Ok(history)
    }

    /// Adds a line. Its key starts with its time, and is above all earlier keys even if one of those
    /// has a time that is yet to come.
    pub fn append(&mut self, entry: Entry) {
        self.last_line = self.last_line.saturating_add(1).max(u128::from(entry.time_ms) << 64);
        let mut key = [0; 24];
        key[..16].copy_from_slice(&self.last_line.to_be_bytes());
        self.unstored.push((key, entry));
    }
}

impl Durable for History {
    fn has_changes(&self) -> bool {
        !self.unstored.is_empty()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.unstored.iter().map(|(key, entry)| Record {
            table: TableId::History,
            key: key.to_vec(),
            value: Some(entry.encode()),
        })
    }

    fn mark_stored(&mut self) {
        self.unstored = Vec::new();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ballast_primitives::{AccountId, Currency, Day, Nonce, Rate};

    fn entry(time_ms: u64) -> Entry {
        let account = AccountId::new([1; 32]);
        let key = LinkKey { borrower: account.clone(), lender: account, nonce: Nonce::default() };
        let terms = Terms {
            currency: Currency::BAL,
            limit: Amount::ZERO,
            owed: Amount::ZERO,
            rate: Rate::ZERO,
            as_of: Day(0),
        };
        Entry {
            time_ms,
            link: key.id(),
            key,
            sequence: 1,
            change: Change::Changed,
            terms,
            request: None,
        }
    }

    #[test]
    fn a_line_follows_the_last_also_after_a_restart_with_an_earlier_time() {
        let mut history = History::default();
        history.append(entry(9000));
        let before: Vec<_> = history.changes().collect();

        let mut history = History::load(&before).unwrap();
        history.append(entry(1000));
        let after = history.changes().next().unwrap();
        assert!(after.key > before[0].key);
    }
}
