//! A lower limit that the lender has set alone.
//!
//! A limit is a promise to sign draws, and a lender that signs none breaks no state. So the cut holds from
//! its owner's word on, whatever the borrower does. It is also proposed like any change, which tells the
//! borrower and gets it into the terms. It is a row of its own, as all that version 1 lacks.

use super::{Link, edit::Edit};
use crate::store::{Stored, TableId};
use ballast_primitives::{Amount, BlockNumber, LinkId};
use codec::{Decode, Encode};

/// How long a borrower's peer leaves a cut to its owner. The link carries no payment meanwhile.
pub(super) const NOTICE_BLOCKS: BlockNumber = 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(in crate::links) struct Cut {
    pub(super) limit: Amount,
    kind: Kind,
    /// It is proposed once. A borrower that declines has been told.
    pub(super) is_proposed: bool,
    /// Whether it ends if the proposal that is under way takes effect, and only then.
    pub(super) yields: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
enum Kind {
    /// It came with a proposal of the owner's. If that is withdrawn, this earlier cut holds again.
    Proposed { earlier: Option<Amount> },
    /// Only another limit ends it. A `decline` may be meant for a proposal of the borrower.
    Alone,
}

impl Cut {
    fn alone(limit: Amount, is_proposed: bool) -> Self {
        Self { limit, kind: Kind::Alone, is_proposed, yields: false }
    }
}

impl Stored for Cut {
    const TABLE: TableId = TableId::Cuts;

    type Key = LinkId;
}

impl Link {
    /// The limit that its lender, which is this peer, has set below that of the terms.
    pub fn cut_limit(&self) -> Option<Amount> {
        self.cut.as_ref().map(|cut| cut.limit)
    }

    pub(in crate::links) fn cut(&self) -> Option<&Cut> {
        self.cut.as_deref()
    }

    pub(in crate::links) fn restore_cut(&mut self, cut: Cut) {
        self.cut = Some(Box::new(cut));
    }

    /// The lender's owner has proposed `limit`. One that no signed state passes lifts any cut.
    pub(super) fn cut_with_proposal(&mut self, limit: Amount) {
        let kind = Kind::Proposed { earlier: self.cut_limit() };
        self.set_cut(Cut { limit, kind, is_proposed: true, yields: false });
    }

    /// The same with no proposal.
    pub(super) fn cut_alone(&mut self, limit: Amount) {
        self.set_cut(Cut::alone(limit, false));
    }

    fn set_cut(&mut self, cut: Cut) {
        self.cut = (cut.limit < self.highest_limit()).then(|| Box::new(cut));
    }

    /// The owner would lend more on the terms that it has just signed, which may yet be refused.
    pub(super) fn let_cut_yield(&mut self) {
        if let Some(cut) = &mut self.cut {
            **cut = Cut { yields: true, ..Cut::alone(cut.limit, cut.is_proposed) };
        }
    }

    /// The owner withdraws `edit`. If a proposal of the borrower waits, it may mean only that.
    pub(super) fn withdraw_cut(&mut self, edit: Option<Edit>) {
        if let Some(&Cut { limit, kind: Kind::Proposed { earlier }, .. }) = self.cut()
            && matches!(edit, Some(Edit::Set(new)) if new.limit == limit)
            && self.waiting.is_none()
        {
            self.cut = earlier.map(|limit| Box::new(Cut::alone(limit, true)));
        }
    }

    /// The limit that the proposal which waits would lower to, if it does nothing else.
    pub fn waiting_cut(&self) -> Option<Amount> {
        let present = self.opening.terms;
        match Edit::between(&present, &self.waiting()?.opening?.terms)? {
            Edit::Set(new) if new.limit < present.limit && new.rate == present.rate => {
                Some(new.limit)
            }
            _ => None,
        }
    }
}
