//! The keys of a policy, and how what a person types for each gets into the file.

use anyhow::{Context, Result, bail, ensure};
use ballast_primitives::Currency;
use ballast_text::did_you_mean;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use toml_edit::{Array, DocumentMut, Item, Value};

#[derive(Clone, Copy)]
pub(super) enum Takes {
    Amount,
    Rate,
    RateOrOffer,
    Currency,
    Count,
    YesOrNo,
    Name,
    /// Names or words, with commas between them.
    List,
    ListOrGroup,
}

pub(super) struct Key {
    role: &'static str,
    name: &'static str,
    pub takes: Takes,
    is_required: bool,
    help: &'static str,
}

const fn optional(role: &'static str, name: &'static str, takes: Takes, help: &'static str) -> Key {
    Key { role, name, takes, is_required: false, help }
}

const fn required(role: &'static str, name: &'static str, takes: Takes, help: &'static str) -> Key {
    Key { role, name, takes, is_required: true, help }
}

#[rustfmt::skip]
const KEYS: &[Key] = &[
    optional("relay", "fee", Takes::Amount, "Fee for each payment"),
    optional("relay", "share", Takes::Rate, "And this many percent of it"),
    optional("relay", "who", Takes::List, "Only between these neighbours"),
    optional("relay", "max_rate_loss", Takes::Rate, "Most points of interest to lose"),
    optional("relay", "max_locked", Takes::Amount, "Most locked for one neighbour"),
    optional("borrower", "min_saving", Takes::Rate, "Least points of interest to save"),
    optional("borrower", "trusted", Takes::List, "Only move to these"),
    optional("borrower", "higher_limits", Takes::YesOrNo, "Accept more credit: yes or no"),
    optional("old_lender", "payoffs", Takes::List, "Take tokens, credit or both, the best first"),
    optional("old_lender", "rate", Takes::RateOrOffer, "Rate for credit, or the word offer"),
    optional("old_lender", "currency", Takes::Currency, "Currency"),
    optional("old_lender", "budget", Takes::Amount, "Most to be owed in payoffs"),
    optional("old_lender", "cap", Takes::Amount, "Most to be owed by one account"),
    optional("old_lender", "who", Takes::List, "Only from these"),
    required("lender", "currency", Takes::Currency, "Currency"),
    required("lender", "budget", Takes::Amount, "Most to lend in all"),
    required("lender", "min_rate", Takes::Rate, "Rate"),
    optional("lender", "cap", Takes::Amount, "Most to lend one account"),
    optional("lender", "who", Takes::List, "Only to these"),
    optional("landmark", "fee", Takes::Amount, "Fee in BAL for each loan"),
    optional("landmark", "rounds", Takes::Count, "Rounds of lenders to name"),
    optional("landmark", "seconds", Takes::Count, "Seconds that a guest stays"),
    required("autopilot", "currency", Takes::Currency, "Currency"),
    required("autopilot", "who", Takes::ListOrGroup, "Lend to: names, neighbours or anybody"),
    required("autopilot", "credit", Takes::Amount, "Most new credit in a period"),
    required("autopilot", "cap", Takes::Amount, "Most outstanding"),
    optional("autopilot", "fees", Takes::Amount, "Most BAL in fees in a period"),
    optional("autopilot", "period_days", Takes::Count, "Days in a period"),
    optional("autopilot", "failures", Takes::Count, "Failed payments before a large step"),
    optional("autopilot", "room_to_pay", Takes::Amount, "Least room to pay"),
    optional("autopilot", "room_to_be_paid", Takes::Amount, "Least room to be paid"),
    optional("autopilot", "remedies", Takes::List, "Remedies: higher_limit, transfer, bailout"),
    optional("autopilot", "rate", Takes::Rate, "Rate to offer"),
    optional("autopilot", "max_rate", Takes::Rate, "Highest rate to pay"),
    optional("autopilot", "landmark", Takes::Name, "Landmark"),
];

/// One key of a role.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Setting {
    /// With its role, as in `relay.fee`.
    pub key: String,
    /// As a person would type it.
    pub value: Option<String>,
    pub required: bool,
    pub help: String,
}

