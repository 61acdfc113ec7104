//! Names that look alike, and what is written reads back.

use super::*;

fn accounts(options: Options, first: &str, second: &str) -> (Vec<String>, String) {
    let text = format!("borrower,lender,limit\n{first},Bank,1\n{second},Bank,1");
    let (network, notes) = read_with(options, text).unwrap();
    (network.names().to_vec(), notes.warnings.concat())
}

#[test]
fn names_that_look_the_same_are_one_account_in_its_first_spelling() {
    let pairs = [
        ("Zoe\u{308}", "Zoë"),
        ("Café Sud", "Cafe\u{301}\u{a0}Sud"),
        ("Ｂｏｂ", "Bob"),
        ("Oﬃce", "Office"),
        ("Ann Lee", "\u{200e}Ann \u{2003}L\u{ad}ee\u{200b}"),
        ("O’Neil", "O'Neil"),
    ];
    for (first, second) in pairs {
        let (names, warnings) = accounts(Options::default(), first, second);
        assert_eq!((names, warnings.as_str()), (vec![first.into(), "Bank".into()], ""));
    }
    assert_eq!(parse(CLEAN).find("Zoe\u{308}\u{a0}").unwrap(), 0);
    assert_says(read("borrower,lender,limit\nZoë,Zoe\u{308},1").unwrap_err(), &["with itself"]);
}

#[test]
fn names_that_differ_in_case_stay_apart_unless_a_flag_merges_them() {
    let (names, warnings) = accounts(Options::default(), "Ann Lee", "ann\u{a0}lee");
    assert_eq!(names.len(), 3);
    assert_says(warnings, &["look alike", "--ignore-case"]);

    let options = Options { ignore_case: true, ..Options::default() };
    let (names, warnings) = accounts(options, "Ann Lee", "ann\u{a0}lee");
    assert_eq!((names, warnings.as_str()), (vec!["Ann Lee".into(), "Bank".into()], ""));
}

#[test]
fn a_name_like_a_formula_stays_text() {
    let mut network = Network::default();
    let [borrower, lender] = ["=1+1", "'=x"].map(|name| network.add_account(name));
    network.rows.push(Row { borrower, lender, ..parse(CLEAN).rows[0] });
    assert!(csv(&network).contains("\n'=1+1,''=x,"));
}

#[rustfmt::skip]
const AWKWARD: [&str; 44] = [
    "Total", "total", "Sum", "borrower", "lender", "limit", "Note:", "#", "//", "*", "```", "~~~", "-", "–", "---",
    "=1+1", "'", "''", "+", "@", "\"", ",", ";", "|", "\t", " ", "  ", "\n", "{", "[", "(EUR)", "€5", "0",
    "1,000", "1.5", "1e3", "Zoë", "Zoe\u{308}", "\u{a0}", "\u{200b}", "\u{202e}", "銀行", "unit", "PK",
];

const CURRENCIES: [&str; 9] = ["USD", "usd", "EUR", "eur.", "€", "$", "USD~", "kWh", "=A"];

fn awkward_network(seed: u64) -> Network {
    let (mut network, rng) = (Network::default(), &mut seeded(seed, "awkward"));
    let count = rng.gen_range(1..8);
    while network.rows.len() < count {
        let [a, b] = [(); 2].map(|()| {
            let parts = (0..rng.gen_range(1..4)).map(|_| *AWKWARD.choose(rng).unwrap());
            parts.collect::<String>().trim().to_owned()
        });
        let [first, second] = [&a, &b].map(|name| ballast_text::fold(name));
        if first.is_empty() || second.is_empty() || first == second {
            continue;
        }
        let [limit, owed] = [(); 2].map(|()| {
            let digits = rng.gen_range(0..=30);
            Amount::capped(rng.gen_range(0..2000) * 10u128.pow(digits))
        });
        let row = Row {
            borrower: network.add_account(&a),
            lender: network.add_account(&b),
            currency: CURRENCIES.choose(rng).unwrap().parse().unwrap(),
            limit,
            owed,
            rate: rng.gen_bool(0.8).then(|| Rate::capped(rng.gen_range(0..=10_000))),
        };
        let restriction = Restriction { no_ripple: rng.gen_bool(0.1), frozen: rng.gen_bool(0.1) };
        let (by, other) =
            if rng.r#gen() { (row.borrower, row.lender) } else { (row.lender, row.borrower) };
        network.restrict(by, other, row.currency, restriction);
        network.rows.push(row);
    }
    network
}

#[test]
fn what_is_written_reads_back_the_same() {
    for seed in 0..3000 {
        let network = awkward_network(seed);
        let text = csv(&network);
        assert_eq!(read(&text).map(|(network, _)| network), Ok(network), "seed {seed}:\n{text}");
    }
}
