//! A trust line as a ledger dump has it, and as `account_lines` does.

use super::cause;
use crate::Restriction;
use serde::{Deserialize, de::IgnoredAny};
use serde_json::value::RawValue;

// The flags of a `RippleState`, each for the low account and for the high one.
const NO_RIPPLE: [u32; 2] = [0x0010_0000, 0x0020_0000];
const FREEZE: [u32; 2] = [0x0040_0000, 0x0080_0000];
const DEEP_FREEZE: [u32; 2] = [0x0200_0000, 0x0400_0000];
/// Of an `AccountRoot`.
const GLOBAL_FREEZE: u32 = 0x0040_0000;

/// One account's side of a trust line.
pub(super) struct End<'a> {
    pub account: String,
    /// The credit that it extends.
    pub limit: &'a str,
    pub restriction: Restriction,
}

pub(super) struct TrustLine<'a> {
    pub currency: String,
    /// What the second end owes the first.
    pub balance: &'a str,
    pub ends: [End<'a>; 2],
}

pub(super) enum Entry<'a> {
    TrustLine(Box<TrustLine<'a>>),
    /// This account has frozen all of its lines.
    GlobalFreeze(String),
    Other,
}

/// A table's export may have put them in quotes, or given them decimals.
#[derive(Deserialize)]
#[serde(try_from = "Box<RawValue>")]
struct Flags(u32);

impl TryFrom<Box<RawValue>> for Flags {
    type Error = &'static str;

    fn try_from(value: Box<RawValue>) -> Result<Self, Self::Error> {
        let whole = digits(&value).strip_suffix(".0").unwrap_or(digits(&value));
        whole.parse().map(Self).map_err(|_| "`Flags` is not a number of 32 bits")
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Common {
    ledger_entry_type: String,
    flags: Option<Flags>,
    account: Option<String>,
    /// Only a trust line has one, however its type is spelt.
    low_limit: Option<IgnoredAny>,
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
    no_ripple: Option<bool>,
    no_ripple_peer: Option<bool>,
    freeze: Option<bool>,
    freeze_peer: Option<bool>,
    deep_freeze: Option<bool>,
    deep_freeze_peer: Option<bool>,
}

/// A number, in quotes or not.
fn digits(value: &RawValue) -> &str {
    value.get().trim_matches('"').trim()
}

fn parse<'a, T: Deserialize<'a>>(json: &'a str) -> Result<T, String> {
    serde_json::from_str(json).map_err(|error| cause(&error))
}

pub(super) fn of_ledger(json: &str) -> Result<Entry<'_>, String> {
    let common = parse(json).map_err(|cause| {
        format!("{cause}; a dump needs its entries in full, with `expand` and without `binary`")
    });
    let Common { ledger_entry_type, flags, account, low_limit } = common?;
    let flags = flags.map_or(0, |Flags(bits)| bits);
    match (ledger_entry_type.as_str(), account) {
        (kind, _) if kind == "RippleState" || low_limit.is_some() => {}
        ("AccountRoot", Some(account)) if flags & GLOBAL_FREEZE != 0 => {
            return Ok(Entry::GlobalFreeze(account));
        }
        _ => return Ok(Entry::Other),
    }
    let RippleState { balance, low_limit, high_limit } = parse(json)?;
    let has = |flag: u32| flags & flag != 0;
    // A deep freeze by either stops both ways, as a freeze by each would.
    let is_deep = DEEP_FREEZE.into_iter().any(has);
    let ends = [(0, low_limit), (1, high_limit)].map(|(side, limit)| End {
        account: limit.issuer,
        limit: digits(limit.value),
        restriction: Restriction {
            no_ripple: has(NO_RIPPLE[side]),
            frozen: has(FREEZE[side]) || is_deep,
        },
    });
    let line = TrustLine { currency: balance.currency, balance: digits(balance.value), ends };
    Ok(Entry::TrustLine(Box::new(line)))
}

/// One of the `lines` in the reply for `account`.
pub(super) fn of_reply<'a>(account: &str, json: &'a str) -> Result<Entry<'a>, String> {
    let line: Line = parse(json)?;
    let is_deep = [line.deep_freeze, line.deep_freeze_peer].contains(&Some(true));
    let end = |account, limit, no_ripple, freeze| End {
        account,
        limit: digits(limit),
        restriction: Restriction {
            no_ripple: no_ripple == Some(true),
            frozen: freeze == Some(true) || is_deep,
        },
    };
    let ends = [
        end(account.into(), line.limit, line.no_ripple, line.freeze),
        end(line.account, line.limit_peer, line.no_ripple_peer, line.freeze_peer),
    ];
    let line = TrustLine { currency: line.currency, balance: digits(line.balance), ends };
    Ok(Entry::TrustLine(Box::new(line)))
}
