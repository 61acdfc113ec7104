//! Tells the rows of data from all else that people put in a table.
//!
//! A line that is none of the other kinds counts as data, so a faulty row is refused and not skipped.

use super::{
    grid::{Cell, Grid, Line, Separator, is_dash},
    layout::Layout,
    roles::label,
};
use ballast_primitives::decimal;
use ballast_text::{Figure, Mark, fold, fold_case, fold_number, is_fence};

#[rustfmt::skip]
const TOTALS: [&str; 17] = [
    "total", "totals", "subtotal", "grandtotal", "sum", "totale", "totaal", "totalt", "summe", "gesamt",
    "summa", "suma", "somme", "итого", "合计", "合計", "합계",
];
const NOTES: [&str; 5] = ["note", "notes", "source", "comment", "nb"];
/// What a row of units can have where the names are.
const UNIT_LABELS: [&str; 6] = ["", "unit", "units", "name", "text", "account"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// Empty, or a rule.
    Blank,
    Data,
    Header,
    Units,
    Total,
    /// Numbers with no names: a total, if they are one.
    Figures,
    Fence,
    Note,
}

/// Where a line is in its table.
#[derive(Clone, Copy, Default)]
pub(super) struct Position {
    /// Above the first row that has names and an amount, or below the last.
    pub is_outside: bool,
    pub is_below: bool,
    pub follows_blank: bool,
}

/// Whether it is a number, with at most a word on each side.
fn is_figure(text: &str) -> bool {
    let text = fold_number(text);
    let has_digit = text.contains(|c: char| c.is_ascii_digit());
    Figure::of(text.trim_matches('*')).filter(|_| has_digit).is_some_and(|figure| {
        let reads = |mark: Mark| mark.plain(figure.digits).and_then(|it| decimal::parse(&it, 0));
        figure.units().all(|unit| !unit.contains(' '))
            && reads(Mark::Point).or_else(|| reads(Mark::Comma)).is_some()
    })
}

pub(super) fn says_total(text: &str) -> bool {
    let text = fold_case(text);
    let mut words = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    [words.next(), words.next_back()].into_iter().flatten().any(|word| TOTALS.contains(&word))
}

fn names<'a>(layout: &Layout, line: &'a Line) -> [Option<&'a str>; 2] {
    layout.shape.parties.map(|role| {
        let cell = layout.cell(line, role).filter(|cell| !cell.is_empty());
        cell.map(|cell| &*cell.text).filter(|name| !is_dash(name))
    })
}

fn amounts<'a>(layout: &'a Layout, line: &'a Line) -> impl Iterator<Item = &'a str> {
    layout.shape.amounts.iter().map(|role| layout.text(line, *role))
}

/// Whether it has two names and an amount. Then it is data, whatever those names are.
pub(super) fn has_data(layout: &Layout, line: &Line) -> bool {
    let [Some(a), Some(b)] = names(layout, line) else { return false };
    amounts(layout, line).any(is_figure) && !(a == b && says_total(a))
}

/// Whether it has the cells that a row has.
pub(super) fn fits(grid: &Grid, layout: &Layout, line: &Line) -> bool {
    match grid {
        Grid::Sheet(_) => true,
        // An empty cell would shift all after it.
        Grid::Text(_, Separator::Gaps | Separator::Spaces) => line.cells.len() == layout.width,
        Grid::Text(_, Separator::Byte(_)) => {
            layout.columns.values().all(|column| column.place < line.cells.len())
                && line.cells.iter().skip(layout.width).all(|cell| cell.is_empty())
        }
    }
}

/// Whether it is a row that was pasted in from a file with another delimiter.
fn has_other_delimiter(layout: &Layout, text: &str) -> bool {
    let split = |delimiter: u8| Line::new(0, text.split(char::from(delimiter)));
    Separator::BYTES.into_iter().any(|delimiter| has_data(layout, &split(delimiter)))
}

