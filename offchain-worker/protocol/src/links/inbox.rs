//! What others have said about links and that is not stored, because they repeat it.

use super::Link;
use crate::{Holder, Quota, wire::Proposal};
use ballast_primitives::{AccountId, LinkId, LinkStatus};
use std::collections::{BTreeMap, BTreeSet};

struct NewLink {
    proposal: Proposal,
    /// Whether the chain was seen to know no link of this id. A restored peer may have forgotten a
    /// deal, and the states that it has signed for that deal's link.
    is_checked: bool,
}

#[derive(Default)]
pub(crate) struct Inbox {
    /// Proposals for open links that wait for the owner's word: at most one for each link.
    changes: BTreeMap<LinkId, Box<Proposal>>,
    /// Proposals for new links, which anybody can make.
    new_links: Quota<LinkId, NewLink, 1024, 32>,
    /// Those that have not confirmed their links since this peer started.
    pub(super) unsynced: BTreeSet<AccountId>,
    /// Links that this peer does not remember, until the chain has had its say on them.
    pub(super) unconfirmed: Quota<LinkId, Link, 1024, 256>,
}

impl Inbox {
    pub fn proposals(&self) -> impl Iterator<Item = &Proposal> {
        let new_links = self.new_links.values().map(|new| &new.proposal);
        self.changes.values().map(Box::as_ref).chain(new_links)
    }

    pub fn proposal(&self, link: &LinkId) -> Option<&Proposal> {
        let new = self.new_links.get(link).map(|new| &new.proposal);
        self.changes.get(link).map(Box::as_ref).or(new)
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

    /// Keeps a proposal for the owner, unless it is a late copy of one that has been outbid.
    pub fn keep(&mut self, proposer: Holder, proposal: Proposal) {
        let link = proposal.key.id();
        if self.proposal(&link).is_some_and(|kept| kept.sequence > proposal.sequence) {
            return;
        }
        if proposal.base.is_some() {
            self.changes.insert(link, Box::new(proposal));
        } else {
            let is_checked = self.new_links.get(&link).is_some_and(|kept| kept.is_checked);
            self.new_links.insert(proposer, link, NewLink { proposal, is_checked });
        }
    }

    pub fn forget(&mut self, link: &LinkId) {
        self.changes.remove(link);
        self.new_links.remove(link);
    }
}
