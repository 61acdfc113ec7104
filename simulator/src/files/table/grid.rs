//! Text or a sheet, as lines of cells.

use crate::files::{MAX_TITLE_LINES, ReadError, at, source::MAX_LINE_BYTES, workbook::Sheet};
use ballast_text::fold;
use csv::StringRecord;
use std::{borrow::Cow, io::Read, ops::ControlFlow};

/// Those further right are ignored.
pub(in crate::files) const MAX_COLUMNS: usize = 1024;

/// What a workbook says that a cell holds. All else is text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::files) enum Content {
    #[default]
    Text,
    /// With a decimal point, whatever the file's other cells have.
    Number,
    Date,
    Error,
    /// A formula, with no result.
    Unsaved,
}

#[derive(Clone, Debug, Default)]
pub(in crate::files) struct Cell<'a> {
    /// With no spaces round it.
    pub text: Cow<'a, str>,
    pub content: Content,
    /// Whether it is the cell of a line above, which is merged over this one.
    pub is_merged: bool,
}

impl<'a> Cell<'a> {
    fn new(text: &'a str) -> Self {
        Self { text: text.trim().into(), ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        !self.text.starts_with(|c: char| c.is_ascii_graphic()) && fold(&self.text).is_empty()
    }

    fn into_owned(self) -> Cell<'static> {
        Cell { text: self.text.into_owned().into(), ..self }
    }
}

pub(super) fn is_dash(text: &str) -> bool {
    ["-", "–", "—"].contains(&text)
}

/// Whether it is typed in place of a value that there is none of.
pub(in crate::files) fn says_none(text: &str) -> bool {
    is_dash(text) || ["n/a", "na", "none"].iter().any(|word| text.eq_ignore_ascii_case(word))
}

#[derive(Clone, Debug)]
pub(in crate::files) struct Line<'a> {
    pub number: usize,
    pub cells: Vec<Cell<'a>>,
}

impl<'a> Line<'a> {
    pub(super) fn new<'b: 'a>(number: usize, texts: impl IntoIterator<Item = &'b str>) -> Self {
        Self { number, cells: texts.into_iter().map(Cell::new).collect() }
    }

    pub fn set(&mut self, column: usize, cell: Cell<'a>) {
        if self.cells.len() <= column {
            self.cells.resize_with(column + 1, Cell::default);
        }
        self.cells[column] = cell;
    }

    pub(super) fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().filter(|cell| !cell.is_empty()).map(|cell| &*cell.text)
    }

    /// Its filled cells, as one text.
    pub(super) fn text(&self) -> String {
        self.filled().collect::<Vec<_>>().join(" ")
    }

    fn into_owned(self) -> Line<'static> {
        Line { number: self.number, cells: self.cells.into_iter().map(Cell::into_owned).collect() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Separator {
    Byte(u8),
    /// Two spaces or more, so that a cell can have several words.
    Gaps,
    Spaces,
}

impl Separator {
    pub const BYTES: [u8; 4] = *b",;\t|";
}

#[derive(Clone, Copy)]
pub(super) enum Grid<'a> {
    Text(&'a str, Separator),
    Sheet(&'a Sheet),
}

fn records<R: Read>(bytes: R, delimiter: u8) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(bytes)
}

/// Without the spaces between a delimiter and an opening quote, which would make that part of the cell.
fn unpadded(text: &str, delimiter: u8) -> Cow<'_, str> {
    if !text.contains(" \"") {
        return text.into();
    }
    let mut kept = String::with_capacity(text.len());
    let mut is_quoted = false;
    for (index, part) in text.split('"').enumerate() {
        if index > 0 {
            let before = kept.trim_end_matches(' ');
            let starts_cell = before.is_empty() || before.ends_with([char::from(delimiter), '\n']);
            // A doubled quote ends a quoted stretch, and starts the next.
            let opens = !is_quoted && (starts_cell || kept.ends_with('"'));
            if opens {
                kept.truncate(before.len());
            }
            is_quoted = opens;
            kept.push('"');
        }
        kept += part;
    }
    kept.into()
}

fn split_at_gaps(line: &str) -> Vec<&str> {
    let parts = line.split('\t').flat_map(|part| part.split("  "));
    let cells = parts.map(str::trim).filter(|cell| !cell.is_empty());
    cells
        .map(|cell| cell.strip_prefix('"').and_then(|it| it.strip_suffix('"')).unwrap_or(cell))
        .collect()
}

/// Words in quotes stay together.
fn split_at_spaces(line: &str) -> Vec<&str> {
    let mut cells = Vec::new();
    let mut rest = line.trim();
    while !rest.is_empty() {
        let quoted = rest.strip_prefix('"').and_then(|inside| inside.split_once('"'));
        let (cell, after) = quoted.or_else(|| rest.split_once([' ', '\t'])).unwrap_or((rest, ""));
        cells.push(cell);
        rest = after.trim_start();
    }
    cells
}

/// The lines of `text` with their numbers, each with all the text from its start.
fn line_starts(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(std::iter::successors(Some(text), |rest| Some(rest.split_once('\n')?.1)))
}

