//! Currencies' signs and codes beside amounts.

use super::*;

fn row(cells: &str) -> Result<String, ReadError> {
    Ok(links_of(&read(format!("borrower;lender;limit;owed;currency\na;b;{cells}"))?.0))
}

#[test]
fn an_amount_may_have_its_currency_before_it_or_after_it() {
    let cases = [
        ("€1,200.50;€3;EUR", "EUR"),
        ("1.200,50 €;3,- €;EUR", "EUR"),
        ("EUR 1200.5;3eur;EUR", "EUR"),
        ("１２００．５\u{a0}€;3;", "EUR"),
        ("£1200.5;GBP 3;", "GBP"),
        ("$1200.5;$3;", "USD"),
        ("$1200.5;C$3;CAD", "CAD"),
        ("Fr. 1'200.50;3.-;CHF", "CHF"),
        ("1 200,5 kr;3 kr.;SEK", "SEK"),
        ("1200.5 kWh;3 KWH;kWh", "kWh"),
    ];
    for (cells, currency) in cases {
        assert_eq!(row(cells), Ok(format!("a,b,1200.5,3,,{currency} ")), "{cells}");
    }
}

#[test]
fn one_that_contradicts_its_row_is_refused_by_line_and_cell() {
    let cases = [
        ("$5;0;EUR", "limit \"$5\" is in \"$\", but its row is in EUR (column 3)"),
        ("5;1 USD;EUR", "owed \"1 USD\" is in \"USD\", but its row is in EUR (column 4)"),
        ("€5;£1;", "(column"),
        ("5 kr;0;", "say which with --currency"),
        ("5k;0;EUR", "write the number out"),
        ("5%;0;EUR", "write the number out"),
        ("5;(1);EUR", "must not be negative (column 4)"),
        ("5;-€1;EUR", "must not be negative (column 4)"),
        ("5²;0;EUR", "(column 3)"),
    ];
    for (cells, cause) in cases {
        assert_says(row(cells).unwrap_err(), &["line 2: ", cause]);
    }
}

#[test]
fn a_dash_for_no_cents_tells_the_decimal_mark() {
    assert_eq!(links("borrower\tlender\tlimit\na\tb\t€ 1.200,-"), "a,b,1200,0,,EUR ");
}

#[test]
fn a_title_can_give_the_currency() {
    assert_eq!(links("borrower,lender,Limit (€),owed\na,b,5,1"), "a,b,5,1,,EUR ");
    let contradicted = read("borrower,lender,Limit (€),currency\na,b,5,USD");
    assert_says(contradicted.unwrap_err(), &["line 2: ", "its row is in USD"]);
}

#[test]
fn a_known_currency_in_several_spellings_is_one() {
    let (network, notes) =
        read("borrower,lender,limit,currency\na,b,1,EUR\na,c,1,eur.\na,d,1,€").unwrap();
    assert_eq!(links_of(&network), "a,b,1,0,,EUR a,c,1,0,,EUR a,d,1,0,,EUR ");
    assert_says(notes.warnings.concat(), &["\"eur.\" is read as EUR"]);
}

#[test]
fn rates_that_may_be_fractions_get_a_warning_and_monthly_ones_are_refused() {
    let rated = |rate: &str| read(format!("borrower,lender,limit,rate\na,b,1,{rate}"));
    assert_says(rated("0.05").unwrap().1.warnings.concat(), &["write 5%"]);
    assert_eq!(links_of(&rated("7.5 % p.a.").unwrap().0), "a,b,1,0,7.5,USD ");
    assert_says(rated("1% a month").unwrap_err(), &["not in percent a year"]);
}
