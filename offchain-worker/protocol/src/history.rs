//! What happened to a peer's links.

use ballast_primitives::{Amount, Closure, LinkId, LinkKey, RequestId, Terms};
use codec::{Decode, Encode};
use serde::Serialize;

/// How a link came about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Agreed,
    Transfer,
    Payoff,
    Loan,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize)]
#[serde(tag = "change", content = "detail", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Change {
    Opened(Origin),
    Drawn(Amount),
    Repaid(Amount),
    /// A new limit or rate.
    Changed,
    /// A proposal of this peer took no effect.
    Refused,
    Closed(Closure),
    /// A forced close on an old state paid this much too little. It is still owed.
    Shortfall(Amount),
}

impl Change {
    /// What leads from `old` to `new`, interest aside.
    pub fn between(old: &Terms, new: &Terms) -> Self {
        let old = old.on(new.as_of);
        if (Terms { owed: new.owed, ..old }) != *new || old.owed == new.owed {
            return Self::Changed;
        }
        match new.owed.checked_sub(old.owed) {
            Some(more) => Self::Drawn(more),
            None => Self::Repaid(old.owed.saturating_sub(new.owed)),
        }
    }
}

/// A line of the history.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize)]
#[non_exhaustive]
pub struct Entry {
    pub time_ms: u64,
    pub link: LinkId,
    #[serde(flatten)]
    pub key: LinkKey,
    pub sequence: u32,
    #[serde(flatten)]
    pub change: Change,
    /// After the change.
    pub terms: Terms,
    pub request: Option<RequestId>,
}
