//! The values in one row of data. Each error names its cell, and what settles it.

use super::{
    Currencies,
    grid::{Content, Grid, Line, is_dash, says_none},
    layout::Layout,
    roles::Role,
};
use crate::files::{
    Reader,
    names::SPREADSHEET_ERRORS,
    quoted,
    reader::{check_name, not_a_number},
};
use ballast_primitives::{Amount, Currency, MoneyError, Rate};
use ballast_text::{Figure, Mark, fold_number, from_cell, is_sign, is_sign_of};

const IS_ERROR: &str = "is an error of the spreadsheet's";

/// How a whole table is read.
pub(super) struct Conventions {
    pub mark: Mark,
    pub currencies: Currencies,
    /// For rows that name none.
    pub currency: Currency,
}

pub(in crate::files) struct Entry<'a> {
    pub(super) grid: &'a Grid<'a>,
    pub(super) layout: &'a Layout,
    pub(super) line: &'a Line<'a>,
    pub(super) conventions: &'a Conventions,
}

/// What stands beside each amount of a row, or over its column.
pub(super) fn signs(layout: &Layout, line: &Line) -> Vec<(Role, String)> {
    let mut signs = Vec::new();
    for (role, column) in layout.columns.iter().filter(|(role, _)| role.is_amount()) {
        let text = fold_number(layout.text(line, *role));
        let beside = Figure::of(&text).into_iter().flat_map(|figure| figure.units());
        let over = Some(&*column.unit).filter(|unit| !unit.is_empty());
        signs.extend(beside.chain(over).map(|sign| (*role, sign.to_owned())));
    }
    signs
}

