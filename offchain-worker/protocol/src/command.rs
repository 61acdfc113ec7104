//! What an owner can tell its peer.

use crate::{
    autopilot::Mode,
    links::Numbered,
    payments::{Bill, Order},
    request::Ask,
};
use ballast_primitives::{
    AccountId, Amount, Commitment, Currency, Digest, LinkId, Rate, RequestId, Side,
};
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case", deny_unknown_fields)]
#[non_exhaustive]
pub enum Command {
    /// Proposes a link on which this peer is `side`.
    Open {
        with: AccountId,
        side: Side,
        currency: Currency,
        limit: Amount,
        rate: Rate,
    },
    /// Signs the other party's proposal, if `commitment` is still its
    /// [token](crate::wire::Proposal::token).
    Accept {
        link: LinkId,
        commitment: Commitment,
    },
    /// Refuses the other party's proposal, withdraws this peer's, or gives up leaving.
    Decline {
        link: LinkId,
    },
    Draw {
        link: LinkId,
        amount: Amount,
    },
    /// Repays `amount`, or all that is owed.
    Repay {
        link: LinkId,
        amount: Option<Amount>,
    },
    /// Pays `amount` of a debt to the lender on the chain.
    RepayInTokens {
        link: LinkId,
        amount: Amount,
    },
    Change {
        link: LinkId,
        limit: Option<Amount>,
        rate: Option<Rate>,
    },
    /// Lowers a lender's limit, as `Change` does, also while the link takes no proposal.
    Cut {
        link: LinkId,
        limit: Amount,
    },
    Close {
        link: LinkId,
    },
    /// Closes a link by force. The RPC has a method of its own for it, which checks the funds.
    #[serde(skip_deserializing)]
    Leave {
        link: LinkId,
    },
    Rebalance(Box<Ask>),
    /// Signs the settlement of a ready request. Without `submit`, another wallet has to submit it.
    Approve {
        request: RequestId,
        submit: bool,
    },
    Cancel {
        request: RequestId,
    },
    /// Makes an offer that stands for so long. Its rounds are signed unasked, within the caps of `ask`.
    Stand {
        ask: Box<Ask>,
        for_ms: u64,
    },
    Withdraw {
        offer: RequestId,
    },
    Autopilot {
        mode: Mode,
    },
    /// Responds to an offer with the link that saves most, or leaves the offer.
    AnswerOffer {
        request: RequestId,
        take: bool,
    },
    /// Answers a [`Question`](crate::Question).
    AnswerPayoff {
        question: Digest,
        take: bool,
    },
    /// The RPC has methods of its own for payments, whose answers have the whole payment.
    #[serde(skip_deserializing)]
    Invoice(Box<Bill>),
    #[serde(skip_deserializing)]
    Pay {
        invoice: String,
        order: Order,
    },
    /// Says yes to the quote with this [token](crate::Quote::token).
    #[serde(skip_deserializing)]
    ApprovePayment {
        payment: Digest,
        quote: Digest,
    },
    /// Gives up a payment that is not committed, or withdraws an invoice.
    #[serde(skip_deserializing)]
    CancelPayment {
        payment: Digest,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Reply {
    /// The history will have a line for this link and sequence once the other party answers.
    Proposed {
        link: LinkId,
        sequence: u32,
    },
    Started {
        request_id: RequestId,
    },
    #[codec(index = 3)]
    Payment {
        payment: Digest,
    },
    #[codec(index = 4)]
    Standing {
        offer: RequestId,
    },
    #[codec(index = 5)]
    Repaying {
        repayment: Digest,
    },
    #[codec(index = 2)]
    Done {},
}

impl Reply {
    pub(crate) fn proposed(Numbered { link, sequence }: Numbered) -> Self {
        Self::Proposed { link, sequence }
    }

    pub(crate) fn payment(payment: Digest) -> Self {
        Self::Payment { payment }
    }

    pub(crate) fn done((): ()) -> Self {
        Self::Done {}
    }
}
