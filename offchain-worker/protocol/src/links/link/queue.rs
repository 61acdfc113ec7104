//! An owner's change that waits for a link's locks.
//!
//! Terms change only on a link with no lock, so no change can take away the room of one. A link
//! with a change in its queue takes no new lock, so the wait ends by the last expiry.

use super::{Link, edit::Edit, line::Line};
use ballast_primitives::{Day, Terms};
use codec::{Decode, Encode};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(super) struct Queued {
    /// The number that the owner was told.
    pub sequence: u32,
    pub change: Wanted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(super) enum Wanted {
    Edit(Edit),
    Close,
}

impl Link {
    /// Whether a change of the owner's waits for the link's locks.
    pub fn has_queued(&self) -> bool {
        self.queued().is_some()
    }

    /// The terms that the change in the queue would lead to on `day`, unless it closes the link.
    pub fn queued_terms(&self, day: Day) -> Option<Terms> {
        let terms = self.terms().on(day);
        self.queued_edit().map(|edit| edit.apply(terms).unwrap_or(terms))
    }

    pub(super) fn queued(&self) -> Option<Queued> {
        self.steps()?.queued
    }

    pub(super) fn queued_edit(&self) -> Option<Edit> {
        match self.queued()?.change {
            Wanted::Edit(edit) => Some(edit),
            Wanted::Close => None,
        }
    }

    pub(super) fn take_queued(&mut self) -> Option<Queued> {
        self.steps.as_mut()?.queued.take()
    }

    /// Gives up the change in the queue. Nothing was signed for it.
    pub(super) fn drop_queued(&mut self) -> Option<Line> {
        let queued = self.take_queued()?;
        Some(Line::refused(queued.sequence, self.terms()))
    }
}
