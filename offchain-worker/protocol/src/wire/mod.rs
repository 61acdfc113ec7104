//! What peers send each other.
//!
//! The transport authenticates the sender. It may lose, repeat and reorder messages: whoever wants
//! an answer asks again, and every handler is safe to run twice.

mod appeal;
mod notices;
mod payments;
mod steps;

pub use appeal::{Appeal, Audience, Goal};
pub use notices::{
    Advert, Cutoff, Label, MAX_STANDING_MS, Notice, OfferMessage, Posting, Round, Vouched, Ways,
};
pub use payments::{Covered, Declined, Directions, Found, MAX_AVOIDED, PaymentMessage, Probe};
pub use steps::{LockKey, Moves, ShownStep, Update};

use crate::{policy::PayoffKind, refusal::Refusal};
use ballast_primitives::{
    AccountId, Amount, Authored, BlockNumber, BoundedVec, Commitment, Currency, Deal, Digest,
    LinkId, LinkKey, LinkState, LogEntry, MAX_DEPTH, Nonce, Offer, Opening, Rate, Receipt,
    RequestId, Response, ReturnAddress, Scope, Signature, Signed, StateNumber, Statement, TREES,
};
use codec::{Decode, Encode, MaxEncodedLen};
use sp_core::ConstU32;
use std::sync::Arc;

/// The length of a Chord successor list.
pub const SUCCESSORS: u32 = 8;

/// The most open links between two accounts.
pub const MAX_SHARED_LINKS: u32 = 256;

/// The most lenders that a landmark names in one round.
pub const MAX_NAMED: u32 = 64;

/// The most hops that a packet makes.
pub const MAX_HOPS: u8 = 96;

/// The most former positions that one peer answers for.
pub const MAX_KEYS: u32 = 64;

/// The longest that an offer stays open.
pub(crate) const MAX_WINDOW_MS: u64 = 600_000;

macro_rules! messages {
    ($($(#[$doc:meta])* $variant:ident($body:ty),)*) => {
        #[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
        pub enum Message {
            $($(#[$doc])* $variant($body),)*
        }

        $(impl From<$body> for Message {
            fn from(body: $body) -> Self {
                Self::$variant(body)
            }
        })*
    };
}

messages! {
    Tree(TreeMessage),
    Ring(RingMessage),
    Offer(OfferMessage),
    Hop(HopMessage),
    Link(LinkMessage),
    Deal(Box<DealMessage>),
    Payment(PaymentMessage),
    Cutoff(OfferMessage<Cutoff>),
    Advert(OfferMessage<Advert>),
    Interest(Interest),
    AskRepayment(AskRepayment),
}

impl Message {
    /// Whether version 1 of the wire lacks it. A peer of that version hangs up on such a message.
    pub fn needs_version_2(&self) -> bool {
        matches!(
            self,
            Self::Payment(_)
                | Self::Cutoff(_)
                | Self::Advert(_)
                | Self::Interest(_)
                | Self::AskRepayment(_)
                | Self::Ring(RingMessage::Fingers(_))
                | Self::Link(
                    LinkMessage::Update(_)
                        | LinkMessage::Countersigned { .. }
                        | LinkMessage::Step(_)
                        | LinkMessage::SyncedSteps(_)
                )
        )
    }
}

/// Asks the requestor of this standing offer for a round, because the sender has missed the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Interest(pub RequestId);

/// Asks a lender for the lock of a [`Repayment`](ballast_primitives::Repayment).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct AskRepayment {
    pub link: LinkId,
    pub amount: Amount,
    pub expiry: BlockNumber,
}

/// A coordinate in one spanning tree.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub struct Path {
    /// The number of bits in the root's count of neighbours. The greatest makes the tree.
    pub weight: u8,
    /// From the root down.
    pub elements: BoundedVec<u64, ConstU32<{ MAX_DEPTH as u32 }>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum TreeMessage {
    /// The sender's coordinates. `knows` tells whether it has the receiver's.
    Announce {
        version: u64,
        paths: Arc<[Path; TREES]>,
        knows: bool,
    },
    Heard {
        version: u64,
    },
}

/// A peer on the ring. Its position follows from its account and the hash of block `anchor`.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Contact {
    pub account: AccountId,
    pub anchor: BlockNumber,
    pub position: u64,
}

/// A peer's view of the ring around it.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Vicinity {
    /// Grows with each change of the list, so that a late message undoes none.
    pub version: u64,
    pub me: Contact,
    pub predecessor: Option<Contact>,
    pub successors: BoundedVec<Contact, ConstU32<SUCCESSORS>>,
}

/// Former positions, each with the account that left it.
pub type Keys = BoundedVec<(u64, AccountId), ConstU32<MAX_KEYS>>;

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum RingMessage {
    /// Looks for the successor of `target`. An asker that looks for its own position joins there.
    /// `expected` is where the sender takes the receiver to be.
    Find {
        target: u64,
        asker: Arc<Contact>,
        expected: Option<u64>,
        hops_left: u8,
    },
    Found(Box<Contact>),
    /// Stabilize and notify in one.
    Vicinity {
        view: Box<Vicinity>,
        answer: bool,
    },
    Leave(Box<Vicinity>),
    HandOver(Keys),
    /// Version 2. The sender's fingers, for a peer that joins next to it.
    Fingers(Box<BoundedVec<Contact, ConstU32<{ u64::BITS }>>>),
}

/// One for each tree.
pub type Addresses = BoundedVec<ReturnAddress, ConstU32<{ TREES as u32 }>>;

/// Where a peer is on each overlay that it takes part in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Whereabouts {
    pub addresses: Addresses,
    pub position: Option<u64>,
}

