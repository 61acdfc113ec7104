//! What others have said about links that are not in the book. They repeat it, so it is not stored.

use super::link::Link;
use crate::{
    quota::{Holder, Quota},
    wire::Proposal,
};
use ballast_primitives::{LinkId, LinkStatus, StateNumber};

struct NewLink {
    proposal: Proposal,
    /// Whether the chain was seen to know no link of this id. A restored peer may have forgotten a
    /// deal, and the states that it has signed for that deal's link.
    is_checked: bool,
}

#[derive(Default)]
pub(super) struct Inbox {
    /// Anybody can propose one.
    new_links: Quota<LinkId, NewLink, 1024, 32>,
    /// Links that this peer does not remember, until the chain has had its say on them.
    unconfirmed: Quota<LinkId, Link, 1024, 256>,
}

impl Inbox {
    pub fn proposals(&self) -> impl Iterator<Item = &Proposal> {
        self.new_links.values().map(|new| &new.proposal)
    }

    pub fn proposal(&self, link: &LinkId) -> Option<&Proposal> {
        self.new_links.get(link).map(|new| &new.proposal)
    }

    /// Keeps a proposal for the owner, unless it is a late copy of one that has been outbid.
    pub fn keep(&mut self, proposer: Holder, proposal: Proposal) {
        let link = proposal.key.id();
        let kept = self.new_links.get(&link);
        if kept.is_some_and(|kept| kept.proposal.sequence > proposal.sequence) {
            return;
        }
        let is_checked = kept.is_some_and(|kept| kept.is_checked);
        self.new_links.insert(proposer, link, NewLink { proposal, is_checked });
    }

    pub fn forget(&mut self, link: &LinkId) {
        self.new_links.remove(link);
    }

    /// The new links that cannot be accepted before the next block.
    pub fn unchecked(&self) -> impl Iterator<Item = LinkId> {
        self.new_links.iter().filter(|(_, new)| !new.is_checked).map(|(link, _)| *link)
    }

    pub fn check(&mut self, link: &LinkId, status: &LinkStatus) {
        if *status != LinkStatus::default() {
            self.new_links.remove(link);
        } else if let Some(new) = self.new_links.get_mut(link) {
            new.is_checked = true;
        }
    }

    pub fn unconfirmed(&self) -> impl Iterator<Item = LinkId> {
        self.unconfirmed.iter().map(|(link, _)| *link)
    }

    /// Whether a state of this number says more of a forgotten link than is known.
    pub fn is_news(&self, link: &LinkId, number: StateNumber) -> bool {
        self.unconfirmed.get(link).is_none_or(|kept| kept.number() < number)
    }

    pub fn keep_unconfirmed(&mut self, shown_by: Holder, link: Link) {
        self.unconfirmed.insert(shown_by, link.key.id(), link);
    }

    pub fn take_unconfirmed(&mut self, link: &LinkId) -> Option<Link> {
        self.unconfirmed.remove(link)
    }
}
