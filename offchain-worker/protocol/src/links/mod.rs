//! A peer's links: off-chain updates, recovery, holds for signed deals, and the chain's say.

mod chain;
mod exposure;
#[cfg(test)]
mod fixtures;
mod history;
mod holds;
mod inbox;
mod lapses;
mod leaving;
mod link;
mod owner;
mod partners;
mod sync;
mod update;

pub(crate) use {holds::Hold, inbox::Inbox, lapses::Lapses, notes::Notes, partners::Partners};
pub use {
    link::{Link, Stage},
    numbers::WARM_UP_BLOCKS,
};

use crate::{
    Call, Change, Origin, Peer, Proof, Refusal,
    refusal::require,
    wire::{LinkMessage, Proposal},
};
use ballast_primitives::{AccountId, BlockNumber, Closure, LinkId, LinkKey, RequestId};
use history::Line;
use link::{edit, judge, judge::Moment, notes, numbers};

/// How far the block in another party's terms may be ahead of this peer's.
const MAX_LEAD: BlockNumber = 600;

impl Peer {
    /// All its links, closed ones too.
    pub fn links(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.store.links.iter()
    }

    pub fn link(&self, id: LinkId) -> Option<&Link> {
        self.store.links.get(&id)
    }

    /// The proposals of others that wait for the owner's word.
    pub fn proposals(&self) -> impl Iterator<Item = &Proposal> {
        self.inbox.proposals()
    }

    fn moment(&self) -> Moment {
        Moment {
            today: self.cx.today(),
            days: self.cx.recent_days(0),
            block: self.cx.block,
            start: self.cx.start.unwrap_or(self.cx.block),
        }
    }

    /// The link, if this peer is free to sign a new state of it.
    fn changeable(&self, id: &LinkId) -> Result<&Link, Refusal> {
        let link = self.store.links.get(id).ok_or(Refusal::UnknownLink)?;
        require(link.is_open(), Refusal::NotOpen)?;
        require(link.closing.is_none(), Refusal::Closing)?;
        require(!link.is_leaving(), Refusal::Closing)?;
        require(link.frozen_by.is_none(), Refusal::Frozen)?;
        require(self.cx.is_sure(), Refusal::Unsure)?;
        require(!self.inbox.unsynced.contains(link.other(&self.cx.me)), Refusal::NotSynced)?;
        require(!link.is_behind(), Refusal::Behind)?;
        Ok(link)
    }

    /// The link, if besides that this peer has signed nothing newer than its state.
    pub(crate) fn at_rest(&self, id: &LinkId) -> Result<&Link, Refusal> {
        let link = self.changeable(id)?;
        require(link.proposal.is_none(), Refusal::Unanswered)?;
        Ok(link)
    }

    pub(crate) fn on_link_message(&mut self, from: AccountId, message: LinkMessage) {
        match message {
            LinkMessage::Propose(proposal) => self.on_proposal(&from, *proposal),
            LinkMessage::State(shown) => self.on_state(&from, *shown),
            LinkMessage::Drop(link) => self.on_drop(&from, link),
            LinkMessage::Sync => self.answer_sync(&from),
            LinkMessage::Synced(states) => {
                for shown in states {
                    self.on_state(&from, shown);
                }
                self.inbox.unsynced.remove(&from);
            }
        }
    }

    fn is_shared(&self, key: &LinkKey, with: &AccountId) -> bool {
        [(with, &self.cx.me), (&self.cx.me, with)].contains(&(&key.borrower, &key.lender))
    }

    fn insert_open(&mut self, id: LinkId, link: Link, request: Option<RequestId>) {
        let with = link.other(&self.cx.me).clone();
        self.partners.opened(&with, link.origin);
        self.overlays.add_link(&mut self.cx, &with);
        self.inbox.forget(&id);
        let change = Change::Opened(link.origin);
        let line = Line { change, sequence: link.sequence, terms: link.opening.terms };
        self.store.links.insert(id, link);
        self.record(id, [line], request);
    }

    fn end_link(&mut self, id: LinkId, how: Closure, request: Option<RequestId>) {
        let Some(link) = self.store.links.edit_if(&id, Link::is_open) else { return };
        let lines = link.end(how);
        let with = link.other(&self.cx.me).clone();
        self.partners.closed(&with, link.origin);
        self.overlays.remove_link(&mut self.cx, &with);
        self.inbox.forget(&id);
        self.record(id, lines, request);
    }
}
