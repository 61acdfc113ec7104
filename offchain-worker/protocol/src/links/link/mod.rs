//! One link, as one of its parties keeps it. Nothing here knows of any other link.
//!
//! | file | decides |
//! | --- | --- |
//! | `channel` | how the two parties get from one co-signed state to the next |
//! | `edit` | what a proposal does: a draw, a repayment, or new conditions |
//! | `judge` | whether to sign it, date it again, ask the owner, or refuse |
//! | `numbers` | which sequence numbers may be signed |
//! | `signed` | which of this peer's signatures can still count, and what the history says |
//! | `forced` | what a forced close asks of each party, and leaves unpaid |
//! | `steps` | which locks the link has, and what the registry makes of them |
//! | `moves`, `room` | what an update does to the locks; whether a new one fits |
//! | `queue` | which change of the owner's waits for the locks |
//! | `cut` | which lower limit a lender has set alone |

mod channel;
mod cut;
mod edit;
mod forced;
mod judge;
mod line;
mod moves;
mod notes;
mod numbers;
mod queue;
mod room;
mod signed;
mod steps;

pub(super) use {
    channel::{Channel, Footing, LockNews, countersign},
    cut::Cut,
    edit::Edit,
    judge::{MAX_LEAD, Moment, Verdict, judge_new_link},
    line::Line,
    notes::{Lineage, Notes},
    numbers::{LAST, Numbers},
    steps::{Registry, Steps},
};
pub use {numbers::WARM_UP_BLOCKS, room::MAX_LOCK_BLOCKS};

use crate::{
    context::Context,
    history::Origin,
    refusal::{Refusal, require},
    store::{Stored, TableId},
    wire::{LinkMessage, Proof, Proposal, Shown, ShownStep},
};
use ballast_primitives::{
    AccountId, BlockNumber, Closing, CoSigned, CoSignedStep, Commitment, Day, Digest, LinkId,
    LinkKey, Locks, Opening, Side, StateNumber, Terms,
};
use codec::{Decode, Encode};
use notes::Intent;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// This peer proposed it.
    Proposed,
    /// It never opened.
    Dropped,
    Open,
    Closed,
}

/// Anybody may read a link. Only the book of links lends one out to be changed.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct Link {
    pub key: LinkKey,
    pub stage: Stage,
    pub origin: Origin,
    /// Of the newest state. A closed link keeps its last.
    pub opening: Opening,
    pub sequence: u32,
    pub proof: Proof,
    /// Whether the chain has a contract for it.
    pub has_contract: bool,
    /// The deal that would close it. Until that is settled or expires, the link cannot change.
    pub frozen_by: Option<Digest>,
    /// A forced close that is under way.
    pub closing: Option<Box<Closing>>,
    /// The plain state that this peer has signed and the other party has not. Nothing is ever signed
    /// at or below it.
    pub proposal: Option<Box<Proposal>>,
    /// All earlier proposals of this peer that the other party could still countersign.
    withdrawn: Vec<Opening>,
    /// The latest block that this peer named in a response for the link. Only version 1 named any.
    claimed_at: BlockNumber,
    #[codec(skip)]
    notes: Notes,
    #[codec(skip)]
    steps: Option<Box<Steps>>,
    #[codec(skip)]
    cut: Option<Box<Cut>>,
    /// Until when it takes no new lock, on the driver's clock.
    #[codec(skip)]
    paused_until_ms: u64,
    /// Whether it was made since the peer started, so that no signature on it can be forgotten.
    #[codec(skip)]
    is_fresh: bool,
    /// The highest number that the chain or the watchtower has shown to be co-signed.
    #[codec(skip)]
    rumoured: StateNumber,
    /// The other party's proposal that waits for the owner's word. That party repeats it.
    #[codec(skip)]
    waiting: Option<Box<Proposal>>,
}

impl Stored for Link {
    const TABLE: TableId = TableId::Links;