impl Whereabouts {
    /// Those of its requestor.
    pub fn of(offer: &Offer) -> Self {
        Self {
            addresses: offer.addresses.clone(),
            position: offer.position.map(u64::from_be_bytes),
        }
    }
}

/// An HPKE ciphertext with its encapsulated key.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Sealed {
    pub sender: [u8; 32],
    pub ciphertext: BoundedVec<u8, ConstU32<512>>,
}

/// Where on an overlay a packet goes.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[allow(clippy::large_enum_variant, reason = "shared, never moved")]
pub enum Address {
    Prefix(ReturnAddress),
    Chord(u64),
}

/// A sealed response on its way. Nothing in it names the sender.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Packet {
    pub request: RequestId,
    pub requestor: AccountId,
    pub address: Address,
    /// Makes each attempt a packet of its own.
    pub attempt: Nonce,
    /// The hash of a key that takes opening the response to know. With it, each relay waits to be
    /// shown that key, and else tries another way. A first attempt spares them that.
    pub lock: Option<Digest>,
    pub sealed: Sealed,
}

/// Bounds the work that one packet can cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Allowance {
    pub hops: u8,
    /// How often a relay on its way may still try another next hop.
    pub detours: u8,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum HopMessage {
    Forward {
        packet: Arc<Packet>,
        allowance: Allowance,
    },
    Receipt(Box<Signed<Receipt>>),
    /// The requestor has the packet. The key to its lock goes all the way back.
    Arrived {
        packet: Digest,
        key: Option<Box<Digest>>,
    },
    /// The sender knows no way on, so the receiver backtracks.
    Stuck(Digest),
    Audit(Digest),
    Log(Box<Signed<LogEntry>>),
    /// From the requestor straight to the borrower.
    Acknowledged {
        request: RequestId,
        hops_left: u8,
    },
}

/// A link's next state, signed by the party that proposes it.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Proposal {
    pub key: LinkKey,
    /// The state that it follows, unless it opens the link.
    pub base: Option<Commitment>,
    pub sequence: u32,
    /// None closes the link.
    pub opening: Option<Opening>,
    pub signature: Signature,
}

impl Proposal {
    pub fn state(&self) -> LinkState {
        state_of(&self.key, self.sequence, self.opening)
    }

    pub fn is_close(&self) -> bool {
        self.opening.is_none()
    }

    /// What an owner names to accept it. The same terms can be a small repayment after one state and
    /// a large one after another, so this covers both.
    pub fn token(&self) -> Commitment {
        let commitment = self.state().commitment;
        self.base.map_or(commitment, |base| Commitment(Digest::of((base, commitment)).0))
    }
}

pub(crate) fn state_of(key: &LinkKey, sequence: u32, opening: Option<Opening>) -> LinkState {
    let commitment = opening.map_or(Commitment::CLOSED, |opening| opening.commitment());
    LinkState { link: key.id(), sequence, commitment }
}

/// Why both parties stand behind a link's state.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Proof {
    /// Nothing is signed: it is proposed, or both took it from a network file.
    None,
    /// The chain knows it, from a contract, a forced close or a challenge.
    Chain,
    /// The borrower's signature and the lender's.
    Signed(Box<(Signature, Signature)>),
}

