//! Why a peer says no, to its owner or to another peer.

use crate::invoice::InvoiceError;
use codec::{Decode, Encode, MaxEncodedLen};

/// No reason carries terms, so any can be sent to a stranger. They are stored by their place in
/// this list, so new ones go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    #[error("no such link")]
    UnknownLink,
    #[error("the link is not open")]
    NotOpen,
    #[error("the link is frozen by a transfer until that is settled or expires")]
    Frozen,
    #[error("the link is being closed by force")]
    Closing,
    #[error("an earlier change to the link is not answered yet")]
    Unanswered,
    #[error("since this peer started, the other party has not confirmed the link's newest state")]
    NotSynced,
    #[error("no proposal waits for this link")]
    NoProposal,
    #[error("the link has changed meanwhile")]
    StateDiffers,
    #[error("an account cannot deal with itself")]
    SameAccount,
    #[error("only the borrower can do that")]
    NotBorrower,
    #[error("that would take the debt above the limit")]
    OverLimit,
    #[error("that is more than is owed")]
    OverDebt,
    #[error("the link has debt; repay it first")]
    HasDebt,
    #[error("that changes nothing")]
    NoChange,
    #[error("only a BAL link with a signed state can be closed by force")]
    NotForceable,
    #[error("too many are open already")]
    TooMany,
    #[error("no such request or offer, or it has ended")]
    UnknownRequest,
    #[error("no link fits the offer at a lower rate")]
    NothingFits,
    #[error("the request is not ready to sign")]
    NotReady,
    #[error("the settlement is signed, and can be submitted until its expiry block")]
    AlreadySigned,
    #[error("ask for a transfer, a loan, or both, with amounts above zero")]
    NothingAsked,
    #[error("a bailout needs a landmark")]
    NoLandmark,
    #[error(
        "out of range: responses take 1 to 600 s, answers up to 600 s, 1 to 64 lenders, and expiry at most 3000 blocks"
    )]
    OutOfRange,
    #[error("the deal is not what was agreed")]
    BadDeal,
    #[error("the expiry block is past, or too far off")]
    BadExpiry,
    #[error("no payoff suits both sides")]
    NoCommonPayoff,
    #[error("its policy does not take this role")]
    NoPolicy,
    #[error("its policy does not lend to this account, or in this currency")]
    NotWanted,
    #[error("its budget, or its cap for this account, is used up")]
    NoBudget,
    #[error("its rate is above the most that the requestor pays")]
    RateTooHigh,
    #[error("its fee is above the most that the requestor pays")]
    FeeTooHigh,
    #[error("it is excluded")]
    Excluded,
    #[error("its owner said no")]
    OwnerRefused,
    #[error("it did not answer in time")]
    NoAnswer,
    #[error("the peer has no fresh news of the chain, and signs nothing until it has")]
    Unsure,
    #[error("a link changes about once in each block, and not in the first after a start")]
    TooFast,
    #[error("a payoff link only shrinks, so nothing can be drawn on it")]
    OnlyShrinks,
    #[error(
        "the link has a newer state than this peer knows, and the other party has not shown its terms"
    )]
    Behind,
    #[error("the chain bars an account in it from new contracts")]
    Barred,
    #[error("the requestor has let signed deals expire of late")]
    Lapsed,
    #[error("it takes introductions only from a landmark that its owner made a link with")]
    NotIntroduced,
    #[error("its response is dated another day")]
    WrongDay,
    #[error("a payment is under way on the link")]
    HasLocks,
    #[error("payments need an upgrade of the chain: its runtime has no registry")]
    NoRegistry,
    #[error(transparent)]
    Invoice(#[from] InvoiceError),
    #[error(
        "an invoice has an amount above zero and a memo of at most 200 bytes, and expires within 366 days"
    )]
    BadInvoice,
    #[error("the invoice names a block that this peer has not seen finalized")]
    InvoiceAhead,
    #[error(
        "this peer was restored from a backup, and the invoice is older than that, so it may be paid already; ask its payee, and to pay it all the same, say `--again`"
    )]
    MayBePaid,
    #[error("out of range: locks hold for 150 to 3000 blocks")]
    BadLockTime,
    #[error("no such payment is under way")]
    UnknownPayment,
    #[error("the payment has no such quote waiting")]
    NotQuoted,
    #[error("the payment is committed, and cannot be taken back")]
    Committed,
    #[error(
        "only a transfer can stand, with no loan and no dry run, for a minute more than its window at least, and 30 days at most"
    )]
    CannotStand,
    #[error("an offer at this rate stands already, on other terms; withdraw it first")]
    StandsAlready,
    #[error("only a debt in BAL can be paid back in tokens")]
    NotInTokens,
    #[error("only the lender can do that")]
    NotLender,
}

impl Refusal {
    /// The nearest reason that every release knows. A peer of version 1 hangs up on any other.
    pub(crate) fn for_wire(self) -> Self {
        match self {
            Self::Unsure | Self::TooFast | Self::HasLocks => Self::NoAnswer,
            Self::OnlyShrinks | Self::WrongDay => Self::BadDeal,
            Self::Behind => Self::NotSynced,
            Self::Barred => Self::Excluded,
            Self::Lapsed | Self::NotIntroduced => Self::NotWanted,
            known => known,
        }
    }

    /// Whether the same command may be taken in a few seconds, with nobody doing anything.
    pub fn is_passing(self) -> bool {
        matches!(
            self,
            Self::Unsure | Self::NotSynced | Self::TooFast | Self::HasLocks | Self::InvoiceAhead
        )
    }
}

pub(crate) fn require(holds: bool, otherwise: Refusal) -> Result<(), Refusal> {
    if holds { Ok(()) } else { Err(otherwise) }
}
