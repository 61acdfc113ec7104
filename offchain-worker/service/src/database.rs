//! The peer's database. A write is on the disk when it returns.

mod books;

pub(crate) use books::{BookState, RowKey};

use crate::{
    checkpoint::Checkpoint,
    network::{Card, Place},
    sends::Sending,
};
use anyhow::{Context, Result, ensure};
use ballast_primitives::{AccountId, Digest, LockHash, Signed};
use ballast_protocol::{Entry, Payment, Record, TableId};
use codec::{Decode, DecodeAll, Encode};
use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use std::{os::unix::fs::OpenOptionsExt, path::Path};

/// Each version only adds tables and kinds of rows, so an earlier one needs nothing but a new label.
/// That keeps an earlier program from opening what it cannot read whole.
const VERSION: &str = "3";
const EARLIER_VERSIONS: [&str; 2] = ["1", "2"];

/// Whose database it is: `version`, `account` and `chain`.
const OWNER: TableDefinition<&str, &str> = TableDefinition::new("owner");
/// By table and key.
const RECORDS: TableDefinition<(u8, &[u8]), &[u8]> = TableDefinition::new("records");
/// Where other peers were last seen, by account.
const CARDS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("cards");
const PLACES: TableDefinition<&[u8], &[u8]> = TableDefinition::new("places");
/// One row.
const CHECKPOINT: TableDefinition<(), &[u8]> = TableDefinition::new("checkpoint");

/// One row, with the last transfers of tokens.
const SENDS: TableDefinition<(), &[u8]> = TableDefinition::new("sends");
/// The ids of the payments that have ended, by the hash of their locks.
const PAYMENT_LOCKS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("payment_locks");

const HISTORY: u8 = TableId::History as u8;
const ENDED: u8 = TableId::Ended as u8;
const ENDED_ORDER: u8 = TableId::EndedOrder as u8;

pub(crate) struct Database(redb::Database);

impl Database {
    pub fn open(path: &Path) -> Result<Self> {
        std::fs::OpenOptions::new().create(true).append(true).mode(0o600).open(path)?;
        let database = Self(redb::Builder::new().set_cache_size(4 << 20).create(path)?);
        let write = database.0.begin_write()?;
        if let Some(found) = write.open_table(OWNER)?.insert("version", VERSION)? {
            let found = found.value();
            ensure!(
                found == VERSION || EARLIER_VERSIONS.contains(&found),
                "the database has format version {found}, and this program reads up to version {VERSION}"
            );
        }
        write.open_table(CHECKPOINT)?;
        write.open_table(RECORDS)?;
        write.open_table(CARDS)?;
        write.open_table(PLACES)?;
        write.open_table(SENDS)?;
        write.open_table(PAYMENT_LOCKS)?;
        books::create_tables(&write)?;
        write.commit()?;
        Ok(database)
    }

    /// Notes whose database this is, or checks it.
    pub fn claim(&self, what: &str, value: &str) -> Result<()> {
        let write = self.0.begin_write()?;
        if let Some(known) = write.open_table(OWNER)?.insert(what, value)? {
            ensure!(
                known.value() == value,
                "the database belongs to {what} {}, not {value}",
                known.value()
            );
        }
        Ok(write.commit()?)
    }

    /// Copies the file, which is at `path`, as the last write has left it. No write begins meanwhile.
    pub fn copy(&self, path: &Path, to: &Path) -> Result<()> {
        let no_other = self.0.begin_write()?;
        std::fs::copy(path, to).with_context(|| format!("cannot write {}", to.display()))?;
        Ok(no_other.abort()?)
    }

    /// What was claimed for `what`.
    pub fn owner(&self, what: &str) -> Result<Option<String>> {
        let table = self.0.begin_read()?.open_table(OWNER)?;
        Ok(table.get(what)?.map(|value| value.value().into()))
    }

    pub fn checkpoint(&self) -> Result<Option<Checkpoint>> {
        let table = self.0.begin_read()?.open_table(CHECKPOINT)?;
        let row = table.get(())?;
        Ok(row.map(|row| Checkpoint::decode_all(&mut row.value())).transpose()?)
    }

    /// All that a peer needs to start.
    pub fn records(&self) -> Result<Vec<Record>> {
        let table = self.0.begin_read()?.open_table(RECORDS)?;
        let mut records = Vec::new();
        let (history, after) = ((HISTORY, &[][..]), (HISTORY + 1, &[][..]));
        let last_line = table.range(history..after)?.next_back();
        let middle = table.range(after..(ENDED, &[][..]))?;
        let rest = table.range((ENDED_ORDER + 1, &[][..])..)?;
        for row in table.range(..history)?.chain(last_line).chain(middle).chain(rest) {
            let (key, value) = row?;
            let (table, key) = key.value();
            let table =
                TableId::decode(&mut &[table][..]).context("the database has an unknown table")?;
            records.push(Record { table, key: key.into(), value: Some(value.value().into()) });
        }
        Ok(records)
    }

    /// Writes `records` together with the block that they were made under.
    pub fn write(
        &self,
        records: &mut dyn Iterator<Item = Record>,
        checkpoint: Option<Checkpoint>,
    ) -> Result<()> {
        let write = self.0.begin_write()?;
        if let Some(checkpoint) = checkpoint {
            write.open_table(CHECKPOINT)?.insert((), &checkpoint.encode()[..])?;
        }
        let mut rows = write.open_table(RECORDS)?;
        for Record { table, key, value } in records {
            if let (TableId::Ended, Some(payment)) = (table, &value)
                && let Some((lock, _)) = Payment::decode_all(&mut &payment[..])?.lock
            {
                write.open_table(PAYMENT_LOCKS)?.insert(&lock.0[..], &key[..])?;
            }
            match value {
                Some(value) => rows.insert((table as u8, &key[..]), &value[..])?,
                None => rows.remove((table as u8, &key[..]))?,
            };
        }
        drop(rows);
        Ok(write.commit()?)
    }

