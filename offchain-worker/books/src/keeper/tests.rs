//! The member borrows at 36.5%, which is a thousandth a day.

use super::*;
use ballast_primitives::{Closure, Currency, LinkKey, Nonce, Rate, Terms};
use ballast_protocol::{Locked, Origin};
use serde_json::json;

/// 2026-01-30.
const START: u16 = 20_483;

fn key() -> LinkKey {
    let [borrower, lender] = [1, 2].map(|byte| AccountId::new([byte; 32]));
    LinkKey { borrower, lender, nonce: Nonce::default() }
}

fn amount(text: &str) -> Amount {
    text.parse().unwrap()
}

fn noon(day: u16) -> u64 {
    u64::from(START + day) * DAY_MS + DAY_MS / 2
}

fn terms(day: u16, owed: &str) -> Terms {
    let (currency, rate) = (Currency::BAL, Rate::capped(3650));
    Terms { currency, limit: amount("9000"), owed: amount(owed), rate, as_of: Day(START + day) }
}

fn line(day: u16, change: Change, terms: Terms) -> Entry {
    let mut json = json!({
        "time_ms": noon(day), "link": key().id(), "sequence": 1, "change": "changed", "terms": terms,
    });
    json.as_object_mut().unwrap().append(json!(key()).as_object_mut().unwrap());
    let mut entry: Entry = serde_json::from_value(json).unwrap();
    entry.change = change;
    entry
}

fn owing_1000() -> Bookkeeper {
    let mut keeper = Bookkeeper::new(key().borrower);
    keeper.enter(&line(0, Change::Opened(Origin::Transfer), terms(0, "1000")), |_| None);
    keeper
}

/// Each as its kind, its amount and what is then owed.
fn shown(rows: Vec<Row>) -> Vec<String> {
    let show = |row: Row| format!("{} {} {}", row.change, row.amount, row.terms.unwrap().owed);
    rows.into_iter().map(show).collect()
}

fn enter(keeper: &mut Bookkeeper, day: u16, change: Change, terms: Terms) -> Vec<String> {
    shown(keeper.enter(&line(day, change, terms), |_| None))
}

fn paid(text: &str) -> Change {
    Change::Paid(Locked { amount: amount(text), lock: LockHash([7; 32]) })
}

#[test]
fn interest_has_a_row_before_each_change() {
    let rows = enter(&mut owing_1000(), 1, Change::Drawn(amount("9")), terms(1, "1010"));
    assert_eq!(rows, ["interest -1 1001", "drawn -9 1010"]);
}

#[test]
fn a_months_interest_is_booked_on_its_last_day() {
    let mut keeper = owing_1000();
    assert_eq!(keeper.close_months(noon(1)), []);
    let rows = keeper.close_months(noon(40));
    let days = rows.iter().map(|row| ballast_text::time(row.time_ms));
    assert!(days.eq(["2026-01-31T23:59:59Z", "2026-02-28T23:59:59Z"]));
    assert_eq!(shown(rows)[0], "interest -2.001 1002.001");
    assert_eq!(keeper.close_months(noon(40)), []);
}

#[test]
fn a_link_that_moves_ends_on_nothing_and_bears_no_more_interest() {
    let mut keeper = owing_1000();
    let rows = enter(&mut keeper, 1, Change::Closed(Closure::Transferred), terms(1, "1001"));
    assert_eq!(rows, ["interest -1 1001", "closed 1001 0"]);
    assert_eq!(keeper.close_months(noon(99)), []);
    assert_eq!(keeper.unbooked(noon(99), &[]), []);
}

#[test]
fn interest_that_was_booked_past_a_close_is_taken_back() {
    let rows = enter(&mut owing_1000(), 5, Change::Closed(Closure::Forced), terms(1, "1001"));
    assert_eq!(rows, ["interest -2.001 1002.001", "interest 1.001 1001", "closed 1001 0"]);
}

#[test]
fn after_a_close_only_a_shortfall_is_owed() {
    let mut keeper = owing_1000();
    enter(&mut keeper, 0, Change::Closed(Closure::Forced), terms(0, "1000"));
    assert_eq!(enter(&mut keeper, 0, paid("5"), terms(0, "1005")), ["paid 0 0"]);
    let shortfall = Change::Shortfall(amount("100"));
    assert_eq!(enter(&mut keeper, 0, shortfall, terms(0, "100")), ["shortfall -100 100"]);
    let rows = enter(&mut keeper, 1, Change::Repaid(amount("100.1")), terms(1, "0"));
    assert_eq!(rows, ["interest -0.1 100.1", "repaid 100.1 0"]);
}

#[test]
fn a_lock_that_is_decided_later_brings_its_interest() {
    let rows = enter(&mut owing_1000(), 1, paid("100"), terms(0, "1100"));
    assert_eq!(rows, ["interest -1 1001", "paid -100 1101", "interest -0.1 1101.1"]);
}

#[test]
fn a_debt_that_no_line_explains_is_named_a_correction() {
    let rows = enter(&mut owing_1000(), 0, Change::Drawn(amount("9")), terms(0, "1059"));
    assert_eq!(rows, ["corrected -50 1050", "drawn -9 1059"]);
}

#[test]
fn the_fee_of_a_split_payment_is_booked_once() {
    let purpose = Purpose {
        payment: Digest([3; 32]),
        is_outgoing: true,
        amount: amount("30"),
        fee: amount("4"),
        memo: "bread".into(),
    };
    let mut keeper = owing_1000();
    let mut rows = Vec::new();
    for (part, owed) in [("20", "1020"), ("11", "1031"), ("3", "1034")] {
        rows.extend(keeper.enter(&line(0, paid(part), terms(0, owed)), |_| Some(purpose.clone())));
    }
    assert!(rows.iter().all(|row| row.memo == "bread" && row.reference == Some(purpose.payment)));
    let expected =
        ["paid -20 1020", "paid -10 1030", "relay_fee -1 1031", "paid 0 1031", "relay_fee -3 1034"];
    assert_eq!(shown(rows), expected);
    assert!(keeper.paying.is_empty());
}

#[test]
fn the_largest_payment_has_its_fee_on_top() {
    let (payment, fee) = (Digest([3; 32]), amount("4"));
    let purpose =
        Purpose { payment, is_outgoing: true, amount: Amount::MAX, fee, memo: String::new() };
    let mut keeper = owing_1000();
    let parts = [Amount::MAX.saturating_sub(amount("1")), amount("2"), amount("3")];
    let fees = parts.map(|part| keeper.fee_in(LockHash([7; 32]), part, &purpose));
    assert_eq!(fees, ["0", "1", "3"].map(amount));
    assert!(keeper.paying.is_empty());
}

#[test]
fn what_has_no_line_yet_is_shown_and_kept_apart() {
    let outstanding = Outstanding { link: key().id(), key: key(), terms: terms(1, "1006") };
    let rows = owing_1000().unbooked(noon(1), &[outstanding]);
    assert_eq!(shown(rows), ["interest -1 1001", "pending -5 1006"]);
}
