//! What a link says of one of its changes. The book makes a line of the history from it.

use crate::history::Change;
use ballast_primitives::Terms;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::links) struct Line {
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
