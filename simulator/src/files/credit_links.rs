//! SpeedyMurmurs' `CREDIT_LINKS`: rows of `a b lower current upper`.
//!
//! `a` can pay `b` `upper - current`, and `b` can pay `a` `current - lower`.

use super::{MAX_TITLE_LINES, ReadError, Reader, at, quoted};
use ballast_primitives::decimal;
use ballast_text::{fold, fold_number, is_fence};

/// The optional header has two comments, each with a line of text after it.
const HEADER_LINES: usize = 4;

const OTHER_TABLE: &str =
    "if this is another table with no header, name its columns with --columns";

fn fields(line: &str) -> Vec<&str> {
    line.split_whitespace().take(6).collect()
}

fn is_number(field: &str) -> bool {
    decimal::parse(&fold_number(field), 0).is_some()
}

/// Whether it is meant as one, even if it is a bad one.
fn is_row(line: &str) -> bool {
    !line.starts_with('#') && line.split_whitespace().nth(2).is_some_and(is_number)
}

/// Whether two names are followed by two numbers or more, and by nothing else.
fn has_amounts(line: &str) -> bool {
    let fields = fields(line);
    is_row(line) && fields.len() >= 4 && fields[2..].iter().all(|field| is_number(field))
}

/// Whether a line above or below the rows is a title or a note, as `Ripple in 2013` is.
fn is_prose(line: &str) -> bool {
    let fields = fields(line);
    let ends_in_number = fields.last().is_some_and(|last| decimal::parse(last, 0).is_some());
    let is_broken_row = has_amounts(line) || fields.len() == 5 && ends_in_number;
    line.contains(char::is_alphabetic) && !is_broken_row
}

fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty())
}

pub(super) fn looks_like(text: &str) -> bool {
    lines(text).take(MAX_TITLE_LINES).any(|(_, line)| has_amounts(line))
}

pub(super) fn read(text: &str, reader: &mut Reader) -> Result<(), ReadError> {
    reader.notes.format = "CREDIT_LINKS";
    let header_lines = if text.trim_start().starts_with('#') { HEADER_LINES } else { 0 };
    let last_row =
        text.lines().count() - text.lines().rev().take_while(|it| !has_amounts(it)).count();
    for (index, (number, line)) in lines(text).enumerate() {
        let is_outside = reader.notes.rows == 0 || number > last_row;
        if reader.notes.rows == 0 && index < header_lines && !is_row(line) {
            continue;
        }
        if is_outside && is_fence(line) {
            reader.notes.skip(|| number, "it is a Markdown fence");
        } else if is_outside && is_prose(line) || line.starts_with("# ") && fields(line).len() != 5
        {
            reader.notes.skip(|| number, &format!("{} is taken for a note", quoted(line)));
        } else if !is_outside || !fold(line).is_empty() {
            read_row(line, reader).map_err(at(number))?;
        }
    }
    Ok(())
}

fn read_row(row: &str, reader: &mut Reader) -> Result<(), String> {
    let [a, b, lower, current, upper] = fields(row)[..] else {
        return Err(format!("expected five fields: a b lower current upper; {OTHER_TABLE}"));
    };
    let parties = reader.parties(a, b)?;
    let least = reader.signed("lower", &fold_number(lower))?;
    if !least.negative && least.units > 0 {
        return Err(format!("lower {} must not be above zero; {OTHER_TABLE}", quoted(lower)));
    }
    let current = reader.signed("current", &fold_number(current))?;
    let upper = reader.unsigned("upper", &fold_number(upper))?;
    reader.add_pair(parties, reader.currency, current, [upper, least.units])
}
