//! What one owner has said, and what has followed from it.

use ballast_primitives::{
    AccountId, Amount, BlockNumber, Commitment, Deal, Digest, LinkId, LinkKey, Opening, Rate,
    RequestId, Scope, Terms,
};
use ballast_protocol::Ask;
use std::collections::{BTreeMap, BTreeSet};

/// A change to a link that the owner has asked for or accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wish {
    Draw(Amount),
    Repay(Amount),
    Set(Amount, Rate),
}

/// What the owner was told to look for in the history.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ticket {
    pub wish: Wish,
    pub from: Terms,
}

/// How a link came about, as far as budgets care.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Nature {
    pub is_payoff: bool,
    pub is_of_a_loan: bool,
}

/// One link.
#[derive(Clone, Debug)]
pub(super) struct Page {
    pub key: LinkKey,
    pub opening: Opening,
    pub sequence: u32,
    pub is_open: bool,
    /// Each wish, with the state that it was made for.
    pub wishes: Vec<(Commitment, Wish)>,
    /// The most that the owner lends unasked, and the least rate, where it has withdrawn more.
    pub bound: Option<(Amount, Rate)>,
    /// Whether the owner has taken back what it last asked for.
    pub has_withdrawn: bool,
    pub is_leaving: bool,
    /// The highest number that the peer has signed and still knows of.
    pub signed: u32,
    /// A forced close that the peer saw in time to challenge it, by the number of its state.
    pub could_challenge: Option<u32>,
}

impl Page {
    pub fn new(key: LinkKey, opening: Opening, sequence: u32) -> Self {
        Self {
            key,
            opening,
            sequence,
            is_open: true,
            wishes: Vec::new(),
            bound: None,
            has_withdrawn: false,
            is_leaving: false,
            signed: sequence,
            could_challenge: None,
        }
    }
}

/// A deal that the peer has signed, and that the chain has yet to decide.
#[derive(Clone, Debug)]
pub(super) struct Promise {
    pub scope: Scope,
    pub deal: Deal,
    /// The owner's new links.
    pub opens: Vec<(LinkKey, Opening)>,
}

#[derive(Clone, Debug, Default)]
pub(in crate::hostile) struct Ledger {
    pub(super) pages: BTreeMap<LinkId, Page>,
    /// The first terms of the links that the owner has proposed or accepted.
    pub(super) wanted: BTreeMap<LinkId, Terms>,
    /// The links that it has proposed, and then withdrawn before they opened.
    pub(super) unwanted: BTreeSet<LinkId>,
    pub(super) tickets: BTreeMap<(LinkId, u32), Ticket>,
    pub(super) asks: BTreeMap<RequestId, Ask>,
    pub(super) offers_taken: BTreeSet<RequestId>,
    /// Who may owe what, in place of the borrower of which link.
    pub(super) payoffs_taken: Vec<(AccountId, LinkKey, Terms)>,
    pub(super) promises: BTreeMap<Digest, Promise>,
    /// Promises that the peer has just been shown to be kept, in which block.
    pub(super) settled: Vec<(Promise, BlockNumber)>,
}
