//! Tables, in text or in a sheet.
//!
//! | file | job |
//! | --- | --- |
//! | this one | goes through the lines, and hands out the rows of data |
//! | `grid`, `search` | lines of cells; where among them the table is |
//! | `roles`, `picks`, `layout` | what columns are called; `--columns`; which is for what |
//! | `kinds`, `totals` | the lines that are not data |
//! | `survey`, `marks`, `currencies` | what only the whole table tells |
//! | `entry` | the values in one row |

mod currencies;
mod entry;
mod grid;
mod kinds;
mod layout;
mod marks;
mod picks;
mod roles;
mod search;
mod survey;
mod totals;

pub use picks::Columns;
pub(super) use {
    currencies::Currencies,
    entry::Entry,
    grid::{Cell, Content, Line, MAX_COLUMNS, says_none},
    roles::{Role, Shape},
    search::Search,
};

use super::{MAX_WARNINGS, Options, ReadError, Reader, quoted};
use ballast_primitives::Currency;
use entry::Conventions;
use grid::{Grid, Separator};
use kinds::{Kind, Position, doubt_on, fits, kind, says_total};
use layout::Layout;
use std::{collections::BTreeSet, ops::ControlFlow};
use survey::Survey;
use totals::{Amounts, Sums};

pub(super) struct Table<'a> {
    grid: Grid<'a>,
    layout: Layout,
    /// The first line that is looked at.
    start: usize,
    header: Option<usize>,
    format: &'static str,
}

/// What is kept from one line to the next.
struct Pass<'a> {
    grid: Grid<'a>,
    layout: Layout,
    conventions: Conventions,
    span: Option<(usize, usize)>,
    /// The last line that was not blank.
    last_filled: usize,
    sums: Sums,
    /// A total that stands above its rows, with its line.
    total_above: Option<(usize, Amounts)>,
    /// What may be wrong with totals or data. No number of skipped lines keeps these from being shown.
    doubts: Vec<String>,
}

impl Table<'_> {
    pub fn has(&self, role: Role) -> bool {
        self.layout.columns.contains_key(&role)
    }

    fn walk(
        &self,
        mut visit: impl FnMut(&Line) -> Result<ControlFlow<()>, String>,
    ) -> Result<(), ReadError> {
        self.grid.walk(self.start, self.layout.width, |line| {
            match Some(line.number) == self.header {
                true => Ok(ControlFlow::Continue(())),
                false => visit(line),
            }
        })
    }

    /// Hands `take` the first `most` rows of data. `in_use` are the currencies of a network that they are for.
    pub fn read(
        self,
        options: &Options,
        in_use: &BTreeSet<Currency>,
        most: usize,
        reader: &mut Reader,
        mut take: impl FnMut(&Entry, &mut Reader) -> Result<(), String>,
    ) -> Result<(), ReadError> {
        reader.notes.format = self.format;
        reader.notes.warnings.extend(self.layout.warnings.iter().take(MAX_WARNINGS).cloned());
        let survey = Survey::of(&self, most)?;
        let mut pass = Pass {
            grid: self.grid,
            layout: self.layout.clone(),
            span: survey.span,
            conventions: survey.conventions(&self.grid, options, in_use, &mut reader.notes)?,
            last_filled: self.start,
            sums: Sums::default(),
            total_above: None,
            doubts: Vec::new(),
        };
        self.walk(|line| {
            pass.see(line, reader, &mut take)?;
            Ok(if pass.sums.rows < most {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            })
        })?;
        if let Some((line, total)) = pass.total_above.take().filter(|_| pass.sums.rows < most) {
            pass.check_total(line, &total);
        }
        reader.notes.warnings.append(&mut pass.doubts);
        Ok(())
    }
}

