//! Reads networks and payments from files as people save them, and writes networks as CSV.
//!
//! The content tells the format. `docs/network-files.md` has the rules and the limits.
//!
//! | file | job |
//! | --- | --- |
//! | `source`, `workbook` | from bytes to text, or to sheets |
//! | `table` | finds the columns and the rows of data in either |
//! | `links`, `payments` | what those rows mean |
//! | `credit_links`, `xrpl` | the formats that programs write |
//! | `reader`, `codes`, `names` | the rules that all formats share |

mod codes;
mod credit_links;
mod json;
mod links;
mod names;
mod payments;
mod reader;
mod source;
mod table;
mod workbook;
mod xrpl;

pub use {
    ballast_text::Mark,
    links::write_csv,
    payments::{PaymentRow, Payments, read_payments},
    table::Columns,
};

use crate::Network;
use ballast_primitives::Currency;
use reader::Reader;
use source::Source;
use std::io::Read;
use table::Search;

/// The largest file that is read, and the most that a workbook may unpack to.
pub const MAX_BYTES: u64 = 256 << 20;

/// How far down the data can start.
const MAX_TITLE_LINES: usize = 100;

/// Of one kind. Any more are only counted.
const MAX_WARNINGS: usize = 20;

/// Settles what a file leaves open.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub decimal: Option<Mark>,
    /// A label of the WHATWG Encoding Standard, such as `windows-1251`.
    pub encoding: Option<String>,
    /// For links that name none; USD if absent.
    pub currency: Option<Currency>,
    /// A file takes those that have its kinds of column.
    pub columns: Vec<Columns>,
    /// A name, or a number from 1.
    pub sheet: Option<String>,
    /// Whether names that differ only in case are one account.
    pub ignore_case: bool,
}

/// What a reader should know about how its file was read.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Notes {
    pub format: &'static str,
    pub rows: usize,
    /// The rows that are not data, and the trust lines that cannot be links.
    pub skipped: usize,
    /// Limits above the largest amount.
    pub capped: usize,
    /// Values with too many decimals.
    pub rounded: usize,
    pub warnings: Vec<String>,
}

impl Notes {
    /// Says that a line is skipped, unless that has been said of many.
    fn skip(&mut self, line: impl FnOnce() -> usize, what: &str) {
        self.skipped += 1;
        if self.skipped <= MAX_WARNINGS {
            self.warnings.push(format!("line {} is skipped: {what}", line()));
        }
    }

    fn finish(mut self) -> Self {
        if self.skipped > MAX_WARNINGS {
            self.warnings.push(format!("{} more lines are skipped", self.skipped - MAX_WARNINGS));
        }
        self
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{cause}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
pub struct ReadError {
    pub line: Option<usize>,
    pub cause: String,
}

impl ReadError {
    pub fn too_large() -> Self {
        format!("the file is larger than {} MiB, which is the most that is read", MAX_BYTES >> 20)
            .into()
    }
}

impl From<String> for ReadError {
    fn from(cause: String) -> Self {
        Self { line: None, cause }
    }
}

fn at(line: usize) -> impl Fn(String) -> ReadError {
    move |cause| ReadError { line: Some(line), cause }
}

/// A user's text in a message: quoted, escaped and short.
fn quoted(text: &str) -> String {
    let start: String = text.chars().take(40).collect();
    format!("{start:?}{}", if start.len() < text.len() { "…" } else { "" })
}

pub fn read(input: impl Read, options: &Options) -> Result<(Network, Notes), ReadError> {
    let mut reader = Reader::new(options);
    let source = source::load(input, options.encoding.as_deref(), &mut reader.notes)?;
    let search = Search::new(&links::SHAPE, options);
    match &source {
        Source::Workbook(book) => {
            links::read(search.in_workbook(book, options.sheet.as_deref())?, options, &mut reader)?
        }
        Source::Text(text) => read_text(text, &search, options, &mut reader)?,
    }
    let Reader { network, notes, .. } = reader;
    if network.rows.is_empty() {
        let first_warning = notes.warnings.first().map(|it| format!("; {it}")).unwrap_or_default();
        return Err(format!("the file has no links{first_warning}").into());
    }
    Ok((network, notes.finish()))
}

fn read_text(
    text: &str,
    search: &Search,
    options: &Options,
    reader: &mut Reader,
) -> Result<(), ReadError> {
    if json::is_json(text.as_bytes()) {
        return xrpl::read(text, reader);
    }
    if let Some(table) = search.in_text(text)? {
        return links::read(table, options, reader);
    }
    if text.trim().is_empty() {
        return Ok(());
    }
    if let Some(json) = json::unwrapped(text, &mut reader.notes) {
        return xrpl::read(&json, reader);
    }
    if !search.has_picks() && credit_links::looks_like(text) {
        return credit_links::read(text, reader);
    }
    Err(search.failure_in(text))
}
