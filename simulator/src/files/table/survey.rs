//! A first pass over a table, for what only the whole of it tells.

use super::{
    Currencies, Table,
    entry::{Conventions, signs},
    grid::{Content, Grid, Line, Separator},
    kinds::{Kind, Position, has_data, kind},
    layout::Layout,
    marks::Clues,
    roles::Role,
};
use crate::files::{Notes, Options, ReadError};
use ballast_primitives::Currency;
use ballast_text::{Figure, fold_number};
use std::{
    collections::{BTreeSet, HashSet},
    ops::ControlFlow,
};

#[derive(Default)]
pub(super) struct Survey {
    /// The first line and the last with two names and an amount.
    pub span: Option<(usize, usize)>,
    clues: Clues,
    /// The spellings in the currency's column, in their order.
    codes: Vec<String>,
    seen: HashSet<String>,
    /// Of the rows with no currency in its column: the signs that each has, and the first that has none.
    signs: BTreeSet<Vec<String>>,
    first_bare: Option<usize>,
    /// The first rate such as `0.075`, and whether any shows that rates are in percent.
    first_fraction: Option<usize>,
    has_percent: bool,
}

impl Survey {
    /// Of the first `most` rows.
    pub fn of(table: &Table, most: usize) -> Result<Self, ReadError> {
        let mut survey = Self::default();
        let mut layout = table.layout.clone();
        let mut rows = 0;
        table.walk(|line| {
            match kind(&table.grid, &layout, line, Position::default()) {
                // What is wrong with them is said when the table is read.
                Kind::Units => _ = layout.take_units(line),
                Kind::Data if has_data(&layout, line) => {
                    survey.see(&layout, line);
                    rows += 1;
                }
                _ => {}
            }
            Ok(if rows < most { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })?;
        Ok(survey)
    }

    fn see(&mut self, layout: &Layout, line: &Line) {
        self.span = Some((self.span.map_or(line.number, |(first, _)| first), line.number));
        for role in layout.measured() {
            let Some(cell) = layout.cell(line, role) else { continue };
            let text = fold_number(&cell.text);
            let Some(figure) = Figure::of(&text) else { continue };
            if cell.content == Content::Text {
                self.clues.see(line.number, figure.digits);
            }
            if role == Role::Rate {
                self.see_rate(line.number, figure, &layout.columns[&role].unit);
            }
        }
        match layout.currency_code(line) {
            "" => match signs(layout, line) {
                signs if signs.is_empty() => _ = self.first_bare.get_or_insert(line.number),
                signs => _ = self.signs.insert(signs.into_iter().map(|(_, sign)| sign).collect()),
            },
            code if self.seen.contains(code) => {}
            code => {
                self.seen.insert(code.into());
                self.codes.push(code.into());
            }
        }
    }

    fn see_rate(&mut self, line: usize, rate: Figure, unit: &str) {
        let significant = rate.digits.trim_start_matches('0');
        if !unit.is_empty()
            || rate.units().next().is_some()
            || significant.starts_with(char::is_numeric)
        {
            self.has_percent = true;
        } else if significant.contains(|c| ('1'..='9').contains(&c)) {
            self.first_fraction.get_or_insert(line);
        }
    }

    /// `in_use` are the currencies of a network that the table is for.
    pub fn conventions(
        self,
        grid: &Grid,
        options: &Options,
        in_use: &BTreeSet<Currency>,
        notes: &mut Notes,
    ) -> Result<Conventions, ReadError> {
        let currencies = Currencies::new(&self.codes, in_use, options.ignore_case);
        notes.warnings.extend(currencies.warnings());
        let currency = options.currency.unwrap_or_else(|| self.usual_currency(&currencies, notes));
        if let Some(line) = self.first_fraction.filter(|_| !self.has_percent) {
            notes.warnings.push(format!(
                "line {line}: every rate is below 1, and is read as percent; if 0.05 means 5%, write 5%"
            ));
        }
        let delimiter = match grid {
            Grid::Text(_, Separator::Byte(delimiter)) => Some(*delimiter),
            Grid::Text(_, Separator::Gaps | Separator::Spaces) => Some(b' '),
            Grid::Sheet(_) => None,
        };
        let mark = options.decimal.map_or_else(|| self.clues.mark(delimiter, notes), Ok)?;
        Ok(Conventions { mark, currencies, currency })
    }

    /// For rows that name none: the only one that other rows have a sign of, or else USD.
    fn usual_currency(&self, currencies: &Currencies, notes: &mut Notes) -> Currency {
        let meant = |signs: &Vec<String>| {
            currencies.by_signs(&Vec::from_iter(signs.iter().map(String::as_str)), Currency::USD)
        };
        let signed: BTreeSet<_> = self.signs.iter().filter_map(meant).collect();
        let usual = signed.first().copied().filter(|_| signed.len() == 1).unwrap_or(Currency::USD);
        let coded = self.codes.iter().filter_map(|code| currencies.read(code).ok());
        let has_other = coded.chain(signed).any(|currency| currency != Currency::USD);
        if let Some(line) = self.first_bare.filter(|_| has_other) {
            notes.warnings.push(format!(
                "line {line} names no currency, and such rows are read as {usual}; --currency sets another"
            ));
        }
        usual
    }
}
