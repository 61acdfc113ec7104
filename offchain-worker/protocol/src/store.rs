//! All that a peer remembers across a restart.
//!
//! Values are SCALE. Their layout is part of the peer database's format (`docs/formats.md`).

use crate::{
    Attempt, Entry, Link, Request,
    links::{Hold, Notes},
};
use ballast_primitives::{BlockNumber, Digest, Evidence, LinkId, RequestId};
use codec::{Codec, Decode, DecodeAll, Encode};
use std::collections::{BTreeMap, BTreeSet};

/// The table that a [`Record`] belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
pub enum TableId {
    Links,
    Holds,
    Requests,
    Evidence,
    Anchor,
    /// Written in order of its keys. A peer needs only the last row to start.
    History,
    /// Under the key of a link, if it has any.
    Notes,
    Attempts,
}

/// One row to store, or with no value, to delete.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub table: TableId,
    pub key: Vec<u8>,
    pub value: Option<Vec<u8>>,
}

#[derive(Debug, thiserror::Error)]
#[error("a stored record of the table {0:?} cannot be read")]
pub struct Damaged(pub TableId);

/// Rows that know whether they have changed since they were last stored.
pub(crate) struct Table<K, V> {
    rows: BTreeMap<K, Box<V>>,
    changed: BTreeSet<K>,
}

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Self { rows: BTreeMap::new(), changed: BTreeSet::new() }
    }
}

impl<K: Codec + Ord + Copy, V: Codec> Table<K, V> {
    pub fn get(&self, key: &K) -> Option<&V> {
        self.rows.get(key).map(Box::as_ref)
    }

    pub fn edit(&mut self, key: &K) -> Option<&mut V> {
        let row = self.rows.get_mut(key)?;
        self.changed.insert(*key);
        Some(row)
    }

    pub fn edit_if(&mut self, key: &K, is_due: impl FnOnce(&V) -> bool) -> Option<&mut V> {
        self.get(key).is_some_and(is_due).then(|| self.edit(key))?
    }

    /// For fields that are not stored.
    pub fn edit_in_memory(&mut self, key: &K) -> Option<&mut V> {
        self.rows.get_mut(key).map(Box::as_mut)
    }

    pub fn insert(&mut self, key: K, value: V) {
        self.changed.insert(key);
        self.rows.insert(key, Box::new(value));
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        let row = self.rows.remove(key)?;
        self.changed.insert(*key);
        Some(*row)
    }

    pub fn iter(&self) -> impl Iterator<Item = (K, &V)> {
        self.rows.iter().map(|(key, value)| (*key, &**value))
    }

    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.rows.values().map(Box::as_ref)
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    fn load(&mut self, mut key: &[u8], mut value: &[u8]) -> Result<(), codec::Error> {
        self.rows.insert(K::decode_all(&mut key)?, Box::new(V::decode_all(&mut value)?));
        Ok(())
    }

    fn changes(&self, table: TableId) -> impl Iterator<Item = Record> {
        let record =
            move |key: &K| Record { table, key: key.encode(), value: self.get(key).map(V::encode) };
        self.changed.iter().map(record)
    }
}

#[derive(Default)]
pub(crate) struct Store {
    /// Closed links stay, so that no id is ever signed for twice.
    pub links: Table<LinkId, Link>,
    /// By the digest of their deal.
    pub holds: Table<Digest, Hold>,
    pub requests: Table<RequestId, Request>,
    pub evidence: Table<Digest, Evidence>,
    /// The block that gives this peer's place on the ring, and under `()` the only row.
    pub anchor: Table<(), BlockNumber>,
    pub attempts: Table<Digest, Attempt>,
    /// Lines that are not stored yet.
    history: Vec<([u8; 24], Entry)>,
    /// The start of the key of the last line.
    last_line: u128,
}

impl Store {
    pub fn load(records: impl IntoIterator<Item = Record>) -> Result<Self, Damaged> {
        let mut store = Self::default();
        let mut notes = Table::<LinkId, Notes>::default();
        for Record { table, key, value } in records {
            let Some(value) = value else { continue };
            match table {
                TableId::Links => store.links.load(&key, &value),
                TableId::Holds => store.holds.load(&key, &value),
                TableId::Requests => store.requests.load(&key, &value),
                TableId::Evidence => store.evidence.load(&key, &value),
                TableId::Anchor => store.anchor.load(&key, &value),
                TableId::History => store.load_line(&key),
                TableId::Notes => notes.load(&key, &value),
                TableId::Attempts => store.attempts.load(&key, &value),
            }
            .or(Err(Damaged(table)))?;
        }
        for (id, notes) in notes.rows {
            store.links.edit_in_memory(&id).ok_or(Damaged(TableId::Notes))?.notes = *notes;
        }
        Ok(store)
    }

    fn load_line(&mut self, key: &[u8]) -> Result<(), codec::Error> {
        let start = key.first_chunk().ok_or("a short key")?;
        self.last_line = self.last_line.max(u128::from_be_bytes(*start));
        Ok(())
    }

    /// Adds a line to the history. Its key starts with its time, and is above all earlier keys even
    /// if one of those has a time that is yet to come.
    pub fn append(&mut self, entry: Entry) {
        self.last_line = self.last_line.saturating_add(1).max(u128::from(entry.time_ms) << 64);
        let mut key = [0; 24];
        key[..16].copy_from_slice(&self.last_line.to_be_bytes());
        self.history.push((key, entry));
    }

    pub fn has_changes(&self) -> bool {
        !(self.links.changed.is_empty()
            && self.holds.changed.is_empty()
            && self.requests.changed.is_empty()
            && self.evidence.changed.is_empty()
            && self.anchor.changed.is_empty()
            && self.attempts.changed.is_empty()
            && self.history.is_empty())
    }

    pub fn changes(&self) -> impl Iterator<Item = Record> {
        let history = self.history.iter().map(|(key, entry)| Record {
            table: TableId::History,
            key: key.to_vec(),
            value: Some(entry.encode()),
        });
        let notes = self.links.changed.iter().map(|id| {
            let notes = self.links.get(id).map(|link| &link.notes);
            let value = notes.filter(|notes| **notes != Notes::default()).map(Notes::encode);
            Record { table: TableId::Notes, key: id.encode(), value }
        });
        (self.links.changes(TableId::Links))
            .chain(notes)
            .chain(self.attempts.changes(TableId::Attempts))
            .chain(self.holds.changes(TableId::Holds))
            .chain(self.requests.changes(TableId::Requests))
            .chain(self.evidence.changes(TableId::Evidence))
            .chain(self.anchor.changes(TableId::Anchor))
            .chain(history)
    }

    pub fn mark_stored(&mut self) {
        self.links.changed.clear();
        self.holds.changed.clear();
        self.requests.changed.clear();
        self.evidence.changed.clear();
        self.anchor.changed.clear();
        self.attempts.changed.clear();
        self.history = Vec::new();
    }
}
