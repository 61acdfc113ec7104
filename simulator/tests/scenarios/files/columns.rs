//! Which column is taken for what.

use super::*;

fn with_header(header: &str) -> String {
    format!("{header}\n{}", CLEAN.split_once('\n').unwrap().1)
}

fn picking(columns: &str, text: &str) -> Result<String, ReadError> {
    let options = Options { columns: vec![columns.parse().unwrap()], ..Options::default() };
    Ok(links_of(&read_with(options, text)?.0))
}

#[test]
fn the_usual_other_names_are_known_and_reported() {
    let headers = [
        "Debtor,Creditor,Credit limit,Amount owed,Interest rate,Currency",
        "DEBTOR_NAME,creditorName,credit-line,Outstanding,APR,CCY",
        "Schuldner,Gläubiger,Kreditlimit,Saldo,Zinssatz,Währung",
        "Owed by,Owed to,Limit (EUR),Balance,Interest (% p.a.),Currency code",
    ];
    for header in headers {
        let titles: Vec<_> = header.split(',').collect();
        let taken = [format!("{:?} for borrower", titles[0]), format!("{:?} for owed", titles[3])];
        assert_says(assert_is_clean(with_header(header)), &[&taken[0], &taken[1]]);
    }
    assert_eq!(assert_is_clean(CLEAN), "");
}

#[test]
fn two_candidates_are_refused_by_name_until_one_is_picked() {
    let text = "debtor,lender,Debt,Amount owed\na,b,1,2";
    let parts =
        ["line 1: ", "\"Debt\" (column 3)", "\"Amount owed\" (column 4)", "--columns owed=3"];
    assert_says(read(text).unwrap_err(), &parts);
    assert_eq!(picking("owed=amount OWED", text).unwrap(), "a,b,2,2,,USD ");
    assert_eq!(picking("owed=3,limit=4", text).unwrap(), "a,b,2,1,,USD ");
}

#[test]
fn a_column_that_may_have_been_meant_is_not_dropped_in_silence() {
    for header in ["borrower,lender,limit,owde", "borrower,lender,limit,Schulden"] {
        let warnings = read(format!("{header}\na,b,2,1")).unwrap().1.warnings;
        assert_says(warnings.concat(), &["is ignored", "--columns owed=4"]);
    }
}

#[test]
fn with_no_limit_column_the_limit_is_the_debt() {
    assert_eq!(links("borrower,lender,owed\na,b,2.5"), "a,b,2.5,2.5,,USD ");
}

#[test]
fn numbers_read_a_file_with_no_header_or_with_any() {
    let texts = [
        "Ann Lee,Bank,2.5\nBank,Eve,1",
        "Ann Lee;Bank;2,5\nBank;Eve;1",
        "Ann Lee\tBank\t2.5\nBank\tEve\t1",
        "Ann Lee   Bank  2.5\nBank      Eve   1",
        "\"Ann Lee\" Bank 2.5\nBank Eve 1",
        "who,whom,how much\nAnn Lee,Bank,2.5\nBank,Eve,1",
    ];
    for text in texts {
        let links = picking("borrower=1,lender=2,owed=3", text);
        assert_eq!(links.unwrap(), "Ann Lee,Bank,2.5,2.5,,USD Bank,Eve,1,1,,USD ", "{text}");
        assert_says(read(text).unwrap_err(), &["--columns"]);
    }
}

#[test]
fn a_row_that_does_not_fit_the_columns_is_refused() {
    let cases = [("a b 1\nAnn Lee b 2\nc d 3", 2), ("a,b,1\nc,d\ne,f,3", 2), ("a,b,1x1\nc,d,2", 1)];
    for (text, line) in cases {
        let error = picking("borrower=1,lender=2,owed=3", text).unwrap_err();
        assert_eq!(error.line, Some(line), "{error}");
    }
    assert_says(picking("owed=Saldo", CLEAN).unwrap_err(), &["--columns gives for owed"]);
}
