//! XRP Ledger dumps and `account_lines` replies, one or several, bare or in their envelopes.

mod entries;

use super::{MAX_WARNINGS, ReadError, Reader, at, codes, json::check_nesting, quoted};
use crate::{Account, Restriction};
use ballast_primitives::{Amount, Currency, MoneyError};
use ballast_text::{fold, line_after};
use entries::{Entry, TrustLine};
use serde::Deserialize;
use serde_json::value::RawValue;
use std::collections::{BTreeMap, BTreeSet, HashMap};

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

/// The balance's sign and size, and both limits.
type Amounts = (bool, u128, [u128; 2]);

struct Ledger<'a> {
    text: &'a str,
    reader: &'a mut Reader,
    /// Replies for both of its accounts show a trust line twice.
    seen: HashMap<(Account, Account, Currency), Amounts>,
    /// For each account, or under None for the ledger, whether its last page has a marker.
    unfinished: BTreeMap<Option<String>, bool>,
    /// The accounts with a global freeze.
    freezers: Vec<String>,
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
    let documents: Result<Vec<Document>, _> = match text.trim_start().starts_with('[') {
        true => serde_json::from_str(text),
        false => serde_json::Deserializer::from_str(text).into_iter().collect(),
    };
    let documents = documents.map_err(|error| {
        at(error.line())(format!("not the JSON of the XRP Ledger: {}", cause(&error)))
    })?;
    let (seen, unfinished, freezers) = Default::default();
    let mut ledger = Ledger { text, reader, seen, unfinished, freezers };
    for document in documents {
        ledger.add_document(document)?;
    }
    ledger.freeze_globally();
    ledger.warn();
    Ok(())
}

impl Ledger<'_> {
    fn add_document(&mut self, document: Document) -> Result<(), ReadError> {
        let items = match document {
            Document { error: Some(error), .. } => {
                return Err(format!("the reply is an error: {}", quoted(error.get())).into());
            }
            Document { state: Some(ref entries), .. } => entries,
            Document { lines: Some(ref lines), account: Some(_), .. } => lines,
            Document { result: Some(inner), .. } | Document { ledger: Some(inner), .. } => {
                return self.add_document(*inner);
            }
            _ => {
                let lacks = "neither a ledger's accountState nor an account with its lines";
                return Err(format!("the JSON has {lacks}").into());
            }
        };
        let account = document.account.filter(|_| document.state.is_none());
        self.reader.notes.format = if account.is_some() { "account_lines" } else { "XRP Ledger" };
        for item in items {
            let text = self.text.as_bytes();
            let line = || line_after(&text[..item.get().as_ptr().addr() - text.as_ptr().addr()]);
            match self.add_item(account.as_deref(), item.get()) {
                Ok(None) => {}
                Ok(Some(why)) => self.reader.notes.skip(line, &why),
                Err(cause) => return Err(at(line())(cause)),
            }
        }
        self.unfinished.insert(account, document.marker.is_some());
        Ok(())
    }

    /// Returns why it is skipped, if it is a trust line that can be no link.
    fn add_item(&mut self, account: Option<&str>, json: &str) -> Result<Option<String>, String> {
        let entry = match account {
            Some(account) => entries::of_reply(account, json)?,
            None => entries::of_ledger(json)?,
        };
        match entry {
            Entry::TrustLine(line) => return self.add_trust_line(&line),
            Entry::GlobalFreeze(account) => self.freezers.push(account),
            Entry::Other => {}
        }
        Ok(None)
    }

    fn add_trust_line(&mut self, line: &TrustLine) -> Result<Option<String>, String> {
        let [creditor, debtor] = &line.ends;
        let names = [debtor, creditor].map(|end| end.account.trim());
        let balance = self.reader.signed("the balance", line.balance)?;
        if !names[0].is_empty() && fold(names[0]) == fold(names[1]) {
            return Ok(Some(format!("the trust line leads from {} to itself", quoted(names[0]))));
        }
        if Amount::from_units(balance.units).is_none() {
            let ([a, b], fault) = (names.map(quoted), MoneyError::AmountTooLarge);
            return Ok(Some(format!("the balance between {a} and {b} is {fault}")));
        }
        let currency = match codes::read(line.currency.trim()) {
            Ok(currency) => currency,
            Err(error) => {
                let cause = format!("currency {}: {error}", quoted(&line.currency));
                // The ledger takes any 160 bits.
                return if codes::is_hex(&line.currency) { Ok(Some(cause)) } else { Err(cause) };
            }
        };

        let (a, b) = self.reader.parties(names[0], names[1])?;
        let limits = [
            self.reader.unsigned("the limit", creditor.limit)?,
            self.reader.unsigned("the limit", debtor.limit)?,
        ];
        let amounts = if a < b {
            (balance.negative, balance.units, limits)
        } else {
            (!balance.negative && balance.units > 0, balance.units, [limits[1], limits[0]])
        };
        match self.seen.insert((a.min(b), a.max(b), currency), amounts) {
            None => self.reader.add_pair((a, b), currency, balance, limits)?,
            Some(earlier) if earlier == amounts => {}
            Some(_) => {
                let remedy = "fetch all replies from one ledger";
                return Err(format!(
                    "this trust line is shown earlier with other amounts; {remedy}"
                ));
            }
        }
        self.reader.network.restrict(a, b, currency, debtor.restriction);
        self.reader.network.restrict(b, a, currency, creditor.restriction);
        Ok(None)
    }

    fn freeze_globally(&mut self) {
        let network = &mut self.reader.network;
        let freezers: BTreeSet<_> =
            self.freezers.iter().filter_map(|name| network.account(name)).collect();
        let frozen = Restriction { frozen: true, no_ripple: false };
        for &(a, b, currency) in self.seen.keys() {
            for (by, other) in [(a, b), (b, a)].into_iter().filter(|(by, _)| freezers.contains(by))
            {
                network.restrict(by, other, currency, frozen);
            }
        }
    }

    fn warn(&mut self) {
        let unfinished = self.unfinished.iter().filter(|(_, is_unfinished)| **is_unfinished);
        for (account, _) in unfinished.take(MAX_WARNINGS) {
            let what = account.as_deref().map_or("the ledger".into(), quoted);
            let warning = format!("pages are missing: the last reply for {what} has a marker");
            self.reader.notes.warnings.push(warning);
        }
        let currencies: BTreeSet<_> = self.seen.keys().map(|(.., currency)| *currency).collect();
        for marked in currencies.into_iter().filter(|it| codes::is_marked(*it)).take(MAX_WARNINGS) {
            self.reader.notes.warnings.push(format!(
                "the code {} only looks like a standard one, so it is shown as {marked}",
                codes::in_hex(marked)
            ));
        }
    }
}
