//! What one owner has said, and what has followed from it.

use ballast_primitives::{
    AccountId, Amount, BlockNumber, Commitment, Deal, Digest, LinkId, LinkKey, Lock, LockHash,
    Opening, Rate, RequestId, Scope, StateNumber, Terms,
};
use ballast_protocol::{Ask, Sum};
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
    /// Whether it has waited for payments, which have changed the terms since.
    pub has_waited: bool,
}

/// How a link came about, as far as budgets care.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Nature {
    pub is_payoff: bool,
    pub is_of_a_loan: bool,
}

/// What payments have done to a link, up to one of its states.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Locks {
    pub open: Vec<Lock>,
    /// All that have ever turned into debt by a signature.
    pub settled: Vec<Lock>,
}

/// A state that an honest party has signed.
#[derive(Clone, Debug)]
pub(super) struct State {
    /// None closes the link.
    pub opening: Option<Opening>,
    pub locks: Locks,
}

/// One link.
#[derive(Clone, Debug)]
pub(super) struct Page {
    pub key: LinkKey,
    pub opening: Opening,
    pub locks: Locks,
    pub number: StateNumber,
    /// The hashes that the peer has seen registered, with their blocks.
    pub registered: BTreeMap<LockHash, BlockNumber>,
    pub is_open: bool,
    /// Each wish, with the state that it was made for.
    pub wishes: Vec<(Commitment, Wish)>,
    /// The most that the owner lends unasked, and the least rate, where it has withdrawn more.
    pub bound: Option<(Amount, Rate)>,
    /// A limit below that of the terms, which the owner has named as the lender.
    pub cut: Option<Amount>,
    /// Whether the owner has taken back what it last asked for.
    pub has_withdrawn: bool,
    pub is_leaving: bool,
    /// The highest number that the peer has signed and still knows of.
    pub signed: StateNumber,
    /// The plain states that it has signed since the link opened, and still knows of.
    pub remembered: BTreeSet<StateNumber>,
    /// A forced close that the peer saw in time to challenge it, by the number of its state.
    pub could_challenge: Option<StateNumber>,
}

impl Page {
    pub fn cut_to(&mut self, me: &AccountId, limit: Amount) {
        self.cut = (self.key.lender == *me && limit < self.opening.terms.limit).then_some(limit);
    }

    pub fn new(key: LinkKey, opening: Opening, locks: Locks, number: StateNumber) -> Self {
        Self {
            key,
            opening,
            locks,
            number,
            registered: BTreeMap::new(),
            is_open: true,
            wishes: Vec::new(),
            bound: None,
            cut: None,
            has_withdrawn: false,
            is_leaving: false,
            signed: number,
            remembered: BTreeSet::new(),
            could_challenge: None,
        }
    }

    pub fn commitment(&self) -> Commitment {
        self.opening.commitment_with(&self.locks.open)
    }

    /// With the locks that the peer has seen the registry make debt.
    pub fn terms(&self) -> Terms {
        let is_paid = |lock: &&Lock| lock.is_paid_by(self.registered.get(&lock.hash).copied());
        self.opening.terms.after(self.locks.open.iter().filter(is_paid))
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
    /// What the owner has said to pay back in tokens, and the peer has not sent.
    pub(super) repayments: Vec<(LinkId, Amount)>,
    pub(super) asks: BTreeMap<RequestId, Ask>,
    pub(super) offers_taken: BTreeSet<RequestId>,
    /// Who may owe what, in place of the borrower of which link.
    pub(super) payoffs_taken: Vec<(AccountId, LinkKey, Terms)>,
    pub(super) promises: BTreeMap<Digest, Promise>,
    /// Promises that the peer has just been shown to be kept, in which block.
    pub(super) settled: Vec<(Promise, BlockNumber)>,
    /// For each invoice that the owner has said to pay, the most that it may cost with all fees.
    pub(super) orders: BTreeMap<Digest, Sum>,
    /// For each invoice that it pays, the attempt that the peer last committed to.
    pub(super) commits: BTreeMap<Digest, LockHash>,
    /// For each of its own invoices, the attempt that the peer has given a receipt for.
    pub(super) receipts: BTreeMap<Digest, LockHash>,
}
