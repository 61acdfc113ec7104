//! A network as a table: `borrower,lender,limit,owed,rate,currency`.

use super::{
    Options, ReadError, Reader, codes, names,
    table::{Currencies, Entry, Role, Shape, Table, says_none},
};
use crate::{Account, Network, Restriction, Row};
use ballast_primitives::{Amount, Currency, MoneyError};
use ballast_text::{as_cell, fold_case};
use std::collections::{BTreeMap, BTreeSet};

pub(super) const SHAPE: Shape = Shape {
    parties: [Role::Borrower, Role::Lender],
    amounts: &[Role::Limit, Role::Owed],
    others: &[Role::Rate, Role::Currency, Role::NoRippleBy, Role::FrozenBy],
    needs: "borrower, lender and limit or owed",
    example: "borrower=1,lender=2,owed=3",
};

/// How a cell says which of the borrower and the lender have set something.
const SIDES: [(&str, [bool; 2]); 4] = [
    ("", [false, false]),
    ("borrower", [true, false]),
    ("lender", [false, true]),
    ("both", [true, true]),
];

pub(super) fn read(table: Table, options: &Options, reader: &mut Reader) -> Result<(), ReadError> {
    if !table.has(Role::Limit) {
        reader.notes.warnings.push("there is no limit column, so each limit is the debt".into());
    }
    table.read(options, &BTreeSet::new(), usize::MAX, reader, add_link)?;
    let currencies: Vec<_> = reader.network.currencies().iter().map(Currency::to_string).collect();
    // Only people type, and the other formats come from programs.
    for typed in [reader.network.names(), &currencies] {
        reader.notes.warnings.extend(names::doubts(typed));
    }
    Ok(())
}

fn add_link(entry: &Entry, reader: &mut Reader) -> Result<(), String> {
    let [borrower, lender] = entry.names()?;
    let (borrower, lender) = reader.parties(borrower, lender)?;
    let owed = entry.amount(Role::Owed, reader)?;
    let limit = match entry.amount(Role::Limit, reader)? {
        Some(limit) => limit,
        None if entry.has(Role::Limit) => {
            return Err(
                entry.missing(Role::Limit) + "; to take the debts, use --columns limit=none"
            );
        }
        None => owed.ok_or_else(|| entry.missing(Role::Owed))?,
    };
    let owed = Amount::from_units(owed.unwrap_or_default()).ok_or_else(|| {
        format!("the debt is {} ({})", MoneyError::AmountTooLarge, entry.place(Role::Owed))
    })?;
    let (rate, currency) = (entry.rate(reader)?, entry.currency()?);
    let limit = reader.limit(limit);
    reader.network.rows.push(Row { borrower, lender, currency, limit, owed, rate });

    let (no_ripple, frozen) = (sides(entry, Role::NoRippleBy)?, sides(entry, Role::FrozenBy)?);
    for (side, (by, other)) in [(borrower, lender), (lender, borrower)].into_iter().enumerate() {
        let restriction = Restriction { no_ripple: no_ripple[side], frozen: frozen[side] };
        reader.network.restrict(by, other, currency, restriction);
    }
    Ok(())
}

fn sides(entry: &Entry, role: Role) -> Result<[bool; 2], String> {
    let typed = fold_case(entry.text(role)?);
    let known = SIDES.iter().find(|(word, _)| *word == typed);
    known
        .map(|(_, sides)| *sides)
        .ok_or_else(|| entry.fault(role, "is not borrower, lender or both"))
}

/// The cell for each currency: its code, or its hex where the code would be read as another's.
fn currency_cells(network: &Network) -> BTreeMap<Currency, String> {
    let all = network.currencies();
    let typed: Vec<_> = all.iter().map(Currency::to_string).collect();
    let currencies = Currencies::new(&typed, &BTreeSet::new(), false);
    let cell = |(currency, code): (Currency, &String)| match currencies.read(code) {
        Ok(read) if read == currency && !says_none(code) => (currency, as_cell(code)),
        _ => (currency, codes::in_hex(currency)),
    };
    all.into_iter().zip(&typed).map(cell).collect()
}

fn restriction_cells(network: &Network, row: &Row) -> [String; 2] {
    let set_by = |by: Account, other| network.restriction(by, other, row.currency);
    let set = [set_by(row.borrower, row.lender), set_by(row.lender, row.borrower)];
    [set.map(|it| it.no_ripple), set.map(|it| it.frozen)].map(|sides| {
        let word = SIDES.iter().find(|(_, known)| *known == sides).map(|(word, _)| *word);
        word.unwrap_or_default().into()
    })
}

/// It has the last two columns only if some link is restricted.
pub fn write_csv(network: &Network, to: impl std::io::Write) -> csv::Result<()> {
    let width = if network.restrictions().next().is_some() { 8 } else { 6 };
    let currencies = currency_cells(network);
    let mut writer = csv::Writer::from_writer(to);
    writer.write_record(SHAPE.roles().map(Role::name).take(width))?;
    for row in &network.rows {
        let [borrower, lender] = [row.borrower, row.lender].map(|it| as_cell(network.name(it)));
        let [no_ripple_by, frozen_by] = restriction_cells(network, row);
        let cells = [
            borrower,
            lender,
            row.limit.to_string(),
            row.owed.to_string(),
            row.rate.map(|rate| rate.to_string()).unwrap_or_default(),
            currencies[&row.currency].clone(),
            no_ripple_by,
            frozen_by,
        ];
        writer.write_record(&cells[..width])?;
    }
    Ok(writer.flush()?)
}