impl Key {
    pub fn of(role: &str, name: &str) -> Option<&'static Self> {
        KEYS.iter().find(|key| (key.role, key.name) == (role, name))
    }

    fn path(&self) -> String {
        format!("{}.{}", self.role, self.name)
    }

    pub fn read(&self, typed: &str, in_use: &[Currency]) -> Result<Value> {
        let typed = typed.trim();
        Ok(match (self.takes, typed) {
            (Takes::RateOrOffer, "offer")
            | (Takes::ListOrGroup, "anybody" | "neighbours")
            | (Takes::Name, _) => typed.into(),
            (Takes::Amount, _) => ballast_text::amount(typed)?.to_string().into(),
            (Takes::Rate | Takes::RateOrOffer, _) => ballast_text::rate(typed)?.to_string().into(),
            (Takes::Currency, _) => {
                ballast_text::currency(typed.parse()?, in_use.iter().copied())?.to_string().into()
            }
            (Takes::Count, _) => i64::from(typed.parse::<u16>().context("not a count")?).into(),
            (Takes::YesOrNo, "yes" | "true") => true.into(),
            (Takes::YesOrNo, "no" | "false") => false.into(),
            (Takes::YesOrNo, _) => bail!("say yes or no"),
            (Takes::List | Takes::ListOrGroup, _) => {
                let words = typed.split(',').map(str::trim).filter(|word| !word.is_empty());
                words.collect::<Array>().into()
            }
        })
    }

    fn value_in<'a>(&self, document: &'a DocumentMut) -> Option<&'a Value> {
        document.get(self.role)?.get(self.name)?.as_value()
    }
}

fn as_typed(value: &Value) -> String {
    match value {
        Value::String(text) => text.value().clone(),
        Value::Integer(count) => count.value().to_string(),
        Value::Boolean(is_on) => if *is_on.value() { "yes" } else { "no" }.into(),
        // Not nothing, which a form would take for a key that is left out, and so for anybody.
        Value::Array(list) if list.is_empty() => ",".into(),
        Value::Array(list) => list.iter().map(as_typed).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    }
}

/// The keys of `role`, with their values in a valid file.
pub(super) fn settings(text: &str, role: &str) -> Vec<Setting> {
    let document: DocumentMut = text.parse().unwrap_or_default();
    let setting = |key: &Key| Setting {
        key: key.path(),
        value: key.value_in(&document).map(as_typed),
        required: key.is_required,
        help: key.help.into(),
    };
    KEYS.iter().filter(|key| key.role == role).map(setting).collect()
}

fn unknown(path: &str) -> anyhow::Error {
    let paths: Vec<_> = KEYS.iter().map(Key::path).collect();
    let known = paths.iter().map(String::as_str).chain(KEYS.iter().map(|key| key.role));
    let hint = Some(did_you_mean(path, known)).filter(|hint| !hint.is_empty());
    let hint = hint.unwrap_or("; `ballast policy keys` lists them".into());
    anyhow::anyhow!("a policy has no key {path:?}{hint}")
}

/// `text` with the `changes`. All else stays as it is written, comments too.
pub(super) fn edit(
    text: &str,
    changes: &BTreeMap<String, Option<String>>,
    in_use: &[Currency],
) -> Result<String> {
    let mut document: DocumentMut = text.parse()?;
    for (path, typed) in changes {
        if KEYS.iter().any(|key| key.role == path) {
            match typed.as_deref() {
                None => _ = document.remove(path),
                Some("") => _ = document.entry(path).or_insert_with(toml_edit::table),
                Some(_) => bail!("{path} is a role, and takes no value; name one of its keys"),
            }
            continue;
        }
        let key = KEYS.iter().find(|key| key.path() == *path).ok_or_else(|| unknown(path))?;
        let Some(typed) = typed else {
            if let Some(role) = document.get_mut(key.role).and_then(Item::as_table_like_mut) {
                role.remove(key.name);
            }
            continue;
        };
        let mut value = key.read(typed, in_use).with_context(|| format!("{path} = {typed:?}"))?;
        if let Some(old) = key.value_in(&document) {
            *value.decor_mut() = old.decor().clone();
        }
        let role = document.entry(key.role).or_insert_with(toml_edit::table).as_table_like_mut();
        let role = role.with_context(|| format!("{} is no section in policy.toml", key.role))?;
        *role.entry(key.name).or_insert(Item::None) = Item::Value(value);
    }

    let is_missing = |key: &&Key| {
        key.is_required && document.contains_key(key.role) && key.value_in(&document).is_none()
    };
    let missing: Vec<_> = KEYS.iter().filter(is_missing).map(Key::path).collect();
    ensure!(missing.is_empty(), "that also needs {}", missing.join(", "));
    Ok(document.to_string())
}

#[test]
fn these_are_the_keys_that_the_protocol_knows() {
    let text = r#"
        relay = {}
        borrower = { higher_limits = true }
        old_lender = {}
        lender = { currency = "BAL", budget = "1", min_rate = "1" }
        landmark = {}
        autopilot = { currency = "BAL", who = [], credit = "1", cap = "1" }
    "#;
    let policy = serde_json::json!(toml::from_str::<ballast_protocol::Policy>(text).unwrap());
    let mut known = Vec::new();
    for (role, keys) in policy.as_object().unwrap() {
        known.extend(keys.as_object().unwrap().keys().map(|key| format!("{role}.{key}")));
    }
    let mut listed: Vec<_> = KEYS.iter().map(Key::path).collect();
    known.sort();
    listed.sort();
    assert_eq!(listed, known);
}