    type Key = LinkId;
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
            notes: Notes::default(),
            steps: None,
            cut: None,
            paused_until_ms: 0,
            is_fresh: true,
            rumoured: StateNumber::default(),
            waiting: None,
        }
    }

    /// An open link in the state that is shown, unless that closes it.
    pub(super) fn from_state(state: ShownStep) -> Option<Self> {
        let number = state.number();
        let Shown { key, opening, proof, .. } = state.shown;
        let mut link = Self { proof, ..Self::new(key, opening?) };
        link.move_on(number, state.locks.into());
        Some(link)
    }

    /// As a deal opens it.
    pub(super) fn from_deal(key: LinkKey, opening: Opening, origin: Origin) -> Self {
        let link =
            Self { origin, proof: Proof::Chain, has_contract: true, ..Self::new(key, opening) };
        link.maybe_forgotten()
    }

    /// For a link on which this peer may have signed before it started.
    pub(super) fn maybe_forgotten(self) -> Self {
        Self { is_fresh: false, ..self }
    }

    /// This link in the place of `proposed`, which it is the other party's yes to.
    pub(super) fn in_place_of(self, proposed: &Self) -> Self {
        Self { origin: proposed.origin, is_fresh: proposed.is_fresh, ..self }
    }

    pub fn is_open(&self) -> bool {
        self.stage == Stage::Open
    }

    /// Whether its borrower, which is this peer, is closing it by force.
    pub fn is_leaving(&self) -> bool {
        self.notes.intent == Intent::Leave
    }

    /// Whether the owner has taken back the proposal, and the peer has yet to outbid it.
    pub fn is_withdrawing(&self) -> bool {
        self.notes.intent == Intent::Withdraw
    }

    /// Whether a newer state exists than this peer has, as after a restore.
    pub fn is_behind(&self) -> bool {
        self.rumoured > self.number()
    }

    /// Whether the owner has cut the limit, or withdrawn a limit or a rate that the other party may have
    /// brought about.
    pub(crate) fn stands_by_other_conditions(&self) -> bool {
        self.notes.stands_by.is_some() || self.cut.is_some()
    }

    /// Somebody holds a co-signed state of this number. It is not stored.
    pub(super) fn hear_of(&mut self, number: StateNumber) {
        self.rumoured = self.rumoured.max(number);
    }

    pub fn other(&self, me: &AccountId) -> &AccountId {
        other(&self.key, me)
    }

    /// The other party's proposal that waits for the owner's word.
    pub(crate) fn waiting(&self) -> Option<&Proposal> {
        self.waiting.as_deref()
    }

    /// What the other party is to be asked again to sign.
    pub(super) fn unanswered(&self) -> Option<LinkMessage> {
        if let Some(update) = self.last_update() {
            return (!self.is_leaving()).then(|| LinkMessage::Update(Box::new(update.clone())));
        }
        let proposal = self.proposal.clone().filter(|_| self.notes.intent == Intent::Stay)?;
        Some(LinkMessage::Propose(proposal))
    }

    pub(super) fn notes(&self) -> &Notes {
        &self.notes
    }

    pub(super) fn restore_notes(&mut self, notes: Notes) {
        self.notes = notes;
    }

    pub(super) fn set_lineage(&mut self, lineage: Lineage) {
        self.notes.lineage = lineage;
    }

    /// Whether this peer is free to sign a new state.
    fn check_changeable(&self, footing: Footing) -> Result<(), Refusal> {
        require(self.is_open(), Refusal::NotOpen)?;
        require(self.closing.is_none() && !self.is_leaving(), Refusal::Closing)?;
        require(self.frozen_by.is_none(), Refusal::Frozen)?;
        match footing {
            Footing::Unsure => Err(Refusal::Unsure),
            Footing::NotSynced => Err(Refusal::NotSynced),
            Footing::Firm => require(!self.is_behind(), Refusal::Behind),
        }
    }

    /// Whether besides that no change of this peer's is under way. A payment may be.
    pub(super) fn check_unchanging(&self, footing: Footing) -> Result<(), Refusal> {
        self.check_changeable(footing)?;
        require(self.proposal.is_none() && !self.has_queued(), Refusal::Unanswered)
    }

    /// Whether besides that the link has no lock, and this peer has signed nothing newer.
    pub(super) fn check_at_rest(&self, footing: Footing) -> Result<(), Refusal> {
        self.check_unchanging(footing)?;
        require(!self.is_busy(), Refusal::HasLocks)
    }

    /// The terms that the change to `proposed` leads to, if it is made on `day`.
    pub(super) fn redated(&self, proposed: &Terms, day: Day) -> Option<Terms> {
        let edit = Edit::between(&self.opening.terms, proposed)?;
        self.edited(edit, day).ok()
    }

    /// The newest state with both signatures, if it has them and is no step.
    pub fn co_signed(&self) -> Option<CoSigned> {
        self.co_signed_step().filter(|both| both.step == 0).map(|both| both.state)
    }

    /// The newest state with both signatures, if it has them.
    pub fn co_signed_step(&self) -> Option<CoSignedStep> {
        let Proof::Signed(signatures) = &self.proof else { return None };
        let (borrower_signature, lender_signature) = (**signatures).clone();
        let state = CoSigned {
            key: self.key.clone(),
            sequence: self.sequence,
            commitment: match self.sequence {
                LAST => Commitment::CLOSED,
                _ => self.commitment(),
            },
            borrower_signature,
            lender_signature,
        };
        Some(CoSignedStep { state, step: self.number().step })
    }

    pub(super) fn shown(&self) -> ShownStep {
        let opening = (self.sequence != LAST).then_some(self.opening);
        let proof = self.proof.clone();
        ShownStep {
            shown: Shown { key: self.key.clone(), sequence: self.sequence, opening, proof },
            step: self.number().step,
            locks: Locks::truncate_from(self.signed_locks().to_vec()),
        }
    }

    /// Tells the other party how the link stands, if there is anything to show for it.
    pub(super) fn show(&self, cx: &mut Context) {
        let with = self.other(cx.me()).clone();
        if self.stage == Stage::Dropped {
            cx.send(&with, LinkMessage::Drop(self.key.id()));
            // It may have accepted the link meanwhile.
            cx.send(&with, LinkMessage::Sync);
        } else if self.proof != Proof::None {
            let state = self.shown();
            match state.step {
                0 => cx.send(&with, LinkMessage::State(Box::new(state.shown))),
                _ => cx.send(&with, LinkMessage::Step(Box::new(state))),
            }
        }
    }
}

pub(super) fn other<'a>(key: &'a LinkKey, me: &AccountId) -> &'a AccountId {
    if key.borrower == *me { &key.lender } else { &key.borrower }
}

pub(super) fn side(key: &LinkKey, account: &AccountId) -> Side {
    if key.borrower == *account { Side::Borrower } else { Side::Lender }
}
