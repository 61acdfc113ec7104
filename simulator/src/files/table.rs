//! CSV and TSV: `borrower,lender,limit,owed,rate,currency`.

use super::{Mark, ReadError, Reader, at, currency, debt, numbers::Clues, quoted};
use crate::{Network, Row};
use ballast_primitives::{Amount, MoneyError, Rate};
use csv::StringRecord;

const COLUMNS: [&str; 6] = ["borrower", "lender", "limit", "owed", "rate", "currency"];

/// The lines above the header that can hold a title.
const MAX_TITLE_LINES: usize = 100;

pub(super) struct Header {
    delimiter: u8,
    offset: usize,
    line: usize,
    names: Vec<String>,
}

fn records(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
}

/// `Rate (%)` is `rate`, and `Limit (USD)` stays apart from `limit`: its unit would be lost.
fn column_name(cell: &str) -> String {
    cell.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub(super) fn find_header(text: &str) -> Option<Header> {
    let mut offset = 0;
    for (line, cells) in (1..).zip(text.split_inclusive('\n').take(MAX_TITLE_LINES)) {
        for delimiter in *b",;\t|" {
            let Some(Ok(record)) = records(cells, delimiter).records().next() else { continue };
            let names: Vec<_> = record.iter().map(column_name).collect();
            if COLUMNS[..3].iter().all(|column| names.iter().any(|name| name == column)) {
                return Some(Header { delimiter, offset, line, names });
            }
        }
        offset += cells.len();
    }
    None
}

impl Header {
    fn columns(&self, warnings: &mut Vec<String>) -> Result<[Option<usize>; 6], ReadError> {
        let places = COLUMNS.map(|column| self.names.iter().position(|name| name == column));
        for (column, place) in COLUMNS.iter().zip(places) {
            if self.names.iter().rposition(|name| name == column) != place {
                return Err(at(self.line)(format!("there are two columns named {column}")));
            }
            if let Some(like) =
                self.names.iter().find(|name| place.is_none() && name.contains(column))
            {
                warnings.push(format!(
                    "the column {} is ignored; to have it read, name it {column}",
                    quoted(like)
                ));
            }
        }
        Ok(places)
    }

    /// Visits each row that is not empty, with its line and its cells in the order of [`COLUMNS`].
    fn rows(
        &self,
        text: &str,
        columns: [Option<usize>; 6],
        mut visit: impl FnMut(usize, [&str; 6]) -> Result<(), String>,
    ) -> Result<(), ReadError> {
        let body = &text[self.offset..];
        let (mut reader, mut record) = (records(body, self.delimiter), StringRecord::new());
        let width = self.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        let mut is_header = true;
        loop {
            let (start, first_line) =
                (reader.position().byte() as usize, reader.position().line() as usize);
            if !reader.read_record(&mut record).map_err(|error| error.to_string())? {
                return Ok(());
            }
            let raw = body.get(start..reader.position().byte() as usize).unwrap_or_default();
            let line =
                self.line + first_line - 1 + raw.bytes().take_while(|byte| *byte == b'\n').count();
            if std::mem::take(&mut is_header) || record.iter().all(|cell| cell.trim().is_empty()) {
                continue;
            }
            if record.as_slice().contains('\n') && raw.matches('"').count() % 2 == 1 {
                return Err(at(line)("a quote is never closed".into()));
            }
            let needed = columns.into_iter().flatten().max().unwrap_or_default();
            if record.len() <= needed
                || record.iter().skip(self.names.len()).any(|cell| !cell.trim().is_empty())
            {
                return Err(at(line)(format!(
                    "the row has {} cells, and the header {width}; a cell with {:?} in it needs quotes",
                    record.len(),
                    self.delimiter as char
                )));
            }
            let mut cells = columns
                .map(|place| place.and_then(|place| record.get(place)).unwrap_or_default().trim());
            cells[4] = cells[4].strip_suffix('%').unwrap_or(cells[4]).trim_end();
            visit(line, cells).map_err(at(line))?;
        }
    }
}

pub(super) fn read(
    text: &str,
    header: Header,
    mark: Option<Mark>,
    reader: &mut Reader,
) -> Result<(), ReadError> {
    reader.notes.format = if header.delimiter == b'\t' { "TSV" } else { "CSV" };
    let (columns, mut clues) = (header.columns(&mut reader.notes.warnings)?, Clues::default());
    header.rows(text, columns, |line, cells| {
        cells[2..5].iter().for_each(|cell| clues.see(line, cell));
        Ok(())
    })?;
    let mark = mark.map_or_else(|| clues.mark(header.delimiter, &mut reader.notes), Ok)?;

    header.rows(text, columns, |_, [borrower, lender, limit, owed, rate, code]| {
        let (borrower, lender) = reader.parties(from_cell(borrower), from_cell(lender))?;
        let mut number = |what: &str, cell: &str, decimals| {
            let plain = mark.plain(cell).ok_or_else(|| {
                format!(
                    "{what} {} is not a number with a decimal {}",
                    quoted(cell),
                    if mark == Mark::Point { "point" } else { "comma" }
                )
            })?;
            (!cell.is_empty()).then(|| reader.unsigned(what, &plain, decimals)).transpose()
        };
        let limit = number("limit", limit, Amount::DECIMALS)?.ok_or("the limit is missing")?;
        let owed = debt(number("owed", owed, Amount::DECIMALS)?.unwrap_or_default())?;
        let bps = |bps| {
            u16::try_from(bps).ok().and_then(Rate::from_bps).ok_or(format!(
                "rate {}: {}",
                quoted(rate),
                MoneyError::RateTooHigh
            ))
        };
        let rate = number("rate", rate, 2)?.map(bps).transpose()?;
        let currency = if code.is_empty() { reader.currency } else { currency(from_cell(code))? };
        let limit = reader.limit(limit);
        reader.network.rows.push(Row { borrower, lender, currency, limit, owed, rate });
        Ok(())
    })
}

/// Also true of text with apostrophes before it, so that adding one can always be undone.
fn looks_like_formula(text: &str) -> bool {
    text.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// `text` as a CSV cell that no spreadsheet takes for a formula.
pub fn as_cell(text: &str) -> String {
    format!("{}{text}", if looks_like_formula(text) { "'" } else { "" })
}

fn from_cell(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|text| looks_like_formula(text)).unwrap_or(cell)
}

pub fn write_csv(network: &Network, to: impl std::io::Write) -> csv::Result<()> {
    let mut writer = csv::Writer::from_writer(to);
    writer.write_record(COLUMNS)?;
    for Row { borrower, lender, currency, limit, owed, rate } in &network.rows {
        let [borrower, lender] = [borrower, lender].map(|account| as_cell(network.name(*account)));
        let rate = rate.map(|rate| rate.to_string()).unwrap_or_default();
        writer.write_record([
            borrower,
            lender,
            limit.to_string(),
            owed.to_string(),
            rate,
            as_cell(&currency.to_string()),
        ])?;
    }
    Ok(writer.flush()?)
}
