//! The JSON is released, so it is spelt out here.

use super::*;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

const ALICE: &str = "5GrwvaEF5zXb26Fz9rcQpDWS57CtERHpNehXCPcNoHGKutQY";
const ID: &str = "0x0101010101010101010101010101010101010101010101010101010101010101";

fn terms() -> Value {
    json!({ "currency": "BAL", "limit": "100", "owed": "60.5", "rate": "12", "as_of": 20000 })
}

/// Reads `json` as a client does, and checks that a server would write it so.
#[track_caller]
fn read<T: Serialize + DeserializeOwned>(json: &Value) -> T {
    let view: T = serde_json::from_str(&json.to_string()).unwrap();
    assert_eq!(json!(view), *json);
    view
}

fn link_of_version_1() -> Value {
    json!({
        "link": ID, "borrower": ALICE, "lender": ALICE, "terms": terms(), "stage": "open",
        "origin": "agreed", "sequence": 7, "commitment": ID, "has_contract": false, "frozen": true,
        "closing_until": 9,
        "proposal": {
            "change": "drawn", "detail": "5", "by_me": true, "terms": terms(), "commitment": ID,
        },
    })
}

#[test]
fn a_link_has_all_its_fields_at_the_top() {
    let mut json = link_of_version_1();
    json["behind"] = json!(false);
    json["leaving"] = json!(true);
    json["not_posted"] = json!(null);
    json["forced_close"] =
        json!({ "sequence": 1, "commitment": ID, "paid": "3", "day": 20000, "block": 4 });
    json["shortfall"] = json!("2");
    assert!(read::<Link>(&json).is_leaving());
}

#[test]
fn a_link_that_another_party_proposes_has_no_fields_of_the_book() {
    let link: Link = read(&json!({
        "link": ID, "borrower": ALICE, "lender": ALICE, "terms": terms(), "stage": "proposed",
        "proposal": { "change": "opened", "by_me": false, "terms": terms(), "commitment": ID },
    }));
    assert_eq!(link.waiting().unwrap().change, Proposed::Opened);
    assert_eq!(link.kept, None);
}

#[test]
fn a_link_of_version_1_is_read_whole() {
    let link: Link = serde_json::from_value(link_of_version_1()).unwrap();
    assert_eq!(link.kept.unwrap().closing_until, Some(9));
}

#[test]
fn a_line_of_the_history_has_its_links_key_and_its_change_at_the_top() {
    let line: HistoryLine = read(&json!({
        "time_ms": 1, "link": ID, "borrower": ALICE, "lender": ALICE, "nonce": &ID[..34],
        "sequence": 7, "change": "closed", "detail": "forced", "terms": terms(), "request": null,
        "cursor": "0x0102",
    }));
    assert_eq!(line.cursor.0, [1, 2]);
}

#[test]
fn each_status_has_the_name_of_its_json() {
    let names = "collecting signing bailout ready pending included finalized failed cancelled expired empty quoted";
    for name in names.split(' ') {
        let json = json!({ "status": name, "block": 1, "reason": "" });
        assert_eq!(serde_json::from_value::<Status>(json).unwrap().name(), name);
    }
}

#[test]
fn a_price_of_version_1_is_read_with_no_payments_made_up() {
    let json = json!({ "chain_fee": "0.1", "deposit": "2", "skipped": [] });
    let price: Price = serde_json::from_value(json).unwrap();
    assert_eq!(json!(price).get("payments"), None);
}
