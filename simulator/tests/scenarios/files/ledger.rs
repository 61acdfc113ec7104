//! The XRP Ledger's dumps and replies.

use super::*;
use ballast_protocol::PaymentStatus;
use ballast_simulator::{inspect::inspect, replay::Replay};
use serde_json::{Value, json};

const LOW_NO_RIPPLE: u32 = 0x0010_0000;
const HIGH_NO_RIPPLE: u32 = 0x0020_0000;
const LOW_FREEZE: u32 = 0x0040_0000;
const HIGH_FREEZE: u32 = 0x0080_0000;

/// Each extends the other 100.
fn line([low, high]: [&str; 2], currency: &str, balance: &str, flags: u32) -> Value {
    let amount = |issuer, value| json!({ "currency": currency, "issuer": issuer, "value": value });
    json!({
        "LedgerEntryType": "RippleState",
        "Flags": flags,
        "Balance": amount("", balance),
        "LowLimit": amount(low, "100"),
        "HighLimit": amount(high, "100"),
    })
}

fn dump(entries: impl IntoIterator<Item = Value>) -> (Network, Notes) {
    read(format!("{:#}", json!({ "accountState": Vec::from_iter(entries) }))).unwrap()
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

#[test]
fn a_line_that_has_been_through_a_table_is_still_read() {
    let exact = line(["a", "b"], "USD", "1", LOW_FREEZE);
    for (key, value) in [("LedgerEntryType", json!("ripplestate ")), ("Flags", json!("4194304.0"))]
    {
        let mut changed = exact.clone();
        changed[key] = value;
        assert_eq!(dump([changed]).0, dump([exact.clone()]).0);
    }
}

#[test]
fn a_line_that_can_be_no_link_does_not_cost_the_dump() {
    let (network, notes) = dump([
        line(["a", "a"], "USD", "1", 0),
        line(["a", "b"], "USD", "10", 0),
        line(["a", "c"], "USD", "-9999999999999999e80", 0),
    ]);
    assert_eq!(links_of(&network), "b,a,100,10,,USD a,b,100,0,,USD ");
    assert_says(
        notes.warnings.concat(),
        &["line 3 is skipped", "to itself", "the balance between"],
    );
}

#[test]
fn codes_that_differ_on_the_ledger_stay_apart_also_when_written() {
    let codes = ["USD", "usd", "5553440000000000000000000000000000000000"];
    let (network, notes) = dump(codes.map(|code| line(["a", "b"], code, "1", 0)));
    assert_eq!(network.currencies().len(), 3);
    assert_says(notes.warnings.concat(), &["is shown as USD~"]);
    assert_eq!(parse(&csv(&network)), network);
}

#[test]
fn a_reply_has_the_same_restrictions_as_a_dump() {
    let (network, _) = dump([line(["low", "high"], "USD", "1", LOW_NO_RIPPLE | HIGH_FREEZE)]);
    let reply = json!({ "account": "low", "lines": [{
        "account": "high", "currency": "USD", "balance": "1", "limit": "100", "limit_peer": "100",
        "no_ripple": true, "no_ripple_peer": false, "freeze_peer": true,
    }] });
    assert_eq!(parse(&reply.to_string()), network);
    let facts = inspect(&network);
    assert_eq!((facts.no_ripple, facts.frozen), (1, 1));
}

/// Whether each of `payments` is made, by the names of its payer and payee.
fn paid<const N: usize>(network: &Network, payments: [&str; N]) -> [bool; N] {
    let policies = Policies::new(network, Currency::USD);
    let mut replay = Replay::new(network, &policies, Setup::default()).unwrap();
    payments.map(|names| {
        let [payer, payee] = [&names[..1], &names[1..]].map(|name| network.find(name).unwrap());
        let row = files::PaymentRow { payer, payee, amount: whole(1), currency: Currency::USD };
        replay.pay(row).unwrap().status == PaymentStatus::Paid
    })
}

/// The hub `h` is the low account of its lines with `a`, `b` and `c`.
fn star(flags: [u32; 3]) -> Vec<Value> {
    ["a", "b", "c"]
        .into_iter()
        .zip(flags)
        .map(|(to, flags)| line(["h", to], "USD", "0", flags))
        .collect()
}

#[test]
fn no_payment_ripples_between_two_lines_on_which_the_relay_forbids_it() {
    let (network, _) = dump(star([LOW_NO_RIPPLE, LOW_NO_RIPPLE, HIGH_NO_RIPPLE]));
    assert_eq!(paid(&network, ["ab", "ba"]), [false; 2]);
    assert_eq!(paid(&network, ["ac", "cb", "ah", "hb"]), [true; 4]);
}

#[test]
fn a_payment_goes_round_a_way_that_is_closed() {
    let mut lines = star([LOW_NO_RIPPLE, LOW_NO_RIPPLE, 0]);
    lines.push(line(["a", "c"], "USD", "0", 0));
    assert_eq!(paid(&dump(lines).0, ["ab"]), [true]);
}

#[test]
fn an_account_that_is_frozen_can_only_be_paid_or_pay_back() {
    let (network, _) = dump(star([LOW_FREEZE, 0, 0]));
    assert_eq!(paid(&network, ["ab", "ah", "ba", "bc"]), [false, true, true, true]);

    let all = json!({ "LedgerEntryType": "AccountRoot", "Account": "h", "Flags": 0x0040_0000 });
    let (network, _) = dump(star([0; 3]).into_iter().chain([all]));
    assert_eq!(paid(&network, ["ab", "bc", "ah", "ha"]), [false, false, true, true]);
}
