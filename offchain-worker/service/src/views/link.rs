//! `peer_links`.

use ballast_primitives::{
    AccountId, Amount, BlockNumber, Commitment, Day, ForcedClose, LinkId, LinkKey, Lock, Terms,
};
use ballast_protocol::{self as protocol, Change, Origin, Peer, Stage, wire};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Link {
    #[serde(rename = "link")]
    pub id: LinkId,
    pub borrower: AccountId,
    pub lender: AccountId,
    /// With interest up to today.
    pub terms: Terms,
    pub stage: Stage,
    pub proposal: Option<Proposal>,
    /// A new link that another party proposes is not in the book yet.
    #[serde(flatten)]
    pub kept: Option<Kept>,
}

/// What the book has on a link besides its terms.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Kept {
    pub origin: Origin,
    pub sequence: u32,
    pub commitment: Commitment,
    pub has_contract: bool,
    pub frozen: bool,
    /// The chain or the watchtower has a newer state.
    #[serde(default)]
    pub behind: bool,
    #[serde(default)]
    pub leaving: bool,
    /// Why the owner's forced close is not on the chain yet.
    pub not_posted: Option<String>,
    /// The last block for a challenge.
    pub closing_until: Option<BlockNumber>,
    pub forced_close: Option<ForcedClose>,
    /// What is still owed today, after a forced close on an old state.
    pub shortfall: Option<Amount>,
    /// The lower limit that the lender has set alone, while the terms do not have it yet.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cut: Option<Amount>,
    /// Those of payments that are under way.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub locks: Vec<Lock>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Proposal {
    #[serde(flatten)]
    pub change: Proposed,
    pub by_me: bool,
    /// Those that it leads to, unless it closes the link.
    pub terms: Option<Terms>,
    /// What an owner names to accept it.
    pub commitment: Commitment,
}

/// What a proposal would do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "change", content = "detail", rename_all = "snake_case")]
pub enum Proposed {
    Opened,
    Drawn(Amount),
    Repaid(Amount),
    Changed,
    /// It keeps the present terms, and so undoes an earlier proposal.
    Refused,
    Closed,
}

impl Link {
    pub fn is_leaving(&self) -> bool {
        self.kept.as_ref().is_some_and(|kept| kept.leaving)
    }

    pub fn own_proposal(&self) -> Option<&Proposal> {
        self.proposal.as_ref().filter(|proposal| proposal.by_me)
    }

    /// The other party's proposal, which waits for the owner's word.
    pub fn waiting(&self) -> Option<&Proposal> {
        self.proposal.as_ref().filter(|proposal| !proposal.by_me)
    }

    fn new(key: &LinkKey, terms: Terms, stage: Stage, proposal: Option<Proposal>) -> Self {
        let borrower = key.borrower.clone();
        let lender = key.lender.clone();
        Self { id: key.id(), borrower, lender, terms, stage, proposal, kept: None }
    }
}

impl Kept {
    fn of(
        me: &AccountId,
        link: &protocol::Link,
        today: Day,
        last_post: Option<&Result<(), String>>,
    ) -> Self {
        let is_stuck = link.is_leaving() && link.closing.is_none();
        Self {
            origin: link.origin,
            sequence: link.sequence,
            commitment: link.commitment(),
            has_contract: link.has_contract,
            frozen: link.frozen_by.is_some(),
            behind: link.is_open() && link.is_behind(),
            leaving: link.is_leaving(),
            not_posted: last_post.filter(|_| is_stuck).and_then(|last| last.clone().err()),
            closing_until: link.closing.as_ref().map(|closing| closing.until),
            forced_close: link.forced_close().copied(),
            shortfall: link.claim(today).map(|claim| claim.owed),
            cut: if link.key.lender == *me { link.cut_limit() } else { link.waiting_cut() },
            locks: link.locks().copied().collect(),
        }
    }
}

impl Proposal {
    /// The owner's change that waits for the link's locks. Nothing is signed for it yet.
    fn queued(link: &protocol::Link, today: Day) -> Option<Self> {
        if !link.has_queued() {
            return None;
        }
        let terms = link.queued_terms(today);
        let change = Proposed::of(Some(link), terms);
        Some(Self { change, by_me: true, terms, commitment: link.commitment() })
    }

    fn mine(link: &protocol::Link) -> Option<Self> {
        let proposal = link.proposal.as_ref()?;
        let terms = proposal.opening.map(|opening| opening.terms);
        let change = match Proposed::of(Some(link), terms) {
            Proposed::Drawn(_) | Proposed::Repaid(_) | Proposed::Changed
                if link.is_withdrawing() =>
            {
                Proposed::Refused
            }
            change => change,
        };
        Some(Self { change, by_me: true, terms, commitment: proposal.state().commitment })
    }

    pub(super) fn theirs(peer: &Peer, proposal: &wire::Proposal, now_ms: u64) -> Self {
        let proposed = proposal.opening.map(|opening| opening.terms);
        let terms = peer.terms_if_accepted(proposal, now_ms).or(proposed);
        let change = Proposed::of(peer.link(proposal.key.id()), terms);
        Self { change, by_me: false, terms, commitment: proposal.token() }
    }
}

impl Proposed {
    fn of(link: Option<&protocol::Link>, new: Option<Terms>) -> Self {
        let Some(link) = link.filter(|link| link.is_open()) else { return Self::Opened };
        let Some(new) = new else { return Self::Closed };
        match Change::between(&link.terms(), &new) {
            _ if link.opening.terms == new => Self::Refused,
            Change::Drawn(amount) => Self::Drawn(amount),
            Change::Repaid(amount) => Self::Repaid(amount),
            _ => Self::Changed,
        }
    }
}

/// The links in the book, and then those that others propose. `posted` says how the last try at
/// each forced close ended.
pub(crate) fn links(
    peer: &Peer,
    now_ms: u64,
    posted: &BTreeMap<LinkId, Result<(), String>>,
) -> Vec<Link> {
    let today = peer.today(now_ms);
    let mut waiting: BTreeMap<_, _> =
        peer.proposals().map(|theirs| (theirs.key.id(), theirs)).collect();
    let mut links = Vec::new();
    for (id, link) in peer.links() {
        let proposal = match waiting.remove(&id) {
            Some(theirs) => Some(Proposal::theirs(peer, theirs, now_ms)),
            None => Proposal::queued(link, today).or_else(|| Proposal::mine(link)),
        };
        let view = Link::new(&link.key, link.terms().on(today), link.stage, proposal);
        links.push(Link {
            kept: Some(Kept::of(peer.account(), link, today, posted.get(&id))),
            ..view
        });
    }
    for new in waiting.into_values() {
        let Some(opening) = new.opening else { continue };
        let proposal = Proposal::theirs(peer, new, now_ms);
        links.push(Link::new(&new.key, opening.terms.on(today), Stage::Proposed, Some(proposal)));
    }
    links
}