impl<'a> Grid<'a> {
    /// The lines in which the table can start. Each is read by itself, since a title can have a stray quote.
    pub fn top(&self) -> Vec<Line<'a>> {
        let (text, separator) = match *self {
            Self::Sheet(sheet) => return sheet.lines().take(MAX_TITLE_LINES).collect(),
            Self::Text(text, separator) => (text, separator),
        };
        let read = |(number, rest): (usize, &'a str)| {
            let line = rest.lines().next().filter(|line| !line.trim().is_empty())?;
            Some(match separator {
                Separator::Gaps => Line::new(number, split_at_gaps(line)),
                Separator::Spaces => Line::new(number, split_at_spaces(line)),
                Separator::Byte(delimiter) => {
                    // A name in a header can have a line break.
                    let is_open = line.matches('"').count() % 2 == 1;
                    let start = if is_open {
                        &rest[..rest.floor_char_boundary(MAX_LINE_BYTES)]
                    } else {
                        line
                    };
                    let start = unpadded(start, delimiter);
                    let record = records(start.as_bytes(), delimiter).records().next()?.ok()?;
                    Line::new(number, record.iter().take(2 * MAX_COLUMNS)).into_owned()
                }
            })
        };
        let is_near = |(_, rest): &(usize, &str)| text.len() - rest.len() <= MAX_LINE_BYTES;
        line_starts(text).take(MAX_TITLE_LINES).take_while(is_near).filter_map(read).collect()
    }

    /// Visits the lines from the one numbered `first`. A row is expected to have `width` cells.
    pub fn walk(
        &self,
        first: usize,
        width: usize,
        mut visit: impl FnMut(&Line) -> Result<ControlFlow<()>, String>,
    ) -> Result<(), ReadError> {
        let mut visit = |line: &Line| visit(line).map_err(at(line.number));
        let lines: Box<dyn Iterator<Item = Line>> = match *self {
            Self::Sheet(sheet) => Box::new(sheet.lines().skip_while(|line| line.number < first)),
            Self::Text(text, Separator::Byte(delimiter)) => {
                let body = line_starts(text).nth(first - 1).map_or("", |(_, rest)| rest);
                return walk_records(&unpadded(body, delimiter), first, delimiter, visit);
            }
            Self::Text(text, separator) => {
                // An aligned row that lacks a cell must not make up for it with a word of another.
                let is_aligned =
                    move |count| count == width || separator == Separator::Gaps && count >= 3;
                Box::new((1..).zip(text.lines()).skip(first - 1).map(move |(number, line)| {
                    let cells = Some(split_at_gaps(line)).filter(|cells| is_aligned(cells.len()));
                    Line::new(number, cells.unwrap_or_else(|| split_at_spaces(line)))
                }))
            }
        };
        for line in lines {
            if visit(&line)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    /// A cell's place, as its reader would look for it.
    pub fn place(&self, line: usize, column: usize) -> String {
        let Self::Sheet(_) = self else { return format!("column {}", column + 1) };
        let places = std::iter::successors(Some(column), |column| (column / 26).checked_sub(1));
        let letters: Vec<_> = places.map(|place| char::from(b'A' + (place % 26) as u8)).collect();
        format!("cell {}{line}", letters.into_iter().rev().collect::<String>())
    }
}

fn walk_records(
    body: &str,
    first: usize,
    delimiter: u8,
    mut visit: impl FnMut(&Line) -> Result<ControlFlow<()>, ReadError>,
) -> Result<(), ReadError> {
    let mut reader = records(body.as_bytes().take(0), delimiter);
    let mut record = StringRecord::new();
    loop {
        let start = reader.position().clone();
        // Else a stray quote would make one cell of all the rest. The reader needs room to read ahead.
        reader.get_mut().set_limit(2 * MAX_LINE_BYTES as u64);
        let is_read = reader.read_record(&mut record).map_err(|error| error.to_string())?;
        let raw =
            body.get(start.byte() as usize..reader.position().byte() as usize).unwrap_or_default();
        let empty_lines = raw.bytes().take_while(|byte| *byte == b'\n').count();
        let number = first + start.line() as usize - 1 + empty_lines;
        if record.as_slice().contains('\n') && raw.matches('"').count() % 2 == 1 {
            return Err(at(number)("a quote is never closed".into()));
        }
        if reader.get_ref().limit() == 0 || raw.trim_matches('\n').len() > MAX_LINE_BYTES {
            let cause = format!("no row ends within {} MiB", MAX_LINE_BYTES >> 20);
            return Err(at(number - empty_lines)(cause));
        }
        if !is_read || visit(&Line::new(number, &record))?.is_break() {
            return Ok(());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_spaces_before_an_opening_quote_are_dropped() {
        let cases = [
            (r#"a, "b, c",  "d""#, r#"a,"b, c","d""#),
            (r#""a, ""b"", ", 5" x, "c""#, r#""a, ""b"", ", 5" x,"c""#),
            ("\"a\n \", \"b\"\n \"c\"", "\"a\n \",\"b\"\n\"c\""),
        ];
        for (typed, plain) in cases {
            assert_eq!(unpadded(typed, b','), plain);
        }
    }

    #[test]
    fn a_sheets_cells_are_named_as_a_spreadsheet_does() {
        let sheet = Sheet::default();
        let places = [0, 25, 26, 702].map(|column| Grid::Sheet(&sheet).place(4, column));
        assert_eq!(places, ["cell A4", "cell Z4", "cell AA4", "cell AAA4"]);
    }
}
