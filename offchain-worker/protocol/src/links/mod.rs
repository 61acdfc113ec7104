//! A peer's links: off-chain updates, recovery, holds for signed deals, and the chain's say.

mod chain;
mod history;
mod holds;
mod owner;
mod sync;
mod update;

pub use chain::Call;
pub use history::{Change, Entry};
pub(crate) use holds::Hold;

use crate::{
    Peer, Refusal,
    recent::Recent,
    refusal::require,
    wire::{LinkMessage, Proposal, Shown},
};
use ballast_primitives::*;
use codec::{Decode, Encode};
use serde::Serialize;
use std::collections::BTreeSet;

/// Why both parties stand behind a link's state.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Proof {
    /// Nothing is signed: it is proposed, or both took it from a network file.
    None,
    /// The chain knows it, from a contract or a challenge.
    Chain,
    /// The borrower's signature and the lender's.
    Signed(Box<(Signature, Signature)>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// This peer proposed it.
    Proposed,
    /// It never opened.
    Dropped,
    Open,
    Closed,
}

/// How a link came about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Agreed,
    Transfer,
    Payoff,
    Loan,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct Link {
    pub key: LinkKey,
    pub stage: Stage,
    pub origin: Origin,
    /// The newest terms. A closed link keeps its last.
    pub opening: Opening,
    pub sequence: u32,
    pub proof: Proof,
    /// Whether the chain has a contract for it.
    pub has_contract: bool,
    /// The deal that would close it. Until that is settled or expires, the link cannot change.
    pub frozen_by: Option<Digest>,
    /// A forced close that is under way.
    pub closing: Option<Box<Closing>>,
    /// What this peer has signed and the other party has not. It is always the highest number that
    /// this peer has signed, and nothing is ever signed at or below it.
    pub proposal: Option<Box<Proposal>>,
    /// Earlier proposals of this peer that the other party could still countersign.
    pub(crate) withdrawn: Vec<Opening>,
    /// The block at which this peer last told a requestor that the state was the newest.
    pub(crate) claimed_at: BlockNumber,
}

impl Link {
    /// An open link in its first state.
    pub fn new(key: LinkKey, opening: Opening) -> Self {
        Self {
            key,
            stage: Stage::Open,
            origin: Origin::Agreed,
            opening,
            sequence: 0,
            proof: Proof::None,
            has_contract: false,
            frozen_by: None,
            closing: None,
            proposal: None,
            withdrawn: Vec::new(),
            claimed_at: 0,
        }
    }

    pub fn is_open(&self) -> bool {
        self.stage == Stage::Open
    }

    pub fn other(&self, me: &AccountId) -> &AccountId {
        other(&self.key, me)
    }

    /// The newest state with both signatures, if it has them.
    pub fn co_signed(&self) -> Option<CoSigned> {
        let Proof::Signed(signatures) = &self.proof else { return None };
        let (borrower_signature, lender_signature) = (**signatures).clone();
        let (key, sequence) = (self.key.clone(), self.sequence);
        let commitment =
            if sequence == LAST { Commitment::CLOSED } else { self.opening.commitment() };
        Some(CoSigned { key, sequence, commitment, borrower_signature, lender_signature })
    }

    fn shown(&self) -> Shown {
        let opening = (self.sequence != LAST).then_some(self.opening);
        Shown { key: self.key.clone(), sequence: self.sequence, opening, proof: self.proof.clone() }
    }

    /// The highest sequence that this peer has signed.
    fn high_water(&self) -> u32 {
        self.proposal.as_ref().map_or(self.sequence, |proposal| proposal.sequence)
    }
}

/// The sequence of the state that closes a link. Nothing can follow it.
const LAST: u32 = u32::MAX;

/// How far a proposal's block may be ahead of this peer's.
const MAX_LEAD: BlockNumber = 600;

fn other<'a>(key: &'a LinkKey, me: &AccountId) -> &'a AccountId {
    if key.borrower == *me { &key.lender } else { &key.borrower }
}

