//! Finds the header of a table, and walks its rows.

use super::{ReadError, at, quoted};
use csv::StringRecord;

/// The lines above the header that can hold a title.
const MAX_TITLE_LINES: usize = 100;

pub(super) struct Header {
    pub delimiter: u8,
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

/// The first line that has all the `needed` columns.
pub(super) fn find_header(text: &str, needed: &[&str]) -> Option<Header> {
    let mut offset = 0;
    for (line, cells) in (1..).zip(text.split_inclusive('\n').take(MAX_TITLE_LINES)) {
        for delimiter in *b",;\t|" {
            let Some(Ok(record)) = records(cells, delimiter).records().next() else { continue };
            let names: Vec<_> = record.iter().map(column_name).collect();
            if needed.iter().all(|column| names.iter().any(|name| name == column)) {
                return Some(Header { delimiter, offset, line, names });
            }
        }
        offset += cells.len();
    }
    None
}

impl Header {
    /// Where each of `wanted` is.
    pub fn columns<const N: usize>(
        &self,
        wanted: [&str; N],
        warnings: &mut Vec<String>,
    ) -> Result<[Option<usize>; N], ReadError> {
        let places = wanted.map(|column| self.names.iter().position(|name| name == column));
        for (column, place) in wanted.iter().zip(places) {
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

    /// Visits each row that is not empty, with its line and its cells in the order of `columns`. It
    /// stops after the `most`.
    pub fn rows<const N: usize>(
        &self,
        text: &str,
        columns: [Option<usize>; N],
        most: usize,
        mut visit: impl FnMut(usize, [&str; N]) -> Result<(), String>,
    ) -> Result<(), ReadError> {
        let body = &text[self.offset..];
        let (mut reader, mut record) = (records(body, self.delimiter), StringRecord::new());
        let width = self.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        let mut is_header = true;
        let mut visited = 0;
        while visited < most {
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
            let cells = columns
                .map(|place| place.and_then(|place| record.get(place)).unwrap_or_default().trim());
            visit(line, cells).map_err(at(line))?;
            visited += 1;
        }
        Ok(())
    }
}