impl Entry<'_> {
    pub fn has(&self, role: Role) -> bool {
        self.layout.columns.contains_key(&role)
    }

    pub fn place(&self, role: Role) -> String {
        let column = self.layout.columns.get(&role).map_or(0, |column| column.place);
        self.grid.place(self.line.number, column)
    }

    /// Any remedy in `fault` comes after a semicolon.
    pub fn fault(&self, role: Role, fault: &str) -> String {
        let (fault, remedy) = fault.split_at(fault.find(';').unwrap_or(fault.len()));
        let text = quoted(self.layout.text(self.line, role));
        format!("{} {text} {fault} ({}){remedy}", role.name(), self.place(role))
    }

    pub fn missing(&self, role: Role) -> String {
        let what = if role == Role::Owed { "debt" } else { role.name() };
        format!("the {what} is missing ({})", self.place(role))
    }

    /// Empty where there is no such column.
    pub fn text(&self, role: Role) -> Result<&str, String> {
        let Some(cell) = self.layout.cell(self.line, role).filter(|cell| !cell.is_empty()) else {
            return Ok("");
        };
        let fault = match cell.content {
            Content::Date => {
                "is formatted as a date or a time; type it again as a number or as text"
            }
            Content::Error => IS_ERROR,
            _ if role.is_amount() && SPREADSHEET_ERRORS.contains(&&*cell.text) => IS_ERROR,
            Content::Unsaved => {
                "is a formula with no saved result; open the workbook in a spreadsheet, and save it"
            }
            _ if cell.is_merged && role.is_amount() => {
                "is merged over several rows; give each its own"
            }
            Content::Text | Content::Number => return Ok(&cell.text),
        };
        Err(self.fault(role, fault))
    }

    fn name(&self, role: Role) -> Result<&str, String> {
        let text = self.text(role)?;
        if text.is_empty() || is_dash(text) {
            return Err(self.missing(role));
        }
        let name = from_cell(text);
        check_name(name).map(|()| name).map_err(|fault| self.fault(role, &fault))
    }

    pub fn names(&self) -> Result<[&str; 2], String> {
        let [first, second] = self.layout.shape.parties;
        Ok([self.name(first)?, self.name(second)?])
    }

    fn unreadable(&self, role: Role) -> String {
        let remedy = "correct it, or name another column with --columns";
        self.fault(role, &format!("{}; {remedy}", not_a_number()))
    }

    /// In units of `10^-decimals`.
    fn number(
        &self,
        role: Role,
        figure: Figure,
        decimals: u8,
        reader: &mut Reader,
    ) -> Result<u128, String> {
        let is_number =
            self.layout.cell(self.line, role).is_some_and(|it| it.content == Content::Number);
        let (mark, name, other, other_name) = match self.conventions.mark {
            Mark::Comma if !is_number => (Mark::Comma, "comma", Mark::Point, "point"),
            _ => (Mark::Point, "point", Mark::Comma, "comma"),
        };
        let Some(plain) = mark.plain(figure.digits) else {
            let fault =
                format!("is not a number with a decimal {name}; see --decimal {other_name}");
            let fits_other = other.plain(figure.digits).is_some();
            return Err(if fits_other { self.fault(role, &fault) } else { self.unreadable(role) });
        };
        let number = reader.scaled(&plain, decimals).ok_or_else(|| self.unreadable(role))?;
        if figure.is_negative && number.units > 0 {
            let remedy =
                if role == Role::Rate { "" } else { "; if it goes the other way, swap the names" };
            return Err(self.fault(role, &format!("{}{remedy}", MoneyError::Negative)));
        }
        Ok(number.units)
    }

    /// Its sign is left to [`Self::currency`].
    pub fn amount(&self, role: Role, reader: &mut Reader) -> Result<Option<u128>, String> {
        let text = fold_number(self.text(role)?);
        if text.is_empty() {
            return Ok(None);
        }
        let figure = Figure::of(&text).ok_or_else(|| self.unreadable(role))?;
        self.number(role, figure, Amount::DECIMALS, reader).map(Some)
    }

    pub fn rate(&self, reader: &mut Reader) -> Result<Option<Rate>, String> {
        let text = fold_number(self.text(Role::Rate)?);
        if text.is_empty() || says_none(&text) {
            return Ok(None);
        }
        let figure = Figure::of(&text).ok_or_else(|| self.unreadable(Role::Rate))?;
        if !figure.units().all(|unit| Role::Rate.takes_unit(unit)) {
            return Err(self.fault(Role::Rate, "is not in percent a year; convert it"));
        }
        let bps = self.number(Role::Rate, figure, 2, reader)?;
        let rate = u16::try_from(bps).ok().and_then(Rate::from_bps).ok_or_else(|| {
            let remedy = "if the column has no rates, use --columns rate=none";
            self.fault(Role::Rate, &format!("is too high: {}; {remedy}", MoneyError::RateTooHigh))
        });
        rate.map(Some)
    }

    /// That of its cell, or else of the signs at its amounts. All of those must fit it.
    pub fn currency(&self) -> Result<Currency, String> {
        let Conventions { currencies, currency: usual, .. } = self.conventions;
        let signs = signs(self.layout, self.line);
        let texts: Vec<_> = signs.iter().map(|(_, sign)| sign.as_str()).collect();
        let named = match self.text(Role::Currency).map(|_| self.layout.currency_code(self.line))? {
            "" => currencies
                .by_signs(&texts, *usual)
                .or_else(|| currencies.by_signs(&texts[..1], *usual)),
            code => Some(currencies.read(code).map_err(|error| {
                self.fault(Role::Currency, &format!("cannot be read: {error}"))
            })?),
        };
        let currency = named.unwrap_or(*usual);
        let Some((role, sign)) = signs.iter().find(|(_, sign)| !is_sign_of(sign, currency)) else {
            return Ok(currency);
        };
        let fault = match (is_sign(sign), named, quoted(sign)) {
            (true, Some(_), sign) => {
                format!("is in {sign}, but its row is in {currency}; correct one")
            }
            (true, None, sign) => {
                format!("is in {sign}, as several currencies are; say which with --currency")
            }
            (false, Some(_), sign) => {
                format!(
                    "has {sign} beside it, which is no sign of {currency}; write the number out"
                )
            }
            (false, None, sign) => format!(
                "has {sign} beside it; write the number out, or if that is its currency, name it with --currency"
            ),
        };
        Err(self.fault(*role, &fault))
    }
}