/// Why a row that can be read may not be what was meant.
pub(super) fn doubt_on(grid: &Grid, layout: &Layout, line: &Line) -> Option<&'static str> {
    let Grid::Text(_, Separator::Byte(delimiter)) = grid else { return None };
    let takes_in_row = |cell: &Cell| {
        let mut lines = cell.text.lines();
        // A ditto mark opens a quote at a line's end, and the next one closes it after a delimiter.
        let is_ditto = cell.text.ends_with(char::from(*delimiter));
        if !is_ditto {
            lines.next();
        }
        lines.any(|text| has_other_delimiter(layout, text))
    };
    if line.cells.iter().any(takes_in_row) {
        return Some("has a quote that takes in what looks like another row, and that is not read");
    }
    let digits = |place: usize| {
        let text = line.cells.get(place).map_or("", |cell| &cell.text);
        text.bytes().take_while(u8::is_ascii_digit).count()
    };
    let mut amounts = layout.columns.iter().filter(|(role, _)| role.is_amount());
    let is_cut = *delimiter == b','
        && line.cells.len() > layout.width
        && amounts.any(|(_, it)| (1..=3).contains(&digits(it.place)) && digits(it.place + 1) == 3);
    is_cut
        .then_some("has a cell too many; if a comma in it groups digits, that amount needs quotes")
}

fn is_marked_as_note(first: &str) -> bool {
    let word = first.split_once(':').map(|(word, _)| label(word));
    first == "#"
        || ["# ", "//", "* "].iter().any(|mark| first.starts_with(mark))
        || word.is_some_and(|word| NOTES.contains(&word.as_str()))
}

/// Whether a line with several cells and no amount is prose, which its commas or spaces have cut up.
fn is_prose(grid: &Grid, layout: &Layout, line: &Line, position: Position) -> bool {
    let text = line.text();
    let is_spaced = matches!(grid, Grid::Text(_, Separator::Gaps | Separator::Spaces));
    let may_be_row = match is_spaced {
        // A name with a space in it shifts the amount.
        true => {
            line.filled().skip(2).any(is_figure) && !position.follows_blank && position.is_below
        }
        false => amounts(layout, line).any(|it| it.contains(|c: char| c.is_ascii_digit())),
    };
    let is_sentence = text.split_whitespace().count() >= 4 || text.contains(':');
    let is_misfit = !fits(grid, layout, line);
    let stands_apart = position.follows_blank
        || is_misfit && (is_sentence || !position.is_below)
        || names(layout, line).contains(&None);
    position.is_outside && !may_be_row && stands_apart
}

pub(super) fn kind(grid: &Grid, layout: &Layout, line: &Line, position: Position) -> Kind {
    let is_misfit_comment =
        || !fits(grid, layout, line) && line.filled().next().is_some_and(is_marked_as_note);
    if has_data(layout, line) && !is_misfit_comment() {
        return Kind::Data;
    }
    let filled: Vec<_> = line.filled().collect();
    let is_rule = |text: &&str| fold(text).chars().all(|c| "-=_:+ ".contains(c));
    let names = names(layout, line);
    let has_figure = amounts(layout, line).any(is_figure);
    let is_named_twice = matches!(names, [Some(a), Some(b)] if a != b);
    let has_units = layout.measured().any(|role| !layout.text(line, role).is_empty())
        && names.iter().flatten().all(|name| UNIT_LABELS.contains(&label(name).as_str()));
    let is_total = !is_named_twice && filled.iter().any(|text| says_total(text));

    match filled[..] {
        _ if filled.iter().all(is_rule) => Kind::Blank,
        _ if layout.is_repeated_in(line) => Kind::Header,
        _ if is_fence(&line.text()) => Kind::Fence,
        [_, _, ..] if is_total => Kind::Total,
        _ if has_figure && names == [None, None] => Kind::Figures,
        [first, ..] if is_marked_as_note(first) => Kind::Note,
        _ if has_figure => Kind::Data,
        _ if has_units && !position.is_below => Kind::Units,
        [only] if !has_other_delimiter(layout, only) => Kind::Note,
        [_, _, ..] if is_prose(grid, layout, line, position) => Kind::Note,
        _ => Kind::Data,
    }
}
