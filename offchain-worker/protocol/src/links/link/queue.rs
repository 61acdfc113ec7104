//! An owner's change that waits for a link's locks.
//!
//! Terms change only on a link with no lock, so no change can take away the room of one. A link
//! with a change in its queue takes no new lock, so the wait ends by the last expiry.

use super::{Link, edit::Edit, judge::Moment, line::Line};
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
    /// The change is given up, but a restore may have forgotten a signature for it. The present
    /// terms are signed anew before the history says that it is refused.
    Nothing,
}

impl Link {
    /// Whether a change of the owner's waits for the link's locks.
    pub fn has_queued(&self) -> bool {
        self.queued().is_some()
    }

    /// The terms that the change in the queue would lead to on `day`, unless it closes the link.
    pub fn queued_terms(&self, day: Day) -> Option<Terms> {
        let terms = self.terms().on(day);
        match self.queued()?.change {
            Wanted::Edit(edit) => Some(edit.apply(terms).unwrap_or(terms)),
            Wanted::Close => None,
            Wanted::Nothing => Some(self.opening.terms),
        }
    }

    pub(super) fn queued(&self) -> Option<Queued> {
        self.steps()?.queued
    }

    pub(super) fn queued_edit(&self) -> Option<Edit> {
        match self.queued()?.change {
            Wanted::Edit(edit) => Some(edit),
            Wanted::Close | Wanted::Nothing => None,
        }
    }

    pub(super) fn take_queued(&mut self) -> Option<Queued> {
        self.steps.as_mut()?.queued.take()
    }

    /// Gives up the change in the queue. The line that says so comes now only if no signature for
    /// the change can count, not even one that this peer has forgotten.
    pub(super) fn drop_queued(&mut self, now: &Moment) -> Option<Line> {
        let queued = self.take_queued()?;
        if self.numbers(now).may_be_forgotten(queued.sequence.max(self.sequence)) {
            self.steps_mut().queued = Some(Queued { change: Wanted::Nothing, ..queued });
            return None;
        }
        Some(Line::refused(queued.sequence, self.terms()))
    }
}
