//! Numbers as spreadsheets write them: with a decimal point or comma, and grouped digits.

use super::{Notes, ReadError, at, quoted};

/// What stands before the decimals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    Point,
    Comma,
}

impl std::str::FromStr for Mark {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "point" => Ok(Self::Point),
            "comma" => Ok(Self::Comma),
            _ => Err("expected point or comma"),
        }
    }
}

const SETTLE: &str = "say which with --decimal point or --decimal comma";

impl Mark {
    /// As [`Self::plain`], with an error that names the column `what`.
    pub(super) fn read(self, what: &str, cell: &str) -> Result<String, String> {
        let mark = if self == Self::Point { "point" } else { "comma" };
        let unread = || format!("{what} {} is not a number with a decimal {mark}", quoted(cell));
        self.plain(cell).ok_or_else(unread)
    }

    /// `cell` with a decimal point and no groups, unless it does not fit this mark.
    pub(super) fn plain(self, cell: &str) -> Option<String> {
        let (decimal, group) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let is_gap = |c| c == group || " \u{a0}\u{202f}\u{2009}'’".contains(c);
        let (whole, fraction) = cell.split_once(decimal).unwrap_or((cell, ""));
        if fraction.contains(is_gap) || fraction.contains(decimal) {
            return None;
        }
        if let Some((first, rest)) = whole.split_once(is_gap) {
            // Groups of three, or of two before the last, as in India.
            let (first, mut groups) = (first.trim_start_matches(['+', '-']), rest.rsplit(is_gap));
            let grouped = groups.next().is_some_and(|last| last.len() == 3)
                && groups.all(|group| matches!(group.len(), 2 | 3));
            if !grouped || !(1..=3).contains(&first.len()) || first.starts_with('0') {
                return None;
            }
        }
        Some(
            cell.chars()
                .filter(|c| !is_gap(*c))
                .map(|c| if c == decimal { '.' } else { c })
                .collect(),
        )
    }
}

/// Finds a file's mark from the numbers that can be read one way only.
#[derive(Default)]
pub(super) struct Clues {
    point: Option<(usize, String)>,
    comma: Option<(usize, String)>,
    /// The first that can be read both ways with a point in it, and the first with a comma.
    open: [Option<(usize, String)>; 2],
}

impl Clues {
    pub fn see(&mut self, line: usize, cell: &str) {
        if !cell.contains(['.', ',']) {
            return;
        }
        let clue = match (Mark::Point.plain(cell), Mark::Comma.plain(cell)) {
            (Some(_), Some(_)) => &mut self.open[usize::from(cell.contains(','))],
            (Some(_), None) => &mut self.point,
            (None, Some(_)) => &mut self.comma,
            (None, None) => return,
        };
        clue.get_or_insert_with(|| (line, quoted(cell)));
    }

    pub fn mark(self, delimiter: u8, notes: &mut Notes) -> Result<Mark, ReadError> {
        match (self.point, self.comma, self.open, delimiter) {
            (Some((first, point)), Some((line, comma)), ..) => Err(at(line)(format!(
                "{comma} has a decimal comma, and {point} in line {first} a decimal point; {SETTLE}"
            ))),
            (None, Some(_), ..) => Ok(Mark::Comma),
            (Some(_), ..) | (_, _, [None, None], _) | (_, _, [_, None], b',' | b'\t' | b'|') => {
                Ok(Mark::Point)
            }
            // Where commas part the columns, they hardly mark decimals too.
            (_, _, [_, Some((line, cell))], b',') => {
                notes.warnings.push(format!("line {line}: {cell} is read as thousands; if it has a decimal comma, use --decimal comma"));
                Ok(Mark::Point)
            }
            (_, _, [_, Some((line, cell))] | [Some((line, cell)), _], _) => {
                Err(at(line)(format!("{cell} can have decimals or thousands; {SETTLE}")))
            }
        }
    }
}
