//! Reads networks and payments from files as people save them, and writes networks as CSV.
//!
//! The content tells the format. `docs/network-files.md` has the rules and the limits.

mod credit_links;
mod header;
mod json;
mod numbers;
mod payments;
mod table;
mod text;
mod xrpl;

pub use {
    ballast_text::Mark,
    payments::{PaymentRow, Payments, read_payments},
    table::write_csv,
};

use crate::{Account, Network, Row};
use ballast_primitives::{
    Amount, Currency, MoneyError,
    decimal::{self, Scaled},
};
use std::{
    collections::{BTreeSet, HashMap},
    io::Read,
};

/// The largest file that is read.
pub const MAX_BYTES: u64 = 256 << 20;

const MAX_NAME_BYTES: usize = 256;

/// Settles what a file leaves open.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub decimal: Option<Mark>,
    /// A label of the WHATWG Encoding Standard, such as `windows-1251`.
    pub encoding: Option<String>,
    /// For links that name none; USD if absent.
    pub currency: Option<Currency>,
}

/// What a reader should know about how its file was read.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Notes {
    pub format: &'static str,
    pub rows: usize,
    /// Limits above the largest amount.
    pub capped: usize,
    /// Values with too many decimals.
    pub rounded: usize,
    pub warnings: Vec<String>,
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

fn line_of(before: &[u8]) -> usize {
    1 + before.iter().filter(|byte| **byte == b'\n').count()
}

/// A user's text in a message: quoted, escaped and short.
fn quoted(text: &str) -> String {
    let start: String = text.chars().take(40).collect();
    format!("{start:?}{}", if start.len() < text.len() { "…" } else { "" })
}

pub fn read(input: impl Read, options: &Options) -> Result<(Network, Notes), ReadError> {
    let mut reader = Reader::new(options);
    let text = text::load(input, options.encoding.as_deref(), &mut reader.notes)?;
    if json::is_json(text.as_bytes()) {
        xrpl::read(&text, &mut reader)?;
    } else if let Some(header) = header::find_header(&text, &table::COLUMNS[..3]) {
        table::read(&text, header, options.decimal, &mut reader)?;
    } else if credit_links::looks_like(&text) {
        credit_links::read(&text, &mut reader)?;
    } else if !text.trim().is_empty() {
        return Err(at(1)("no header with the columns borrower, lender and limit, and neither CREDIT_LINKS nor JSON".into()));
    }
    if reader.network.rows.is_empty() {
        return Err(String::from("the file has no links").into());
    }
    let currencies: BTreeSet<_> = reader.network.rows.iter().map(|row| row.currency).collect();
    let currencies: Vec<_> = currencies.iter().map(Currency::to_string).collect();
    // Only people type, and the other formats come from programs.
    if ["CSV", "TSV"].contains(&reader.notes.format) {
        reader
            .notes
            .warnings
            .extend([reader.network.names(), &currencies].into_iter().filter_map(lookalikes));
    }
    Ok((reader.network, reader.notes))
}

/// A warning, if two of `names` differ only in case, spaces or a full stop at the end.
fn lookalikes(names: &[String]) -> Option<String> {
    let mut seen = HashMap::new();
    names.iter().find_map(|name| {
        let plain: String = name
            .trim_end_matches('.')
            .split_whitespace()
            .flat_map(str::chars)
            .flat_map(char::to_lowercase)
            .collect();
        let other = seen.insert(plain, name)?;
        Some(format!("{} and {} look alike, and are kept apart", quoted(other), quoted(name)))
    })
}

/// The rules that all formats share.
struct Reader {
    network: Network,
    notes: Notes,
    currency: Currency,
}

impl Reader {
    fn new(options: &Options) -> Self {
        let currency = options.currency.unwrap_or(Currency::USD);
        Self { network: Network::default(), notes: Notes::default(), currency }
    }

    fn parties(&mut self, a: &str, b: &str) -> Result<(Account, Account), String> {
        if a.is_empty() || b.is_empty() {
            return Err("a link needs both its parties, and one is missing".into());
        }
        if let Some(name) = [a, b].into_iter().find(|name| name.len() > MAX_NAME_BYTES) {
            return Err(format!("the name {} is longer than {MAX_NAME_BYTES} bytes", quoted(name)));
        }
        // Written out again, zeros would make the file look like UTF-16.
        if let Some(name) = [a, b].into_iter().find(|name| name.contains('\0')) {
            return Err(format!("the name {} has a zero byte; is --encoding right?", quoted(name)));
        }
        if a == b {
            return Err(format!("{} has a link with itself", quoted(a)));
        }
        self.notes.rows += 1;
        Ok((self.network.add_account(a), self.network.add_account(b)))
    }

    fn number(&mut self, what: &str, text: &str, decimals: u8) -> Result<Scaled, String> {
        let (length, exponent) = (decimal::MAX_LENGTH, decimal::MAX_EXPONENT);
        let unread = || {
            format!(
                "{what} {} is not a number of at most {length} characters with an exponent of at most {exponent}",
                quoted(text)
            )
        };
        let number = decimal::parse(text, decimals).ok_or_else(unread)?;
        self.notes.rounded += usize::from(number.rounded);
        Ok(Scaled { negative: number.negative && number.units > 0, ..number })
    }

    fn unsigned(&mut self, what: &str, text: &str, decimals: u8) -> Result<u128, String> {
        let number = self.number(what, text, decimals)?;
        if number.negative {
            Err(format!("{what} {} {}", quoted(text), MoneyError::Negative))
        } else {
            Ok(number.units)
        }
    }

    fn limit(&mut self, units: u128) -> Amount {
        self.notes.capped += usize::from(Amount::from_units(units).is_none());
        Amount::capped(units)
    }

    /// Up to two links from a balance that is positive where `a` owes `b`, and the limits on what
    /// `a` may owe and on what `b` may.
    fn add_pair(
        &mut self,
        (a, b): (Account, Account),
        currency: Currency,
        balance: Scaled,
        limits: [u128; 2],
    ) -> Result<(), String> {
        let (owed, known) = (debt(balance.units)?, self.network.rows.len());
        for ((borrower, lender, owes), limit) in
            [(a, b, !balance.negative), (b, a, balance.negative)].into_iter().zip(limits)
        {
            let row = Row {
                borrower,
                lender,
                currency,
                limit: self.limit(limit),
                owed: if owes { owed } else { Amount::ZERO },
                rate: None,
            };
            let exhausted = borrower == b && self.network.rows.len() == known;
            if !row.size().is_zero() || exhausted {
                self.network.rows.push(row);
            }
        }
        Ok(())
    }
}

fn debt(units: u128) -> Result<Amount, String> {
    Amount::from_units(units).ok_or(format!("the debt is {}", MoneyError::AmountTooLarge))
}

/// Also reads the XRP Ledger's standard form in hex, which has its three letters in bytes 12 to 14.
fn currency(code: &str) -> Result<Currency, String> {
    let standard = hex::decode(code)
        .ok()
        .filter(|bits| bits.len() == 20 && bits[..12] == [0; 12] && bits[15..] == [0; 5]);
    let letters = standard.and_then(|bits| std::str::from_utf8(&bits[12..15]).ok()?.parse().ok());
    letters
        .map_or_else(|| code.parse(), Ok)
        .map_err(|error| format!("currency {}: {error}", quoted(code)))
}
