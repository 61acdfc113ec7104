//! How a part keeps what it must remember across a restart.
//!
//! Each part owns its [`Table`]s. Values are SCALE, and their layout is part of the peer database's
//! format (`docs/formats.md`).

use crate::map::Map;
use codec::{Codec, Decode, DecodeAll, Encode};
use std::ops::{Deref, DerefMut};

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
    /// Under the key of a link, if it has carried a payment.
    Steps,
    /// The payments that this peer relays, has invoiced, and has committed to.
    Forwards,
    Invoices,
    Pledges,
    /// The invoices that it has paid, until they expire.
    Paid,
    Restored,
    /// The payments that have ended, by id, and their keys by time. A peer needs neither to start.
    Ended,
    EndedOrder,
    /// Under the key of a request.
    RequestNotes,
    /// The peer's own standing offers, and its owner's word on those of others.
    StandingOffers,
    Words,
    /// The autopilot's one row of state, what it has spent and lent, and its decisions.
    Autopilot,
    Spendings,
    Grants,
    Decisions,
    /// The debts that it pays back in tokens.
    Repayments,
    /// Under the key of a link, if its lender has set a lower limit alone.
    Cuts,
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

/// What owns rows, and knows which of them the disk lacks.
pub(crate) trait Durable {
    fn has_changes(&self) -> bool;

    fn changes(&self) -> impl Iterator<Item = Record>;

    fn mark_stored(&mut self);
}

/// The value in a row of a table.
pub(crate) trait Stored: Codec {
    const TABLE: TableId;

    type Key: Codec + Ord + Copy;
}

/// Rows that know whether they have changed since they were last stored.
pub(crate) struct Table<V: Stored> {
    rows: Map<V::Key, Box<V>>,
    changed: Map<V::Key, ()>,
}

impl<V: Stored> Default for Table<V> {
    fn default() -> Self {
        Self { rows: Map::default(), changed: Map::default() }
    }
}

impl<V: Stored> Table<V> {
    /// From those of `records` that belong to it.
    pub fn load(records: &[Record]) -> Result<Self, Damaged> {
        let mut table = Self::default();
        for record in records.iter().filter(|record| record.table == V::TABLE) {
            let Some(value) = &record.value else { continue };
            let key = V::Key::decode_all(&mut &record.key[..]).or(Err(Damaged(V::TABLE)))?;
            let value = V::decode_all(&mut &value[..]).or(Err(Damaged(V::TABLE)))?;
            table.rows.insert(key, Box::new(value));
        }
        Ok(table)
    }

    pub fn get(&self, key: &V::Key) -> Option<&V> {
        self.rows.get(key).map(Box::as_ref)
    }

    pub fn edit(&mut self, key: &V::Key) -> Option<&mut V> {
        let row = self.rows.get_mut(key)?;
        self.changed.insert(*key, ());
        Some(row)
    }

    pub fn edit_if(&mut self, key: &V::Key, is_due: impl FnOnce(&V) -> bool) -> Option<&mut V> {
        self.get(key).is_some_and(is_due).then(|| self.edit(key))?
    }

    /// A row that counts as changed only once it is written to.
    pub fn row(&mut self, key: &V::Key) -> Option<RowMut<'_, V>> {
        Some(RowMut { key: *key, value: self.rows.get_mut(key)?, changed: &mut self.changed })
    }

    pub fn insert(&mut self, key: V::Key, value: V) {
        self.changed.insert(key, ());
        self.rows.insert(key, Box::new(value));
    }

    pub fn remove(&mut self, key: &V::Key) -> Option<V> {
        let row = self.rows.remove(key)?;
        self.changed.insert(*key, ());
        Some(*row)
    }

    pub fn iter(&self) -> impl Iterator<Item = (V::Key, &V)> {
        self.rows.iter().map(|(key, value)| (*key, &**value))
    }

    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.rows.values().map(Box::as_ref)
    }

    pub fn last_key(&self) -> Option<V::Key> {
        self.rows.keys().next_back().copied()
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The keys of the rows that the disk lacks, or has and should not.
    pub fn changed(&self) -> impl Iterator<Item = &V::Key> {
        self.changed.keys()
    }
}

impl<V: Stored> Durable for Table<V> {
    fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.changed.keys().map(|key| Record {
            table: V::TABLE,
            key: key.encode(),
            value: self.get(key).map(V::encode),
        })
    }

    fn mark_stored(&mut self) {
        self.changed = Map::default();
    }
}

/// Reads as a shared reference does. Any write through it marks the row for the disk.
pub(crate) struct RowMut<'a, V: Stored> {
    key: V::Key,
    value: &'a mut V,
    changed: &'a mut Map<V::Key, ()>,
}

impl<V: Stored> RowMut<'_, V> {
    /// For fields that are not stored.
    pub fn unstored(&mut self) -> &mut V {
        self.value
    }
}

impl<V: Stored> Deref for RowMut<'_, V> {
    type Target = V;

    fn deref(&self) -> &V {
        self.value
    }
}

impl<V: Stored> DerefMut for RowMut<'_, V> {
    fn deref_mut(&mut self) -> &mut V {
        self.changed.insert(self.key, ());
        self.value
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Stored for u16 {
        const TABLE: TableId = TableId::Anchor;

        type Key = u8;
    }

    fn stored() -> Table<u16> {
        let mut table = Table::default();
        table.insert(1, 7);
        table.mark_stored();
        table
    }

    fn record(value: Option<Vec<u8>>) -> Record {
        Record { table: TableId::Anchor, key: vec![1], value }
    }

    #[test]
    fn a_row_goes_to_the_disk_once_it_is_written_to_and_not_before() {
        let mut table = stored();
        assert_eq!(*table.row(&1).unwrap(), 7);
        assert!(!table.has_changes());
        *table.row(&1).unwrap() = 8;
        assert_eq!(table.changes().collect::<Vec<_>>(), [record(Some(vec![8, 0]))]);
    }

    #[test]
    fn a_row_that_is_removed_is_deleted_from_the_disk() {
        let mut table = stored();
        table.remove(&1);
        assert_eq!(table.changes().collect::<Vec<_>>(), [record(None)]);
    }

    #[test]
    fn a_row_with_too_few_bytes_or_too_many_is_damaged() {
        for value in [vec![7], vec![7, 0, 0]] {
            assert!(Table::<u16>::load(&[record(Some(value))]).is_err());
        }
    }
}
