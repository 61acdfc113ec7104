//! SpeedyMurmurs' `CREDIT_LINKS`: rows of `a b lower current upper`.
//!
//! `a` can pay `b` `upper - current`, and `b` can pay `a` `current - lower`.

use super::{ReadError, Reader, at};
use ballast_primitives::{Amount, decimal};

/// The optional header has two comments, each with a line of text after it.
const HEADER_LINES: usize = 4;

fn is_row(line: &str) -> bool {
    line.split_whitespace().nth(2).is_some_and(|lower| decimal::parse(lower, 0).is_some())
        && !line.starts_with('#')
}

/// The lines after any header that are not empty, with their numbers.
fn rows(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let has_header = text.trim_start().starts_with('#');
    let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()).enumerate();
    lines
        .skip_while(move |(index, (_, line))| has_header && *index < HEADER_LINES && !is_row(line))
        .map(|(_, row)| row)
}

pub(super) fn looks_like(text: &str) -> bool {
    rows(text).take(2).any(|(_, line)| is_row(line))
}

pub(super) fn read(text: &str, reader: &mut Reader) -> Result<(), ReadError> {
    reader.notes.format = "CREDIT_LINKS";
    rows(text).try_for_each(|(line, row)| read_row(row, reader).map_err(at(line)))
}

fn read_row(row: &str, reader: &mut Reader) -> Result<(), String> {
    let [a, b, lower, current, upper] = row.split_whitespace().take(6).collect::<Vec<_>>()[..]
    else {
        return Err("expected five fields: a b lower current upper".into());
    };
    let parties = reader.parties(a, b)?;
    let lower = reader.number("lower", lower, Amount::DECIMALS)?;
    if !lower.negative && lower.units > 0 {
        return Err("lower must not be above zero".into());
    }
    let current = reader.number("current", current, Amount::DECIMALS)?;
    let upper = reader.unsigned("upper", upper, Amount::DECIMALS)?;
    reader.add_pair(parties, reader.currency, current, [upper, lower.units])
}
