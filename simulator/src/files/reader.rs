//! The rules on names and numbers that all formats share.

use super::{Notes, Options, quoted};
use crate::{Account, Network, Row};
use ballast_primitives::{
    Amount, Currency, MoneyError,
    decimal::{self, Scaled},
};
use ballast_text::fold;

const MAX_NAME_BYTES: usize = 256;

pub(super) struct Reader {
    pub network: Network,
    pub notes: Notes,
    /// For links that name none.
    pub currency: Currency,
}

/// What is wrong with a name, if anything is.
pub(super) fn check_name(name: &str) -> Result<(), String> {
    if name.len() > MAX_NAME_BYTES {
        return Err(format!("is longer than {MAX_NAME_BYTES} bytes"));
    }
    // Written out again, zeros would make the file look like UTF-16.
    if name.contains('\0') {
        return Err("has a zero byte; is --encoding right?".into());
    }
    if fold(name).is_empty() {
        return Err("is missing, and both parties are needed".into());
    }
    Ok(())
}

pub(super) fn not_a_number() -> String {
    let (length, exponent) = (decimal::MAX_LENGTH, decimal::MAX_EXPONENT);
    format!("is not a number of at most {length} characters with an exponent of at most {exponent}")
}

pub(super) fn debt(units: u128) -> Result<Amount, String> {
    Amount::from_units(units).ok_or_else(|| format!("the debt is {}", MoneyError::AmountTooLarge))
}

impl Reader {
    pub fn new(options: &Options) -> Self {
        let network =
            if options.ignore_case { Network::ignoring_case() } else { Network::default() };
        Self {
            network,
            notes: Notes::default(),
            currency: options.currency.unwrap_or(Currency::USD),
        }
    }

    /// Counts a row between these two.
    pub fn parties(&mut self, a: &str, b: &str) -> Result<(Account, Account), String> {
        for name in [a, b] {
            check_name(name).map_err(|fault| format!("the name {} {fault}", quoted(name)))?;
        }
        let parties = (self.network.add_account(a), self.network.add_account(b));
        if parties.0 == parties.1 {
            return Err(format!("{} has a link with itself", quoted(a)));
        }
        self.notes.rows += 1;
        Ok(parties)
    }

    /// Of text with a decimal point and no groups.
    pub fn scaled(&mut self, text: &str, decimals: u8) -> Option<Scaled> {
        let number = decimal::parse(text, decimals)?;
        self.notes.rounded += usize::from(number.rounded);
        Some(Scaled { negative: number.negative && number.units > 0, ..number })
    }

    pub fn signed(&mut self, what: &str, text: &str) -> Result<Scaled, String> {
        let number = self.scaled(text, Amount::DECIMALS);
        number.ok_or_else(|| format!("{what} {} {}", quoted(text), not_a_number()))
    }

    pub fn unsigned(&mut self, what: &str, text: &str) -> Result<u128, String> {
        let number = self.signed(what, text)?;
        if number.negative {
            return Err(format!("{what} {} {}", quoted(text), MoneyError::Negative));
        }
        Ok(number.units)
    }

    pub fn limit(&mut self, units: u128) -> Amount {
        self.notes.capped += usize::from(Amount::from_units(units).is_none());
        Amount::capped(units)
    }

    /// Up to two links from a balance that is positive where `a` owes `b`, and the limits on what
    /// `a` may owe and on what `b` may.
    pub fn add_pair(
        &mut self,
        (a, b): (Account, Account),
        currency: Currency,
        balance: Scaled,
        limits: [u128; 2],
    ) -> Result<(), String> {
        let (owed, known) = (debt(balance.units)?, self.network.rows.len());
        for ((borrower, lender, owes), limit) in
            [(a, b, !balance.negative), (b, a, balance.negative)].into_iter().zip(limits)
        {
            let row = Row {
                borrower,
                lender,
                currency,
                limit: self.limit(limit),
                owed: if owes { owed } else { Amount::ZERO },
                rate: None,
            };
            let exhausted = borrower == b && self.network.rows.len() == known;
            if !row.size().is_zero() || exhausted {
                self.network.rows.push(row);
            }
        }
        Ok(())
    }
}
