//! The filled cells of one sheet.

use super::too_large;
use crate::files::{
    MAX_BYTES,
    table::{Cell, Content, Line, MAX_COLUMNS},
};
use std::collections::{BTreeMap, HashMap};

/// As in Excel and LibreOffice.
const MAX_ROWS: usize = 1 << 20;

/// The bytes that the cells of a workbook may yet take. One string, or one row, can stand for millions.
pub(super) struct Budget(usize);

impl Budget {
    pub fn new() -> Self {
        Self(MAX_BYTES as usize)
    }

    pub fn spend(&mut self, text: &str, cells: usize) -> Result<(), String> {
        let cost = (text.len() + size_of::<Filled>()).checked_mul(cells);
        self.0 = cost.and_then(|cost| self.0.checked_sub(cost)).ok_or_else(too_large)?;
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Filled {
    row: u32,
    column: u16,
    content: Content,
    /// In the sheet's text.
    start: u32,
    end: u32,
}

#[derive(Default)]
pub(in crate::files) struct Sheet {
    pub name: String,
    pub is_hidden: bool,
    text: String,
    cells: Vec<Filled>,
    /// By the row and the column of a merged cell, the last row that it covers.
    merged: HashMap<(usize, usize), usize>,
}

impl Sheet {
    pub(super) fn new(name: String, is_hidden: bool) -> Self {
        Self { name, is_hidden, ..Self::default() }
    }

    /// Rows and columns count from 0. The [`Budget`] must have covered it.
    pub(super) fn fill(
        &mut self,
        (row, column): (usize, usize),
        text: &str,
        content: Content,
    ) -> Result<(), String> {
        if row >= MAX_ROWS {
            return Err(format!("a sheet has more than {MAX_ROWS} rows"));
        }
        if column < MAX_COLUMNS && !text.trim().is_empty() {
            let start = self.text.len() as u32;
            self.text += text.trim();
            let end = self.text.len() as u32;
            self.cells.push(Filled { row: row as u32, column: column as u16, content, start, end });
        }
        Ok(())
    }

    pub(super) fn merge(&mut self, first: (usize, usize), last_row: usize) {
        if last_row > first.0 {
            self.merged.insert(first, last_row);
        }
    }

    pub(super) fn finish(mut self) -> Self {
        self.cells.sort_by_key(|cell| (cell.row, cell.column));
        self
    }

    /// Those that have anything. A merged cell is in each row that it covers.
    pub fn lines(&self) -> impl Iterator<Item = Line<'_>> {
        let mut covering = BTreeMap::<usize, (usize, Cell)>::new();
        self.cells.chunk_by(|a, b| a.row == b.row).map(move |filled| {
            let row = filled[0].row as usize;
            let mut line = Line { number: row + 1, cells: Vec::new() };
            covering.retain(|_, (last_row, _)| *last_row >= row);
            for (column, (_, cell)) in &covering {
                line.set(*column, Cell { is_merged: true, ..cell.clone() });
            }
            for &Filled { column, content, start, end, .. } in filled {
                let text = self.text[start as usize..end as usize].into();
                let cell = Cell { text, content, is_merged: false };
                if let Some(last_row) = self.merged.get(&(row, column.into())) {
                    covering.insert(column.into(), (*last_row, cell.clone()));
                }
                line.set(column.into(), cell);
            }
            line
        })
    }
}
