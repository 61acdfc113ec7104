//! Files that an earlier release wrote. The pallet and the service test their own beside these.

use crate::stage::*;
use ballast_protocol::wire::Message;
use codec::{DecodeAll, Encode};

#[test]
fn the_settlement_and_evidence_files_of_version_1_open() {
    let shown = ballast("settlement show tests/formats/1/settlement.json --json").json();
    assert_eq!(
        (&shown["valid"], shown["settlement"]["parts"].as_array().unwrap().len()),
        (&json!(true), 2)
    );
    assert_eq!(
        ballast("arbitrate tests/formats/1/evidence.json --json").json()["offence"],
        "false_state"
    );

    let later = std::fs::read_to_string(root().join("tests/formats/1/evidence.json"))
        .unwrap()
        .replace("\"version\": 1", "\"version\": 99");
    ballast_in(root(), "arbitrate -", &later).fails_with("format version 99");
    ballast("arbitrate tests/formats/1/settlement.json")
        .fails_with("not a file of the format ballast-evidence");
}

#[test]
fn the_invoice_and_the_receipt_of_version_1_open() {
    let receipt = ballast("receipt check tests/formats/3/receipt.json --json").json();
    assert_eq!(
        ["amount", "currency", "memo"].map(|key| &receipt[key]),
        ["30", "BAL", "two loaves"]
    );

    let text = std::fs::read_to_string(root().join("tests/formats/3/invoice.txt")).unwrap();
    let genesis = serde_json::from_value(receipt["genesis"].clone()).unwrap();
    let invoice = ballast_protocol::Invoice::read(&text, &genesis).unwrap();
    assert_eq!(json!(invoice.body.id()), receipt["payment"]);
}

#[test]
fn the_messages_that_version_2_of_the_wire_adds_are_read_and_written_as_they_were() {
    let lines = std::fs::read_to_string(root().join("tests/formats/3/messages.txt")).unwrap();
    for (name, bytes) in lines.lines().filter_map(|line| line.split_once(' ')) {
        let bytes = hex::decode(bytes).unwrap();
        let message = Message::decode_all(&mut &bytes[..]).unwrap();
        assert!(format!("({message:?}").contains(&format!("({name}")), "{name}");
        assert!(message.needs_version_2() && message.encode() == bytes, "{name}");
    }
    assert_eq!(lines.lines().count(), 19);
}