impl Pass<'_> {
    fn entry<'a>(&'a self, line: &'a Line<'a>) -> Entry<'a> {
        Entry { grid: &self.grid, layout: &self.layout, line, conventions: &self.conventions }
    }

    fn position(&self, line: usize) -> Position {
        let is_below = self.span.is_some_and(|(_, last)| line > last);
        let has_header = self.layout.columns.values().any(|column| !column.title.is_empty());
        let is_above = !has_header && self.span.is_some_and(|(first, _)| line < first);
        Position {
            is_outside: is_above || is_below,
            is_below,
            follows_blank: line > self.last_filled + 1,
        }
    }

    fn see(
        &mut self,
        line: &Line,
        reader: &mut Reader,
        take: impl FnOnce(&Entry, &mut Reader) -> Result<(), String>,
    ) -> Result<(), String> {
        let kind = kind(&self.grid, &self.layout, line, self.position(line.number));
        if kind != Kind::Blank {
            self.last_filled = line.number;
        }
        let what = match kind {
            Kind::Blank => return Ok(()),
            Kind::Figures if self.is_sum(line) => self.see_total(line),
            Kind::Data | Kind::Figures => return self.see_data(line, reader, take),
            Kind::Total => self.see_total(line),
            Kind::Units => {
                let taken = self.layout.take_units(line);
                taken.map_err(|(role, fault)| self.entry(line).fault(role, &fault))?;
                "it has the units".into()
            }
            Kind::Header => "it repeats the header".into(),
            Kind::Fence => "it is a Markdown fence".into(),
            Kind::Note => format!("{} is taken for a note", quoted(&line.text())),
        };
        reader.notes.skip(|| line.number, &what);
        Ok(())
    }

    fn see_data(
        &mut self,
        line: &Line,
        reader: &mut Reader,
        take: impl FnOnce(&Entry, &mut Reader) -> Result<(), String>,
    ) -> Result<(), String> {
        if !fits(&self.grid, &self.layout, line) {
            return Err(self.misfit(line));
        }
        let entry = self.entry(line);
        take(&entry, reader)?;
        let currency = entry.currency()?;
        let mut names = self.layout.shape.parties.iter().map(|role| self.layout.text(line, *role));
        let is_last = self.span.is_some_and(|(_, last)| last == line.number);
        if is_last && self.sums.rows > 1 && names.any(says_total) && self.is_sum(line) {
            let doubt = "looks like a total, but has two names, and so is read as data";
            self.doubt(format!("line {} {doubt}", line.number));
        }
        if let Some(doubt) = doubt_on(&self.grid, &self.layout, line) {
            self.doubt(format!("line {} {doubt}", line.number));
        }
        let amounts = self.amounts(line);
        self.sums.add(&amounts, currency);
        Ok(())
    }

    fn misfit(&self, line: &Line) -> String {
        let remedy = match self.grid {
            Grid::Text(_, Separator::Byte(_)) if line.cells.len() < self.layout.width => {
                "give it all of them, even empty ones".into()
            }
            Grid::Text(_, Separator::Byte(delimiter)) => {
                format!("a cell with {:?} in it needs quotes", char::from(delimiter))
            }
            _ => "a cell that is empty, or has a space in it, needs quotes".into(),
        };
        format!(
            "the row has {} cells, and the table {}: {}; {remedy}",
            line.cells.len(),
            self.layout.width,
            quoted(&line.text())
        )
    }

    /// Those that can be read, also in bold type. They count as no value of the file's.
    fn amounts(&self, line: &Line) -> Amounts {
        let uncounted = &mut Reader::new(&Options::default());
        let entry = self.entry(line);
        let amount = |role: &Role| Some((*role, entry.amount(*role, uncounted).ok()??));
        self.layout.shape.amounts.iter().filter_map(amount).collect()
    }

    fn is_sum(&self, line: &Line) -> bool {
        let amounts = self.amounts(line);
        self.sums.rows > 0 && !amounts.is_empty() && self.sums.difference(&amounts).is_none()
    }

    /// Returns why the line is skipped.
    fn see_total(&mut self, line: &Line) -> String {
        let total = self.amounts(line);
        let verdict = if total.is_empty() {
            ", with no amount to check"
        } else if self.sums.rows == 0 {
            self.total_above = Some((line.number, total));
            ""
        } else if self.check_total(line.number, &total) {
            ", and the rows add up to it"
        } else {
            ""
        };
        self.sums.end_group();
        format!("it is a total{verdict}")
    }

    /// Returns whether it is right.
    fn check_total(&mut self, line: usize, total: &Amounts) -> bool {
        let Some(difference) = self.sums.difference(total) else { return true };
        self.doubt(format!("line {line}: {difference}"));
        false
    }

    fn doubt(&mut self, warning: String) {
        if self.doubts.len() < MAX_WARNINGS {
            self.doubts.push(warning);
        }
    }
}