    /// The newest lines before the cursor `before`, each with its own cursor.
    pub fn history(&self, before: Option<&[u8]>, limit: usize) -> Result<Vec<(Vec<u8>, Entry)>> {
        let table = self.0.begin_read()?.open_table(RECORDS)?;
        let end = before.map_or((HISTORY + 1, &[][..]), |before| (HISTORY, before));
        let mut entries = Vec::new();
        for row in table.range((HISTORY, &[][..])..end)?.rev().take(limit) {
            let (key, value) = row?;
            entries.push((key.value().1.into(), Entry::decode_all(&mut value.value())?));
        }
        Ok(entries)
    }

    /// The oldest lines after the cursor `after`, each with its own cursor.
    pub fn history_after(&self, after: &[u8], limit: usize) -> Result<Vec<(Vec<u8>, Entry)>> {
        let table = self.0.begin_read()?.open_table(RECORDS)?;
        let next = [after, &[0]].concat();
        let mut entries = Vec::new();
        for row in table.range((HISTORY, &next[..])..(HISTORY + 1, &[][..]))?.take(limit) {
            let (key, value) = row?;
            entries.push((key.value().1.into(), Entry::decode_all(&mut value.value())?));
        }
        Ok(entries)
    }

    pub fn ended_payment_with(&self, lock: LockHash) -> Result<Option<Payment>> {
        let table = self.0.begin_read()?.open_table(PAYMENT_LOCKS)?;
        let Some(id) = table.get(&lock.0[..])? else { return Ok(None) };
        let payment = self.ended_payment(Digest::decode_all(&mut id.value())?)?;
        // One that failed may have been made again, with other locks.
        Ok(payment.filter(|payment| payment.lock.is_some_and(|(last, _)| last == lock)))
    }

    pub fn ended_payment(&self, id: Digest) -> Result<Option<Payment>> {
        let table = self.0.begin_read()?.open_table(RECORDS)?;
        let row = table.get((ENDED, &id.0[..]))?;
        Ok(row.map(|row| Payment::decode_all(&mut row.value())).transpose()?)
    }

    /// The newest payments that have ended, before the [key](Payment::order_key) `before`.
    pub fn ended_payments(&self, before: Option<&[u8]>, limit: usize) -> Result<Vec<Payment>> {
        let table = self.0.begin_read()?.open_table(RECORDS)?;
        let end = before.map_or((ENDED_ORDER + 1, &[][..]), |before| (ENDED_ORDER, before));
        let mut payments = Vec::new();
        let mut rows = table.range((ENDED_ORDER, &[][..])..end)?.rev();
        while payments.len() < limit
            && let Some(row) = rows.next()
        {
            let key = row?.0.value().1.to_vec();
            let id = key.last_chunk::<32>().context("a payment's key is damaged")?;
            let payment = table.get((ENDED, &id[..]))?.context("a payment is missing")?;
            let payment = Payment::decode_all(&mut payment.value())?;
            // A payment that failed and was made again has a key for each time.
            if payment.order_key() == key {
                payments.push(payment);
            }
        }
        Ok(payments)
    }

    pub fn sends(&self) -> Result<Vec<Sending>> {
        let table = self.0.begin_read()?.open_table(SENDS)?;
        let row = table.get(())?;
        Ok(row.map(|row| Vec::decode_all(&mut row.value())).transpose()?.unwrap_or_default())
    }

    pub fn store_sends(&self, sends: &[Sending]) -> Result<()> {
        let write = self.0.begin_write()?;
        write.open_table(SENDS)?.insert((), &sends.encode()[..])?;
        Ok(write.commit()?)
    }

    fn listings<T: Decode>(&self, table: TableDefinition<&[u8], &[u8]>) -> Result<Vec<T>> {
        let table = self.0.begin_read()?.open_table(table)?;
        table.iter()?.map(|row| Ok(T::decode_all(&mut row?.1.value())?)).collect()
    }

    pub fn cards(&self) -> Result<Vec<Signed<Card>>> {
        self.listings(CARDS)
    }

    pub fn places(&self) -> Result<Vec<Signed<Place>>> {
        self.listings(PLACES)
    }

    /// For each of these accounts, its card and its place, or that it has none.
    pub fn store_listings<'a>(
        &self,
        listings: impl Iterator<Item = (AccountId, Option<&'a Signed<Card>>, Option<&'a Signed<Place>>)>,
    ) -> Result<()> {
        let write = self.0.begin_write()?;
        {
            let (mut cards, mut places) = (write.open_table(CARDS)?, write.open_table(PLACES)?);
            for (account, card, place) in listings {
                set(&mut cards, &account, card)?;
                set(&mut places, &account, place)?;
            }
        }
        Ok(write.commit()?)
    }
}

fn set(
    table: &mut redb::Table<&[u8], &[u8]>,
    account: &AccountId,
    row: Option<impl Encode>,
) -> Result<()> {
    let key: &[u8] = account.as_ref();
    match row {
        Some(row) => table.insert(key, &row.encode()[..])?,
        None => table.remove(key)?,
    };
    Ok(())
}