fn side(key: &LinkKey, account: &AccountId) -> Side {
    if key.borrower == *account { Side::Borrower } else { Side::Lender }
}

/// What is not stored, because the other party repeats it.
#[derive(Default)]
pub(crate) struct Inbox {
    /// Those that wait for the owner's word.
    proposals: Recent<LinkId, Proposal, 256>,
    /// Those that have not confirmed their links since this peer started.
    unsynced: BTreeSet<AccountId>,
    /// Links that this peer does not remember, until the chain confirms their contracts.
    unconfirmed: Recent<LinkId, Link, 1024>,
}

impl Peer {
    /// All its links, closed ones too.
    pub fn links(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.store.links.iter()
    }

    /// The proposals of others that wait for the owner's word.
    pub fn proposals(&self) -> impl Iterator<Item = &Proposal> {
        self.inbox.proposals.iter().map(|(_, proposal)| proposal)
    }

    /// The link, if this peer is free to sign a new state of it.
    fn changeable(&self, id: &LinkId) -> Result<&Link, Refusal> {
        let link = self.store.links.get(id).ok_or(Refusal::UnknownLink)?;
        require(link.is_open(), Refusal::NotOpen)?;
        require(self.cx.is_sure(), Refusal::Unsure)?;
        require(link.closing.is_none(), Refusal::Closing)?;
        require(link.frozen_by.is_none(), Refusal::Frozen)?;
        require(!self.inbox.unsynced.contains(link.other(&self.cx.me)), Refusal::NotSynced)?;
        Ok(link)
    }

    /// The link, if besides that this peer has signed nothing newer than its state.
    pub(crate) fn at_rest(&self, id: &LinkId) -> Result<&Link, Refusal> {
        let link = self.changeable(id)?;
        require(link.proposal.is_none(), Refusal::Unanswered).map(|()| link)
    }

    pub(crate) fn on_link_message(&mut self, from: AccountId, message: LinkMessage) {
        match message {
            LinkMessage::Propose(proposal) if self.is_shared(&proposal.key, &from) => {
                self.on_proposal(&from, *proposal)
            }
            LinkMessage::Propose(_) => {}
            LinkMessage::State(shown) => self.on_state(&from, *shown),
            LinkMessage::Drop(link) => self.on_drop(&from, link),
            LinkMessage::Sync => self.answer_sync(&from),
            LinkMessage::Synced(states) => {
                states.into_iter().for_each(|shown| self.on_state(&from, shown));
                self.inbox.unsynced.remove(&from);
            }
        }
    }

    fn is_shared(&self, key: &LinkKey, with: &AccountId) -> bool {
        [(with, &self.cx.me), (&self.cx.me, with)].contains(&(&key.borrower, &key.lender))
    }

    fn insert_open(&mut self, id: LinkId, link: Link, request: Option<RequestId>) {
        let with = link.other(&self.cx.me).clone();
        self.overlays.trees.add_link(&mut self.cx, &with);
        self.inbox.proposals.remove(&id);
        let (change, sequence) = (Change::Opened(link.origin), link.sequence);
        self.store.links.insert(id, link);
        self.record(id, change, sequence, request);
    }

    fn end_link(&mut self, id: LinkId, how: Closure, request: Option<RequestId>) {
        let Some(link) = self.store.links.edit(&id).filter(|link| link.is_open()) else { return };
        (link.stage, link.frozen_by, link.closing) = (Stage::Closed, None, None);
        let (unanswered, sequence) = (link.proposal.take(), link.sequence);
        let other = link.other(&self.cx.me).clone();
        self.overlays.trees.remove_link(&mut self.cx, &other);
        self.inbox.proposals.remove(&id);
        if let Some(proposal) = unanswered.filter(|proposal| proposal.sequence != sequence) {
            self.record(id, Change::Refused, proposal.sequence, request);
        }
        self.record(id, Change::Closed(how), sequence, request);
    }
}
