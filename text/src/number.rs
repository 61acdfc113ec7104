//! Numbers with a decimal point or comma, and grouped digits.

use crate::fold_number;
use ballast_primitives::{Amount, MoneyError, Rate};
use std::{fmt::Display, str::FromStr};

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

impl Mark {
    /// `cell` with a decimal point and no groups, unless it does not fit this mark.
    pub fn plain(self, cell: &str) -> Option<String> {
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

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NumberError {
    #[error("this can be {thousands} or {decimals}; type the one that you mean")]
    Ambiguous { thousands: String, decimals: String },
    #[error(transparent)]
    Invalid(#[from] MoneyError),
}

pub fn amount(typed: &str) -> Result<Amount, NumberError> {
    read(&fold_number(typed))
}

/// In percent, with or without the sign.
pub fn rate(typed: &str) -> Result<Rate, NumberError> {
    let typed = fold_number(typed);
    read(typed.strip_suffix('%').unwrap_or(&typed))
}

/// A lone point marks decimals, as it does in all that Ballast prints. A lone comma may be either.
fn read<T>(typed: &str) -> Result<T, NumberError>
where
    T: FromStr<Err = MoneyError> + Display + PartialEq,
{
    let typed = typed.trim();
    let with = |mark: Mark| mark.plain(typed).map(|plain| plain.parse::<T>());
    match (with(Mark::Point), with(Mark::Comma)) {
        (Some(with_point), _) if !typed.contains(',') => Ok(with_point?),
        (Some(Ok(thousands)), Some(Ok(decimals))) if thousands != decimals => {
            let thousands = thousands.to_string();
            Err(NumberError::Ambiguous { thousands, decimals: decimals.to_string() })
        }
        (Some(Ok(only)), _) | (_, Some(Ok(only))) => Ok(only),
        (Some(Err(error)), _) | (_, Some(Err(error))) => Err(error.into()),
        (None, None) => Err(MoneyError::NotANumber.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_amount_is_read_in_any_spelling_that_has_one_meaning() {
        let cases = [
            (" 12,5 ", "12.5"),
            ("0,125", "0.125"),
            ("1,234.5", "1234.5"),
            ("1.234,5", "1234.5"),
            ("1 234", "1234"),
            ("1\u{202f}234,50", "1234.5"),
            ("1'000'000", "1000000"),
            ("1,234,567", "1234567"),
            ("1.234.567", "1234567"),
            ("1,00,000", "100000"),
            ("1.234", "1.234"),
            ("1e3", "1000"),
            ("\u{200e}１２．５", "12.5"),
        ];
        for (typed, meant) in cases {
            assert_eq!(amount(typed).unwrap().to_string(), meant, "{typed}");
        }
    }

    #[test]
    fn an_amount_with_two_meanings_is_refused_with_both() {
        let error = amount("1,250").unwrap_err().to_string();
        assert_eq!(error, "this can be 1250 or 1.25; type the one that you mean");
    }

    #[test]
    fn what_is_no_amount_is_refused_with_its_cause() {
        let cases = [
            ("", MoneyError::NotANumber),
            ("1 2", MoneyError::NotANumber),
            ("5²", MoneyError::NotANumber),
            ("1,2,3", MoneyError::NotANumber),
            ("12 BAL", MoneyError::NotANumber),
            ("-1,5", MoneyError::Negative),
            ("0,0000000000001", MoneyError::TooPrecise(12)),
        ];
        for (typed, cause) in cases {
            assert_eq!(amount(typed), Err(cause.into()), "{typed}");
        }
    }

    #[test]
    fn a_rate_has_no_thousands() {
        for typed in ["4,5", "4.5%", "4,5 %", "4,500"] {
            assert_eq!(rate(typed), Ok(Rate::capped(450)), "{typed}");
        }
        assert_eq!(rate("4.125"), Err(MoneyError::TooPrecise(2).into()));
    }
}
