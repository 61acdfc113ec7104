//! Payments: a table with `payer,payee,amount,currency`, or SpeedyMurmurs' rows of `amount payer payee`.

use super::{
    MAX_WARNINGS, Notes, Options, ReadError, Reader,
    source::{self, Source},
    table::{Entry, Role, Search, Shape, Table},
};
use crate::{Account, Network};
use ballast_primitives::{Amount, Currency, MoneyError};
use std::{collections::BTreeSet, io::Read};

const SHAPE: Shape = Shape {
    parties: [Role::Payer, Role::Payee],
    amounts: &[Role::Amount],
    others: &[Role::Currency],
    needs: "payer, payee and amount",
    example: "payer=1,payee=2,amount=3",
};

const SPEEDY_MURMURS: [Role; 3] = [Role::Amount, Role::Payer, Role::Payee];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PaymentRow {
    pub payer: Account,
    pub payee: Account,
    pub amount: Amount,
    pub currency: Currency,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Payments {
    pub rows: Vec<PaymentRow>,
    /// The rows that are skipped, because their amount rounds to zero.
    pub zero: usize,
    /// Those that are skipped, because their payer is their payee.
    pub to_self: usize,
    pub notes: Notes,
}

/// Reads the first `most` rows, with the accounts and the currencies of `network`.
pub fn read_payments(
    input: impl Read,
    network: &Network,
    options: &Options,
    most: usize,
) -> Result<Payments, ReadError> {
    let mut reader = Reader::new(options);
    let source = source::load(input, options.encoding.as_deref(), &mut reader.notes)?;
    let in_use = network.currencies();
    let mut payments = Payments::default();
    if let Some(table) = find_table(&source, options)? {
        table.read(options, &in_use, most, &mut reader, |entry, reader| {
            payments.add(entry, network, reader)
        })?;
    }
    if reader.notes.rows == 0 {
        return Err(String::from("the file has no payments").into());
    }
    let currencies: BTreeSet<_> = payments.rows.iter().map(|row| row.currency).collect();
    for currency in currencies.difference(&in_use).take(MAX_WARNINGS) {
        let warning = format!("the network has no link in {currency}, so those payments fail");
        reader.notes.warnings.push(warning);
    }
    Ok(Payments { notes: reader.notes.finish(), ..payments })
}

/// None in an empty file.
fn find_table<'a>(source: &'a Source, options: &Options) -> Result<Option<Table<'a>>, ReadError> {
    let search = Search::new(&SHAPE, options);
    match source {
        Source::Workbook(book) => {
            // The sheet that is named may be the network's.
            let named = options.sheet.as_deref().filter(|name| search.is_in_sheet(book, name));
            search.in_workbook(book, named).map(Some)
        }
        Source::Text(text) if text.trim().is_empty() => Ok(None),
        Source::Text(text) => {
            let table = search.in_text(text)?;
            let table = table.or_else(|| search.in_words(text, &SPEEDY_MURMURS, "SpeedyMurmurs"));
            table.map(Some).ok_or_else(|| search.failure_in(text))
        }
    }
}

fn account(entry: &Entry, role: Role, name: &str, network: &Network) -> Result<Account, String> {
    network.find(name).map_err(|error| {
        let other_case = network.names().iter().any(|it| it.to_lowercase() == name.to_lowercase());
        let remedy = if other_case { " With --ignore-case that is the same." } else { "" };
        format!("{error} ({}){remedy}", entry.place(role))
    })
}

impl Payments {
    fn add(&mut self, entry: &Entry, network: &Network, reader: &mut Reader) -> Result<(), String> {
        let [payer, payee] = entry.names()?;
        let units = entry.amount(Role::Amount, reader)?;
        let amount = Amount::from_units(units.ok_or_else(|| entry.missing(Role::Amount))?);
        let too_large = || entry.fault(Role::Amount, &format!("is {}", MoneyError::AmountTooLarge));
        let row = PaymentRow {
            amount: amount.ok_or_else(too_large)?,
            payer: account(entry, Role::Payer, payer, network)?,
            payee: account(entry, Role::Payee, payee, network)?,
            currency: entry.currency()?,
        };
        reader.notes.rows += 1;
        if row.amount.is_zero() {
            self.zero += 1;
        } else if row.payer == row.payee {
            self.to_self += 1;
        } else {
            self.rows.push(row);
        }
        Ok(())
    }
}
