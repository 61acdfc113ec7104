//! Network files as people save them.

mod amounts;
mod columns;
mod credit_links;
mod ledger;
mod names;
mod rows;
mod tables;
mod workbooks;

use crate::lab::*;
use files::{Notes, Options, ReadError};

const CLEAN: &str = "borrower,lender,limit,owed,rate,currency\nZoë,Bank,1234567.5,0.25,5,EUR\nBank,Ann,1000,0,4.5,EUR\n";

fn read(bytes: impl AsRef<[u8]>) -> Result<(Network, Notes), ReadError> {
    files::read(bytes.as_ref(), &Options::default())
}

fn read_with(options: Options, bytes: impl AsRef<[u8]>) -> Result<(Network, Notes), ReadError> {
    files::read(bytes.as_ref(), &options)
}

fn csv(network: &Network) -> String {
    let mut bytes = Vec::new();
    files::write_csv(network, &mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

/// The links of a network on one line, without the header.
fn links_of(network: &Network) -> String {
    csv(network).split_once('\n').unwrap().1.replace('\n', " ")
}

fn links(text: &str) -> String {
    links_of(&parse(text))
}

/// Returns the warnings, as lines.
#[track_caller]
fn assert_is_clean(bytes: impl AsRef<[u8]>) -> String {
    let text = String::from_utf8_lossy(bytes.as_ref());
    let (network, notes) = read(&bytes).unwrap_or_else(|error| panic!("{error}\n{text}"));
    assert_eq!(csv(&network), CLEAN, "{text}");
    notes.warnings.join("\n")
}

#[track_caller]
fn assert_says(text: impl ToString, parts: &[&str]) {
    let text = text.to_string();
    assert!(parts.iter().all(|part| text.contains(part)), "expected {parts:?} in: {text}");
}
