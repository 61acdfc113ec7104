//! The rows that are not data.

use super::*;

/// With `row` after the line numbered `line`.
fn with_row(line: usize, row: &str) -> String {
    let mut lines: Vec<_> = CLEAN.lines().collect();
    lines.insert(line, row);
    lines.join("\n")
}

#[test]
fn each_kind_is_skipped_with_a_warning() {
    let cases = [
        (3, "Total,,1235567.5,0.25,,", "it is a total, and the rows add up to it"),
        (3, ",GRAND TOTAL:,\"€1,235,567.50\",,,EUR", "it is a total, and the rows add up to it"),
        (3, ",,1235567.5,0.25,,", "it is a total, and the rows add up to it"),
        (2, "Subtotal,,1234567.5,0.25,,", "it is a total, and the rows add up to it"),
        (1, "Total,,1235567.5,0.25,,", "it is a total"),
        (1, ",,(EUR),(EUR),(% a year),", "it has the units"),
        (1, "name,name,€,€,%,", "it has the units"),
        (2, "Borrower,Lender,Limit,Owed,Rate,Currency", "it repeats the header"),
        (3, "Exported on 3 May 2026", "is taken for a note"),
        (3, "Source: our books, as of May, unaudited", "is taken for a note"),
        (3, "* rates may change,,,,,", "is taken for a note"),
        (2, "# the bank's own", "is taken for a note"),
        (0, "```csv", "it is a Markdown fence"),
        (3, "```", "it is a Markdown fence"),
    ];
    for (line, row, why) in cases {
        let warnings = assert_is_clean(with_row(line, row));
        assert_says(&warnings, &[&format!("line {} is skipped", line + 1), why]);
        assert!(!warnings.contains("differs"), "{warnings}");
    }
}

#[test]
fn a_total_that_differs_is_reported_with_both_sums() {
    for line in [1, 3] {
        let warnings = assert_is_clean(with_row(line, "Total,,1235567.5,9,,"));
        assert_says(
            warnings,
            &["the total differs: it has 9 for owed, and the rows add up to 0.25"],
        );
    }
}

#[test]
fn an_account_that_is_called_total_stays_an_account() {
    let (network, notes) = read(with_row(3, "Total,Bank,7,1,2,EUR\nAnn,Total,3,0,2,EUR")).unwrap();
    assert!(links_of(&network).ends_with("Total,Bank,7,1,2,EUR Ann,Total,3,0,2,EUR "));
    assert!(notes.warnings.is_empty());
}

#[test]
fn a_faulty_row_is_refused_and_never_taken_for_a_note() {
    let rows =
        ["Eve,,7,1,2,EUR", "Eve,Bank,seven,,2,EUR", "Eve;Bank;7;1;2;EUR", ",,7,1,,", "Eve,Bank,7"];
    for (row, line) in rows.into_iter().flat_map(|row| [(row, 2), (row, 3)]) {
        assert_eq!(read(with_row(line, row)).unwrap_err().line, Some(line + 1), "{row}");
    }
}

#[test]
fn units_that_change_the_numbers_are_refused() {
    for units in [",,thousands,thousands,%,", ",,EUR,EUR,% a month,"] {
        assert_says(read(with_row(1, units)).unwrap_err(), &["line 2: ", "--columns"]);
    }
}

#[test]
fn only_so_many_warnings_are_kept() {
    let (_, notes) = read(format!("{CLEAN}{}", "a note\n".repeat(1000))).unwrap();
    assert_eq!((notes.skipped, notes.warnings.len()), (1000, 21));
}

#[test]
fn what_may_change_the_meaning_of_a_row_gets_a_warning() {
    let cases = [
        ("All amounts in EUR\nborrower,lender,owed\na,b,5", "sets no currency; --currency does"),
        ("Loans (€'000)\nborrower,lender,owed\na,b,5", "the amounts are read as they stand"),
        ("borrower,lender,owed,note\na,b,1,\"\nc,d,2,\"", "line 2 has a quote that takes in"),
        ("borrower,lender,owed,note\na,b,1,200,", "line 2 has a cell too many"),
    ];
    for (text, warning) in cases {
        assert_says(read(text).unwrap().1.warnings.concat(), &[warning]);
    }
}

#[test]
fn a_dash_is_no_name_and_no_currency() {
    assert_says(read("borrower,lender,owed\na,–,5").unwrap_err(), &["the lender is missing"]);
    assert_eq!(
        links("borrower,lender,owed,currency\na,b,5,-\nb,a,1,N/A"),
        "a,b,5,5,,USD b,a,1,1,,USD "
    );
}

#[test]
fn an_aligned_row_that_lacks_a_cell_is_refused() {
    for row in ["a  b  1 200", "a  b  100 EUR", "a  Shop 24  100"] {
        let error = read(format!("borrower  lender  owed  note\n{row}")).unwrap_err();
        assert_says(error, &["line 2: the row has 3 cells"]);
    }
}
