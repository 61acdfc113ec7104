//! Files that an earlier release wrote. The pallet and the service test their own beside these.

use crate::stage::*;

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
