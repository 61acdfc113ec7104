//! Network files as people save them.

use crate::lab::*;
use files::{Mark, Notes, Options, ReadError};

const CLEAN: &str = "borrower,lender,limit,owed,rate,currency\nZoë,Bank,1234567.5,0.25,5,EUR\nBank,Ann,1000,0,4.5,EUR\n";

fn read(bytes: impl AsRef<[u8]>) -> Result<(Network, Notes), ReadError> {
    files::read(bytes.as_ref(), &Options::default())
}

fn csv(network: &Network) -> String {
    let mut bytes = Vec::new();
    files::write_csv(network, &mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

/// The links of a file, without the header.
fn links(text: &str) -> String {
    csv(&parse(text)).split_once('\n').unwrap().1.replace('\n', " ")
}

#[test]
fn saved_in_any_way_a_table_reads_the_same() {
    let utf16 = |mark: &str, order: fn(u16) -> [u8; 2]| {
        format!("{mark}{CLEAN}").encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    let texts = [
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', ";").replace('.', ",").replace("1234567", "1.234.567").replace("1000", "1.000"),
        CLEAN.replace("1234567.5", "\"1,234,567.5\"").replace("1000", "\"1,000\""),
        CLEAN.replace("1234567", "1\u{a0}234\u{a0}567").replace(",5,", ",5 %,").replace("4.5", "4.5%"),
        CLEAN.replace("borrower,lender", " Borrower , LENDER ").replace("rate", "Rate (%)"),
        format!("Our links, 2026\n,,,\n\n{}", CLEAN.replace('\n', "\n,,,,,\n\n")),
        "note,currency,rate,owed,limit,lender,borrower\n\"a\nb\",EUR,5,0.25,1.2345675E6,Bank,Zoë\n,EUR,4.5,,1000,Ann,Bank".into(),
    ];
    let encoded = [
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        CLEAN.chars().map(|c| c as u8).collect(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        assert_eq!(csv(&read(&bytes).unwrap().0), CLEAN, "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn a_bad_file_is_refused_with_its_line_and_cause() {
    let deep = "[".repeat(100);
    let long = format!("borrower,lender,limit\n{}", "a".repeat(2 << 20));
    let cases = [
        ("borrower,lender,limit\n\na,b,-1", "line 3: limit \"-1\" must not be negative"),
        ("borrower,lender,limit\na,b,1e999999999", "line 2: limit \"1e999999999\" is not a number"),
        ("borrower,lender,limit\na,b,1,000", "line 2: the row has 4 cells"),
        ("borrower,lender,limit,owed\na,b,1", "line 2: the row has 3 cells"),
        ("borrower,lender,limit\na,b,", "line 2: the limit is missing"),
        ("borrower,lender,limit\na,a,1", "line 2: \"a\" has a link with itself"),
        ("borrower,lender,limit,note\na,b,1,\"x\nc,d,1,y", "line 2: a quote is never closed"),
        (
            "borrower,lender,limit,rate\na,b,1,100.01",
            "line 2: rate \"100.01\": a rate is at most 100%",
        ),
        ("borrower,lender,limit,owed\na,b,1,2e18", "line 2: the debt is above"),
        ("borrower,lender,limit,Limit\na,b,1,2", "line 1: there are two columns named limit"),
        (
            "borrower;lender;limit\na;b;1\na;c;1.234",
            "line 3: \"1.234\" can have decimals or thousands; say which with --decimal",
        ),
        ("borrower;lender;limit\na;b;1.5\na;c;1,5", "line 3: \"1,5\" has a decimal comma"),
        ("1 2 0 0 1\n1 3 0 0", "line 2: expected five fields"),
        ("borrower,lender,limit\na\0\0,b,1", "line 2: the name \"a\\0\\0\" has a zero byte"),
        ("from,to\na,b", "line 1: no header"),
        ("", "the file has no links"),
        ("{\"result\":{\"error\":\"actNotFound\"}}", "the reply is an error"),
        ("{\"account\":\"a\",\"lines\":[\n{\"account\":\"b\"}]}", "line 2: missing field"),
        (&deep, "line 1: the JSON is nested deeper"),
        (&long, "line 2: the line is longer than 1 MiB"),
    ];
    for (text, start) in cases {
        let error = read(text).unwrap_err().to_string();
        assert!(error.starts_with(start), "{error}");
    }
}

#[test]
fn flags_settle_what_is_open_and_guesses_are_reported() {
    let limit = |decimal| {
        files::read(
            &b"borrower;lender;limit\na;b;1.234"[..],
            &Options { decimal: Some(decimal), ..Options::default() },
        )
        .unwrap()
        .0
        .rows[0]
            .limit
            .to_string()
    };
    assert_eq!([Mark::Point, Mark::Comma].map(limit), ["1.234", "1234"]);
    for rows in ["Ann Lee,b,1,\nann\u{a0}lee,b,1,", "a,b,1,EUR\na,b,1,eur."] {
        let warnings = read(format!("borrower,lender,limit,currency\n{rows}")).unwrap().1.warnings;
        assert!(warnings[0].contains("look alike"));
    }
    let cyrillic = b"borrower,lender,limit\n\xc8\xe2\xe0\xed,b,1";
    assert!(read(cyrillic).unwrap().1.warnings[0].contains("--encoding"));
    let options = Options { encoding: Some("windows-1251".into()), ..Options::default() };
    assert_eq!(files::read(&cyrillic[..], &options).unwrap().0.name(0), "Иван");
    assert!(
        read("borrower,lender,limit,Amount owed\na,b,2,1").unwrap().1.warnings[0]
            .contains("name it owed")
    );
}

#[test]
fn a_name_like_a_formula_stays_text_and_reads_back() {
    let mut network = Network::default();
    let accounts =
        ["=1+1", "'=x", "-5", "@a", "'b", "<i>\"c\",\nd"].map(|name| network.add_account(name));
    network.rows = accounts
        .windows(2)
        .map(|pair| Row { borrower: pair[0], lender: pair[1], ..parse(CLEAN).rows[0] })
        .collect();
    assert!(csv(&network).contains("\n'=1+1,''=x,"));
    assert_eq!(parse(&csv(&network)), network);
}

#[test]
fn credit_links_give_one_link_for_each_direction() {
    let rows = "a b -5 -2.0000000000005 1.1E41\nb c -0.0 1.24E-81 0.0";
    for text in
        [rows.into(), format!("# Graph Property Class\nsome.Class\n# Key\nCREDIT_LINKS\n{rows}")]
    {
        assert_eq!(links(&text), "a,b,1000000000000000000,0,,USD b,a,5,2,,USD c,b,0,0,,USD ");
        let (network, notes) = read(text).unwrap();
        assert_eq!((network.links().count(), notes.capped, notes.rounded), (2, 1, 2));
    }
}

#[test]
fn the_xrp_ledger_is_read_from_dumps_and_replies() {
    let amount = |issuer: &str, value: &str| serde_json::json!({ "currency": "0000000000000000000000005553440000000000", "issuer": issuer, "value": value });
    let state = serde_json::json!({ "LedgerEntryType": "RippleState", "Balance": amount("", "249e-2"), "LowLimit": amount("low", "5"), "HighLimit": amount("high", "0") });
    let dump = format!(
        r#"{{"accountState":[{{"LedgerEntryType":"AccountRoot","Balance":"1"}},{state}]}}"#
    );
    let low = r#"{"account":"low","lines":[{"account":"high","currency":"USD","balance":"2.49","limit":"5","limit_peer":"0"}]}"#;
    let high = r#"{"account":"high","marker":"x","lines":[{"account":"low","currency":"USD","balance":"-2.49","limit":"0","limit_peer":"5"}]}"#;
    for text in [
        &dump,
        &format!(r#"{{"result":{{"ledger":{dump}}}}}"#),
        low,
        high,
        &format!(r#"[{{"result":{low}}},{high}]"#),
        &format!("{low}\n{high}"),
    ] {
        assert_eq!(links(text), "high,low,5,2.49,,USD ");
        assert_eq!(read(text).unwrap().1.warnings.len(), usize::from(text.contains("marker")));
    }
    assert!(
        read(format!("{low}\n{}", high.replace("2.49", "3")))
            .unwrap_err()
            .to_string()
            .starts_with("line 2: this trust line")
    );
}
