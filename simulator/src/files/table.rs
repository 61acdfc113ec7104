//! CSV and TSV: `borrower,lender,limit,owed,rate,currency`.

use super::{
    Mark, ReadError, Reader, currency, debt,
    header::Header,
    numbers::{Clues, read_number},
    quoted,
};
use crate::{Network, Row};
use ballast_primitives::{Amount, MoneyError, Rate};
use ballast_text::{as_cell, from_cell};

pub(super) const COLUMNS: [&str; 6] = ["borrower", "lender", "limit", "owed", "rate", "currency"];

pub(super) fn read(
    text: &str,
    header: Header,
    mark: Option<Mark>,
    reader: &mut Reader,
) -> Result<(), ReadError> {
    reader.notes.format = if header.delimiter == b'\t' { "TSV" } else { "CSV" };
    let (columns, mut clues) =
        (header.columns(COLUMNS, &mut reader.notes.warnings)?, Clues::default());
    header.rows(text, columns, usize::MAX, |line, [_, _, limit, owed, rate, _]| {
        for cell in [limit, owed, without_percent(rate)] {
            clues.see(line, cell);
        }
        Ok(())
    })?;
    let mark = mark.map_or_else(|| clues.mark(header.delimiter, &mut reader.notes), Ok)?;

    header.rows(text, columns, usize::MAX, |_, [borrower, lender, limit, owed, rate, code]| {
        let rate = without_percent(rate);
        let (borrower, lender) = reader.parties(from_cell(borrower), from_cell(lender))?;
        let mut number = |what: &str, cell: &str, decimals| {
            let plain = read_number(mark, what, cell)?;
            (!cell.is_empty()).then(|| reader.unsigned(what, &plain, decimals)).transpose()
        };
        let limit = number("limit", limit, Amount::DECIMALS)?.ok_or("the limit is missing")?;
        let owed = debt(number("owed", owed, Amount::DECIMALS)?.unwrap_or_default())?;
        let bps = |bps| {
            u16::try_from(bps).ok().and_then(Rate::from_bps).ok_or(format!(
                "rate {}: {}",
                quoted(rate),
                MoneyError::RateTooHigh
            ))
        };
        let rate = number("rate", rate, 2)?.map(bps).transpose()?;
        let currency = if code.is_empty() { reader.currency } else { currency(from_cell(code))? };
        let limit = reader.limit(limit);
        reader.network.rows.push(Row { borrower, lender, currency, limit, owed, rate });
        Ok(())
    })
}

fn without_percent(rate: &str) -> &str {
    rate.strip_suffix('%').unwrap_or(rate).trim_end()
}

pub fn write_csv(network: &Network, to: impl std::io::Write) -> csv::Result<()> {
    let mut writer = csv::Writer::from_writer(to);
    writer.write_record(COLUMNS)?;
    for Row { borrower, lender, currency, limit, owed, rate } in &network.rows {
        let [borrower, lender] = [borrower, lender].map(|account| as_cell(network.name(*account)));
        let rate = rate.map(|rate| rate.to_string()).unwrap_or_default();
        writer.write_record([
            borrower,
            lender,
            limit.to_string(),
            owed.to_string(),
            rate,
            as_cell(&currency.to_string()),
        ])?;
    }
    Ok(writer.flush()?)
}
