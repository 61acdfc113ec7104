//! The tables of the books: the rows, their sums over time, and how far the bookkeeper has come.

use super::Database;
use anyhow::Result;
use ballast_books::{Bookkeeper, Row, Totals};
use ballast_primitives::Currency;
use codec::{Decode, DecodeAll, Encode};
use redb::{ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction};
use std::{collections::BTreeMap, ops::Range};

/// A row's time, and how many rows were made before it.
pub(crate) type RowKey = (u64, u64);

const ROWS: TableDefinition<RowKey, &[u8]> = TableDefinition::new("book_rows");
/// By currency, the length of a period and its start.
const SUMS: TableDefinition<(&[u8], u64, u64), &[u8]> = TableDefinition::new("book_sums");
/// One row.
const STATE: TableDefinition<(), &[u8]> = TableDefinition::new("book_state");

/// The lengths of the periods that there are sums for.
const PERIODS_MS: [u64; 2] = [Database::MINUTE_MS, Database::DAY_MS];

#[derive(Encode, Decode)]
pub(crate) struct BookState {
    pub keeper: Bookkeeper,
    /// The cursor of the last line of the history that is booked.
    pub last_line: Vec<u8>,
    pub rows: u64,
    pub totals: BTreeMap<Currency, Totals>,
}

pub(super) fn create_tables(write: &WriteTransaction) -> Result<()> {
    write.open_table(ROWS)?;
    write.open_table(SUMS)?;
    write.open_table(STATE)?;
    Ok(())
}

impl Database {
    pub const MINUTE_MS: u64 = 60_000;
    pub const DAY_MS: u64 = 86_400_000;

    pub fn book_state(&self) -> Result<Option<BookState>> {
        let table = self.0.begin_read()?.open_table(STATE)?;
        let row = table.get(())?;
        Ok(row.map(|row| BookState::decode_all(&mut row.value())).transpose()?)
    }

    /// Stores `rows` together with the `state` of the bookkeeper that has made them.
    pub fn add_rows(&self, state: &mut BookState, rows: &[Row]) -> Result<()> {
        let write = self.0.begin_write()?;
        let mut changes = BTreeMap::<_, Totals>::new();
        let mut table = write.open_table(ROWS)?;
        for row in rows {
            table.insert((row.time_ms, state.rows), &row.encode()[..])?;
            state.rows += 1;
            state.totals.entry(row.currency).or_default().add(row.book, row.amount);
            for length_ms in PERIODS_MS {
                let period = (row.currency, length_ms, row.time_ms - row.time_ms % length_ms);
                changes.entry(period).or_default().add(row.book, row.amount);
            }
        }
        let mut sums = write.open_table(SUMS)?;
        for ((currency, length_ms, start_ms), mut totals) in changes {
            let currency = currency.encode();
            let key = (&currency[..], length_ms, start_ms);
            if let Some(earlier) = sums.get(key)? {
                for (book, amount) in Totals::decode_all(&mut earlier.value())?.by_book() {
                    totals.add(book, amount);
                }
            }
            sums.insert(key, &totals.encode()[..])?;
        }
        write.open_table(STATE)?.insert((), &state.encode()[..])?;
        drop((table, sums));
        Ok(write.commit()?)
    }

    /// The newest rows in `keys`, of the first `made` that were made.
    pub fn rows(&self, keys: Range<RowKey>, made: u64, limit: usize) -> Result<Vec<(RowKey, Row)>> {
        let mut rows = Vec::new();
        if keys.is_empty() {
            return Ok(rows);
        }
        let table = self.0.begin_read()?.open_table(ROWS)?;
        for row in table.range(keys)?.rev() {
            let (key, value) = row?;
            if rows.len() == limit {
                break;
            }
            if key.value().1 < made {
                rows.push((key.value(), Row::decode_all(&mut value.value())?));
            }
        }
        Ok(rows)
    }

    /// What has changed in each period of that length from `from_ms` on, by its start, the oldest first.
    pub fn sums(
        &self,
        currency: Currency,
        length_ms: u64,
        from_ms: u64,
        limit: usize,
    ) -> Result<Vec<(u64, Totals)>> {
        let table = self.0.begin_read()?.open_table(SUMS)?;
        let currency = currency.encode();
        let periods = (&currency[..], length_ms, from_ms)..(&currency[..], length_ms, u64::MAX);
        let mut sums = Vec::new();
        for row in table.range(periods)?.take(limit) {
            let (key, value) = row?;
            sums.push((key.value().2, Totals::decode_all(&mut value.value())?));
        }
        Ok(sums)
    }
}
