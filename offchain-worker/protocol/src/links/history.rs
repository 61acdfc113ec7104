//! What happened to a peer's links.

use super::Origin;
use crate::{Event, Peer};
use ballast_primitives::{Amount, Closure, LinkId, LinkKey, RequestId, Terms};
use codec::{Decode, Encode};
use serde::Serialize;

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
}

impl Change {
    /// What leads from `old` to `new`, interest aside.
    pub fn between(old: &Terms, new: &Terms) -> Self {
        let old = old.on(new.as_of);
        if (Terms { owed: new.owed, ..old }) != *new || old.owed == new.owed {
            return Self::Changed;
        }
        new.owed
            .checked_sub(old.owed)
            .map_or(Self::Repaid(old.owed.saturating_sub(new.owed)), Self::Drawn)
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

impl Peer {
    pub(super) fn record(
        &mut self,
        link: LinkId,
        change: Change,
        sequence: u32,
        request: Option<RequestId>,
    ) {
        let Some(row) = self.store.links.get(&link) else { return };
        let entry = Entry {
            time_ms: self.cx.time_ms(),
            link,
            key: row.key.clone(),
            sequence,
            change,
            terms: row.opening.terms,
            request,
        };
        self.store.append(entry.clone());
        self.cx.emit(Event::Link(Box::new(entry)));
    }
}
