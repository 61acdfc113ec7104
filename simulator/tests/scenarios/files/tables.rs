//! Encodings, separators and decimal marks, and what is refused.

use super::*;
use files::Mark;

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
        CLEAN.replace(',', " | ").replace('\n', " |\n| ").replacen("|\n", "|\n|---|---|---|---|---|---|\n", 1).replace("borrower", "| borrower"),
        CLEAN.replace(',', "   "),
        CLEAN.replace(',', "\", \"").replace('\n', "\"\n\"").replace("borrower", "\"borrower") + "\"",
        format!("sep=;\n{}", CLEAN.replace(',', ";")),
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
        assert_is_clean(bytes);
    }
}

#[test]
fn a_bad_file_is_refused_with_its_line_and_cause() {
    let deep = "[".repeat(100);
    let long = format!("borrower,lender,limit\n{}", "a".repeat(2 << 20));
    let far = format!("borrower,lender,limit\na,b,1{}c,d,1", "\n".repeat(3 << 20));
    let open = format!("borrower,lender,limit\n\"{}\",b,1", "a,b,1\n".repeat(1 << 19));
    let tall = format!("borrower,lender,limit,note\na,b,1,\"{}\"", "more\n".repeat(1 << 18));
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
            "line 2: rate \"100.01\" is too high: a rate is at most 100% a year (column 4)",
        ),
        ("borrower,lender,limit,owed\na,b,1,2e18", "line 2: the debt is above"),
        ("borrower,lender,limit,Limit\na,b,1,2", "line 1: there are two columns for limit"),
        (
            "borrower;lender;limit\na;b;1\na;c;1.234",
            "line 3: \"1.234\" can have decimals or thousands; say which with --decimal",
        ),
        ("borrower;lender;limit\na;b;1.5\na;c;1,5", "line 3: \"1,5\" has a decimal comma"),
        ("1 2 0 0 1\n1 3 0 0", "line 2: expected five fields"),
        ("borrower,lender,limit\na\0\0,b,1", "line 2: borrower \"a\\0\\0\" has a zero byte"),
        ("from,to\na,b", "line 1: no header"),
        ("", "the file has no links"),
        ("{\"result\":{\"error\":\"actNotFound\"}}", "the reply is an error"),
        ("{\"account\":\"a\",\"lines\":[\n{\"account\":\"b\"}]}", "line 2: missing field"),
        (&deep, "line 1: the JSON is nested deeper"),
        (&long, "line 2: the line is longer than 1 MiB"),
        (&open, "line 2: a quote is never closed"),
        (&far, "line 3: no row ends within 1 MiB"),
        (&tall, "line 2: no row ends within 1 MiB"),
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
    let cyrillic = b"borrower,lender,limit\n\xc8\xe2\xe0\xed,b,1";
    assert!(read(cyrillic).unwrap().1.warnings[0].contains("--encoding"));
    let options = Options { encoding: Some("windows-1251".into()), ..Options::default() };
    assert_eq!(files::read(&cyrillic[..], &options).unwrap().0.name(0), "Иван");
}
