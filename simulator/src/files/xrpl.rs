//! XRP Ledger dumps and `account_lines` replies, one or several, bare or in their envelopes.

use super::{ReadError, Reader, at, currency, json::check_nesting, line_of, quoted};
use crate::Account;
use ballast_primitives::{Amount, Currency, decimal::Scaled};
use serde::Deserialize;
use serde_json::value::RawValue;
use std::collections::{BTreeMap, HashMap};

#[derive(Deserialize)]
struct Document<'a> {
    #[serde(borrow)]
    result: Option<Box<Document<'a>>>,
    #[serde(borrow)]
    ledger: Option<Box<Document<'a>>>,
    #[serde(borrow, alias = "accountState")]
    state: Option<Vec<&'a RawValue>>,
    account: Option<String>,
    #[serde(borrow)]
    lines: Option<Vec<&'a RawValue>>,
    #[serde(borrow)]
    marker: Option<&'a RawValue>,
    #[serde(borrow)]
    error: Option<&'a RawValue>,
}

#[derive(Deserialize)]
struct Entry {
    #[serde(rename = "LedgerEntryType")]
    kind: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase", bound(deserialize = "'de: 'a"))]
struct RippleState<'a> {
    balance: Issued<'a>,
    low_limit: Issued<'a>,
    high_limit: Issued<'a>,
}

#[derive(Deserialize)]
struct Issued<'a> {
    currency: String,
    #[serde(default)]
    issuer: String,
    #[serde(borrow)]
    value: &'a RawValue,
}

#[derive(Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
struct Line<'a> {
    account: String,
    currency: String,
    balance: &'a RawValue,
    limit: &'a RawValue,
    limit_peer: &'a RawValue,
}

/// The balance's sign and size, and both limits.
type TrustLine = (bool, u128, [u128; 2]);

struct Ledger<'a> {
    text: &'a str,
    reader: &'a mut Reader,
    /// Replies for both of its accounts show a trust line twice.
    seen: HashMap<(Account, Account, Currency), TrustLine>,
    /// For each account, or under None for the ledger, whether its last page has a marker.
    unfinished: BTreeMap<Option<String>, bool>,
}

/// Serde's message, without the position that it gives and short enough to show.
fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    message
        .rsplit_once(" at line ")
        .map_or(&*message, |(cause, _)| cause)
        .chars()
        .take(200)
        .collect()
}

pub(super) fn read(text: &str, reader: &mut Reader) -> Result<(), ReadError> {
    check_nesting(text.as_bytes())?;
    let mut ledger = Ledger { text, reader, seen: HashMap::new(), unfinished: BTreeMap::new() };
    let invalid = |error| {
        at(serde_json::Error::line(&error))(format!(
            "not the JSON of the XRP Ledger: {}",
            cause(&error)
        ))
    };
    let documents: Result<Vec<Document>, _> = match text.trim_start().starts_with('[') {
        true => serde_json::from_str(text),
        false => serde_json::Deserializer::from_str(text).into_iter().collect(),
    };
    documents
        .map_err(invalid)?
        .into_iter()
        .try_for_each(|document| ledger.add_document(document))?;
    for account in ledger
        .unfinished
        .into_iter()
        .filter_map(|(account, unfinished)| unfinished.then_some(account))
    {
        let what = account.map_or("the ledger".into(), |account| quoted(&account));
        reader
            .notes
            .warnings
            .push(format!("pages are missing: the last reply for {what} has a marker"));
    }
    Ok(())
}

impl Ledger<'_> {
    fn add_document(&mut self, document: Document) -> Result<(), ReadError> {
        let items =
            match document {
                Document { error: Some(error), .. } => {
                    return Err(format!("the reply is an error: {}", quoted(error.get())).into());
                }
                Document { state: Some(ref entries), .. } => entries,
                Document { lines: Some(ref lines), account: Some(_), .. } => lines,
                Document { result: Some(inner), .. } | Document { ledger: Some(inner), .. } => {
                    return self.add_document(*inner);
                }
                _ => return Err(String::from(
                    "the JSON has neither a ledger's accountState nor an account with its lines",
                )
                .into()),
            };
        let account = document.account.filter(|_| document.state.is_none());
        self.reader.notes.format = if account.is_some() { "account_lines" } else { "XRP Ledger" };
        for item in items {
            self.add_item(account.as_deref(), item.get()).map_err(|cause| {
                let offset = item.get().as_ptr() as usize - self.text.as_ptr() as usize;
                at(line_of(&self.text.as_bytes()[..offset]))(cause)
            })?;
        }
        self.unfinished.insert(account, document.marker.is_some());
        Ok(())
    }

    fn add_item(&mut self, account: Option<&str>, item: &str) -> Result<(), String> {
        let unread = |error| cause(&error);
        if let Some(account) = account {
            // `limit` is the credit that the queried account extends. A positive balance is owed to it.
            let line: Line = serde_json::from_str(item).map_err(unread)?;
            return self.add_trust_line(
                &line.account,
                account,
                &line.currency,
                [line.balance, line.limit, line.limit_peer],
            );
        }
        if serde_json::from_str::<Entry>(item).map_err(unread)?.kind != "RippleState" {
            return Ok(());
        }
        // `LowLimit` is the credit that the low account extends. A positive balance is owed to it.
        let RippleState { balance, low_limit: low, high_limit: high } =
            serde_json::from_str(item).map_err(unread)?;
        self.add_trust_line(
            &high.issuer,
            &low.issuer,
            &balance.currency,
            [balance.value, low.value, high.value],
        )
    }

    /// `values` are what `a` owes `b`, the most that it may, and the most that `b` may owe `a`.
    fn add_trust_line(
        &mut self,
        a: &str,
        b: &str,
        code: &str,
        values: [&RawValue; 3],
    ) -> Result<(), String> {
        let [balance, limit, reverse] = values.map(|value| value.get().trim_matches('"'));
        let ((a, b), currency) = (self.reader.parties(a.trim(), b.trim())?, currency(code)?);
        let balance @ Scaled { negative, units, .. } =
            self.reader.number("the balance", balance, Amount::DECIMALS)?;
        let limits = [
            self.reader.unsigned("the limit", limit, Amount::DECIMALS)?,
            self.reader.unsigned("the limit", reverse, Amount::DECIMALS)?,
        ];
        let terms = if a < b {
            (negative, units, limits)
        } else {
            (!negative && units > 0, units, [limits[1], limits[0]])
        };
        match self.seen.insert((a.min(b), a.max(b), currency), terms) {
            None => self.reader.add_pair((a, b), currency, balance, limits),
            Some(earlier) if earlier == terms => Ok(()),
            Some(_) => Err("this trust line is shown earlier with other amounts; fetch all replies from one ledger".into()),
        }
    }
}
