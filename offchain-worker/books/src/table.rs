//! Rows as CSV.

use crate::row::{Book, Row};
use ballast_primitives::AccountId;
use ballast_text::{as_cell, plain, time};

/// The first ten are those of release 1.
pub const COLUMNS: [&str; 15] = [
    "time",
    "link",
    "borrower",
    "lender",
    "change",
    "detail",
    "owed",
    "limit",
    "rate",
    "currency",
    "book",
    "amount",
    "with",
    "memo",
    "reference",
];

fn or_empty(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// The lines for the `rows` of `me`, with no header. No text in them can pass for a formula.
pub fn write_csv<'a>(
    me: &AccountId,
    rows: impl IntoIterator<Item = &'a Row>,
    name: impl Fn(&AccountId) -> String,
) -> csv::Result<String> {
    // Where a comma marks decimals, a spreadsheet parts cells at semicolons.
    let text = |text: &str| plain(text).split(';').map(as_cell).collect::<Vec<_>>().join(";");
    let party = |account: Option<&AccountId>| or_empty(account.map(|it| text(&name(it))));
    let mut csv = csv::Writer::from_writer(Vec::new());
    for row in rows {
        let with = row.with.as_ref();
        let (borrower, lender) = match row.book {
            Book::Lent => (with, Some(me)),
            Book::Borrowed => (Some(me), with),
            Book::Tokens | Book::Held => (None, None),
        };
        csv.write_record([
            time(row.time_ms),
            or_empty(row.link),
            party(borrower),
            party(lender),
            row.change.to_string(),
            text(&row.detail),
            or_empty(row.terms.map(|terms| terms.owed)),
            or_empty(row.terms.map(|terms| terms.limit)),
            or_empty(row.terms.map(|terms| terms.rate)),
            text(&row.currency.to_string()),
            row.book.to_string(),
            row.amount.to_string(),
            party(with),
            text(&row.memo),
            or_empty(row.reference),
        ])?;
    }
    let bytes = csv.into_inner().map_err(|error| error.into_error())?;
    Ok(String::from_utf8_lossy(&bytes).into())
}

#[test]
fn an_amount_stays_a_number_and_all_else_stays_text() {
    use crate::row::Kind;
    let me = AccountId::new([1; 32]);
    let currency = "@x".parse().unwrap();
    let row = Row {
        with: Some(me.clone()),
        memo: "=1+1;=2,\n\"".into(),
        ..Row::new(0, Kind::Paid, Book::Lent, currency, "-2.5".parse().unwrap())
    };
    assert_eq!(
        write_csv(&me, [&row], |_| "+Bob".into()).unwrap(),
        "1970-01-01T00:00:00Z,,'+Bob,'+Bob,paid,,,,,'@x,lent,-2.5,'+Bob,\"'=1+1;'=2,\\n\"\"\",\n"
    );
}
