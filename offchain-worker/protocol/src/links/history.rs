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

/// What a link says of one of its changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Line {
    pub change: Change,
    pub sequence: u32,
    pub terms: Terms,
}

impl Line {
    /// None if nothing has changed.
    pub fn between(old: &Terms, new: &Terms, sequence: u32) -> Option<Self> {
        (old != new).then(|| Self { change: Change::between(old, new), sequence, terms: *new })
    }

    pub fn refused(sequence: u32, terms: Terms) -> Self {
        Self { change: Change::Refused, sequence, terms }
    }
}

impl Peer {
    pub(super) fn record(
        &mut self,
        link: LinkId,
        lines: impl IntoIterator<Item = Line>,
        request: Option<RequestId>,
    ) {
        let Some(key) = self.store.links.get(&link).map(|link| link.key.clone()) else { return };
        for Line { change, sequence, terms } in lines {
            let time_ms = self.cx.time_ms();
            let entry = Entry { time_ms, link, key: key.clone(), sequence, change, terms, request };
            self.note_for_attempts(&entry);
            self.store.append(entry.clone());
            self.cx.emit(Event::Link(Box::new(entry)));
        }
    }
}
