//! Finds out whether a file has a decimal point or a decimal comma.

use crate::files::{Notes, ReadError, at, quoted};
use ballast_text::Mark;

const SETTLE: &str = "say which with --decimal point or --decimal comma";

/// Finds a file's mark from the numbers that can be read one way only.
#[derive(Default)]
pub(super) struct Clues {
    point: Option<(usize, String)>,
    comma: Option<(usize, String)>,
    /// The first that can be read both ways with a point in it, and the first with a comma.
    open: [Option<(usize, String)>; 2],
}

impl Clues {
    pub fn see(&mut self, line: usize, digits: &str) {
        if !digits.contains(['.', ',']) {
            return;
        }
        let clue = match (Mark::Point.plain(digits), Mark::Comma.plain(digits)) {
            (Some(_), Some(_)) => &mut self.open[usize::from(digits.contains(','))],
            (Some(_), None) => &mut self.point,
            (None, Some(_)) => &mut self.comma,
            (None, None) => return,
        };
        clue.get_or_insert_with(|| (line, quoted(digits)));
    }

    /// Semicolons part the cells, and a workbook has numbers as text, where the comma is at home.
    pub fn mark(self, delimiter: Option<u8>, notes: &mut Notes) -> Result<Mark, ReadError> {
        match (self.point, self.comma, self.open, delimiter) {
            (Some((first, point)), Some((line, comma)), ..) => Err(at(line)(format!(
                "{comma} has a decimal comma, and {point} in line {first} a decimal point; {SETTLE}"
            ))),
            (None, Some(_), ..) => Ok(Mark::Comma),
            (Some(_), ..) | (_, _, [None, None], _) => Ok(Mark::Point),
            (_, _, [_, None], Some(b',' | b'\t' | b'|' | b' ')) => Ok(Mark::Point),
            // Where commas part the columns, they hardly mark decimals too.
            (_, _, [_, Some((line, cell))], Some(b',')) => {
                notes.warnings.push(format!(
                    "line {line}: {cell} is read as thousands; if it has a decimal comma, use --decimal comma"
                ));
                Ok(Mark::Point)
            }
            (_, _, [_, Some((line, cell))] | [Some((line, cell)), _], _) => {
                Err(at(line)(format!("{cell} can have decimals or thousands; {SETTLE}")))
            }
        }
    }
}
