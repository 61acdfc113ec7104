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
    /// The cut that holds again if the owner withdraws this one.
    earlier: Option<Amount>,
    /// It is proposed once. A borrower that declines has been told.
    pub(super) is_proposed: bool,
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

    /// The lender's owner has named `limit`. One that no signed state passes lifts any cut.
    pub(super) fn cut_to(&mut self, limit: Amount, is_proposed: bool) {
        let earlier = self.cut_limit();
        let is_lower = limit < self.highest_limit();
        self.cut = is_lower.then(|| Box::new(Cut { limit, earlier, is_proposed }));
    }

    /// The owner withdraws `edit`. If a proposal of the borrower waits, it may mean only that.
    pub(super) fn withdraw_cut(&mut self, edit: Option<Edit>) {
        if self.waiting.is_some() {
            return;
        }
        let is_it =
            |cut: &mut Box<Cut>| matches!(edit, Some(Edit::Set(new)) if new.limit == cut.limit);
        if let Some(limit) = self.cut.take_if(is_it).and_then(|cut| cut.earlier) {
            self.restore_cut(Cut { limit, earlier: None, is_proposed: true });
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
