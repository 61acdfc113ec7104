//! Payments: a table with `payer,payee,amount,currency`, or SpeedyMurmurs' rows of `amount payer payee`.

use super::{
    Notes, Options, ReadError, Reader, at, currency,
    header::{Header, find_header},
    numbers::{Clues, read_number},
    quoted, text,
};
use crate::{Account, Network};
use ballast_primitives::{Amount, Currency, MoneyError};
use ballast_text::from_cell;
use std::io::Read;

const COLUMNS: [&str; 4] = ["payer", "payee", "amount", "currency"];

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

struct List<'a> {
    network: &'a Network,
    /// For its rules on numbers, its notes and its currency.
    reader: Reader,
    payments: Payments,
}

/// Reads the first `most` rows, with the accounts of `network`.
pub fn read_payments(
    input: impl Read,
    network: &Network,
    options: &Options,
    most: usize,
) -> Result<Payments, ReadError> {
    let reader = Reader::new(options);
    let mut list = List { network, reader, payments: Payments::default() };
    let text = text::load(input, options.encoding.as_deref(), &mut list.reader.notes)?;
    match find_header(&text, &COLUMNS[..3]) {
        Some(header) => list.read_table(&text, &header, options, most)?,
        None => list.read_lines(&text, most)?,
    }
    if list.reader.notes.rows == 0 {
        return Err(String::from("the file has no payments").into());
    }
    Ok(Payments { notes: list.reader.notes, ..list.payments })
}

impl List<'_> {
    fn read_table(
        &mut self,
        text: &str,
        header: &Header,
        options: &Options,
        most: usize,
    ) -> Result<(), ReadError> {
        let notes = &mut self.reader.notes;
        notes.format = if header.delimiter == b'\t' { "TSV" } else { "CSV" };
        let columns = header.columns(COLUMNS, &mut notes.warnings)?;
        let mut clues = Clues::default();
        header.rows(text, columns, most, |line, [_, _, amount, _]| {
            clues.see(line, amount);
            Ok(())
        })?;
        let mark = options.decimal.map_or_else(|| clues.mark(header.delimiter, notes), Ok)?;
        header.rows(text, columns, most, |_, [payer, payee, amount, code]| {
            let currency =
                if code.is_empty() { self.reader.currency } else { currency(from_cell(code))? };
            self.add(
                [from_cell(payer), from_cell(payee)],
                &read_number(mark, "amount", amount)?,
                currency,
            )
        })
    }

    fn read_lines(&mut self, text: &str, most: usize) -> Result<(), ReadError> {
        self.reader.notes.format = "SpeedyMurmurs";
        let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty());
        for (line, row) in lines.take(most) {
            let [amount, payer, payee] = row.split_whitespace().take(4).collect::<Vec<_>>()[..]
            else {
                return Err(at(line)(
                    "expected a header with the columns payer, payee and amount, or three fields: amount payer payee".into(),
                ));
            };
            self.add([payer, payee], amount, self.reader.currency).map_err(at(line))?;
        }
        Ok(())
    }

    fn add(
        &mut self,
        [payer, payee]: [&str; 2],
        amount: &str,
        currency: Currency,
    ) -> Result<(), String> {
        let units = self.reader.unsigned("amount", amount, Amount::DECIMALS)?;
        let too_large = || format!("amount {} is {}", quoted(amount), MoneyError::AmountTooLarge);
        let amount = Amount::from_units(units).ok_or_else(too_large)?;
        let find = |name| {
            self.network
                .find(name)
                .map_err(|_| format!("the network has no account named {}", quoted(name)))
        };
        let row = PaymentRow { payer: find(payer)?, payee: find(payee)?, amount, currency };
        self.reader.notes.rows += 1;
        if amount.is_zero() {
            self.payments.zero += 1;
        } else if row.payer == row.payee {
            self.payments.to_self += 1;
        } else {
            self.payments.rows.push(row);
        }
        Ok(())
    }
}
