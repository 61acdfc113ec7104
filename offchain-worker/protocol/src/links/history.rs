//! What happened to a peer's links.

use crate::{Change, Entry, Event, Peer};
use ballast_primitives::{LinkId, RequestId, Terms};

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
            self.store.history.append(entry.clone());
            self.cx.emit(Event::Link(Box::new(entry)));
        }
    }
}
