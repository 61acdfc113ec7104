//! The peer's database. A write is on the disk when it returns.

use anyhow::{Context, Result, ensure};
use ballast_protocol::{Entry, Record, TableId};
use codec::{Decode, DecodeAll, Encode};
use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use std::{os::unix::fs::OpenOptionsExt, path::Path};

const VERSION: u32 = 1;

/// Whose database it is: `version`, `account` and `chain`.
const OWNER: TableDefinition<&str, &str> = TableDefinition::new("owner");
/// By table and key.
const RECORDS: TableDefinition<(u8, &[u8]), &[u8]> = TableDefinition::new("records");
/// Where other peers were last seen, by account.
const CARDS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("cards");

const HISTORY: u8 = TableId::History as u8;

pub(crate) struct Database(redb::Database);

impl Database {
    pub fn open(path: &Path) -> Result<Self> {
        std::fs::OpenOptions::new().create(true).append(true).mode(0o600).open(path)?;
        let database = Self(redb::Builder::new().set_cache_size(4 << 20).create(path)?);
        database.claim("version", &VERSION.to_string())?;
        let write = database.0.begin_write()?;
        write.open_table(RECORDS)?;
        write.open_table(CARDS)?;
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

    /// All that a peer needs to start.
    pub fn records(&self) -> Result<Vec<Record>> {
        let table = self.0.begin_read()?.open_table(RECORDS)?;
        let mut records = Vec::new();
        for row in table.range(..(HISTORY, &[][..]))?.chain(table.range((HISTORY + 1, &[][..])..)?)
        {
            let (key, value) = row?;
            let (table, key) = key.value();
            let table =
                TableId::decode(&mut &[table][..]).context("the database has an unknown table")?;
            records.push(Record { table, key: key.into(), value: Some(value.value().into()) });
        }
        Ok(records)
    }

    pub fn write(&self, records: &mut dyn Iterator<Item = Record>) -> Result<()> {
        let write = self.0.begin_write()?;
        let mut rows = write.open_table(RECORDS)?;
        for Record { table, key, value } in records {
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

    pub fn cards<T: Decode>(&self) -> Result<Vec<T>> {
        let table = self.0.begin_read()?.open_table(CARDS)?;
        table.iter()?.map(|row| Ok(T::decode_all(&mut row?.1.value())?)).collect()
    }

    pub fn replace_cards(
        &self,
        cards: impl Iterator<Item = (impl AsRef<[u8]>, impl Encode)>,
    ) -> Result<()> {
        let write = self.0.begin_write()?;
        write.delete_table(CARDS)?;
        let mut table = write.open_table(CARDS)?;
        for (account, card) in cards {
            table.insert(account.as_ref(), &card.encode()[..])?;
        }
        drop(table);
        Ok(write.commit()?)
    }
}