/// A link's newest state, as one party knows it.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Shown {
    pub key: LinkKey,
    pub sequence: u32,
    pub opening: Option<Opening>,
    pub proof: Proof,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum LinkMessage {
    Propose(Box<Proposal>),
    State(Box<Shown>),
    /// The sender does not want a link that is proposed.
    Drop(LinkId),
    /// The sender has restarted, and wants the states of all links that the two share.
    Sync,
    Synced(BoundedVec<Shown, ConstU32<{ 2 * MAX_SHARED_LINKS }>>),

    // Version 2.
    Update(Box<Update>),
    /// The answer to an update.
    Countersigned {
        link: LinkId,
        number: StateNumber,
        signature: Box<Signature>,
    },
    /// In place of `State` and `Synced`, where a state is a step.
    Step(Box<ShownStep>),
    SyncedSteps(BoundedVec<ShownStep, ConstU32<{ 2 * MAX_SHARED_LINKS }>>),
}

/// A deal with the requestor's signature, and the terms of the receiver's new link.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Draft {
    pub scope: Scope,
    pub deal: Deal,
    pub opening: Option<Opening>,
    pub signature: Signature,
}

/// What an old lender is asked about: a borrower's response to an offer.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Claim {
    pub offer: Arc<Signed<Offer>>,
    pub response: Signed<Response>,
}

/// The key that a lender takes an [`OutReq`] under.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct LenderKey {
    pub request: RequestId,
    pub lender: AccountId,
    pub key: [u8; 32],
}

/// The paper's `OutReq`: what the requestor wants to borrow.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen)]
pub struct OutReq {
    pub scope: Scope,
    pub currency: Currency,
    pub amount: Amount,
    /// The key that the quote is sealed to.
    pub key: [u8; 32],
}

impl Statement for LenderKey {
    const TAG: &'static str = "ballast/lender-key";
    const VERSION: u8 = 1;
}

impl Authored for LenderKey {
    fn author(&self) -> &AccountId {
        &self.lender
    }
}

impl Statement for OutReq {
    const TAG: &'static str = "ballast/out-req";
    const VERSION: u8 = 1;
}

impl Authored for OutReq {
    fn author(&self) -> &AccountId {
        &self.scope.requestor
    }
}

/// A lender's answer to an [`OutReq`]: a limit and a rate.
pub type LoanQuote = Result<(Amount, Rate), Refusal>;

/// What a landmark relays to a lender.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum ToLender {
    AskKey,
    OutReq(Sealed),
}

/// What a landmark relays back.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum FromLender {
    Key(Signed<LenderKey>),
    Quote(Sealed),
    Refused(Refusal),
}

/// The negotiation of one request.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct DealMessage {
    pub request: RequestId,
    pub step: Step,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[allow(clippy::large_enum_variant, reason = "boxed as a whole")]
pub enum Step {
    // Between the requestor and a party to a deal. An answer names its link, the old or the loan.
    AskPayoff { claim: Claim, payoffs: BoundedVec<PayoffKind, ConstU32<2>> },
    Payoff { link: LinkId, kind: PayoffKind, rate: Rate },
    Sign { draft: Draft, claim: Option<Claim> },
    Signed { link: LinkId, signature: Signature },
    Refused { link: LinkId, reason: Refusal },
    // Between the requestor and the landmark.
    AskFee { nonce: Nonce },
    Fee(Result<Amount, Refusal>),
    Introduce { round: u8, count: u8 },
    Named { round: u8, lenders: BoundedVec<AccountId, ConstU32<MAX_NAMED>> },
    For { lender: AccountId, body: ToLender },
    From { lender: AccountId, body: FromLender },
    Leave,
    // Between the landmark and a lender.
    Introduced { requestor: AccountId, fee: Amount, body: ToLender },
    Answer(FromLender),
}

impl Step {
    /// How a party says no to a deal for `link`. If the reason may pass it says nothing, because the
    /// requestor asks again until its patience ends.
    pub(crate) fn refusal(link: LinkId, reason: Refusal) -> Option<Self> {
        match reason {
            Refusal::NoAnswer | Refusal::Unsure | Refusal::HasLocks => None,
            reason => Some(Self::Refused { link, reason: reason.for_wire() }),
        }
    }

    pub fn of(self, request: RequestId) -> Box<DealMessage> {
        Box::new(DealMessage { request, step: self })
    }
}
