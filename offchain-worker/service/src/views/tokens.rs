//! `peer_quoteSend`, `peer_send` and `peer_quoteRepayment`.

use ballast_primitives::{AccountId, Amount, BlockNumber, Digest, LinkId};
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SendQuote {
    pub to: AccountId,
    pub amount: Amount,
    /// At most.
    pub fee: Amount,
    /// The free tokens afterwards.
    pub left: Amount,
    /// Whether those would hardly pay for another fee.
    pub empties: bool,
    /// Whether the account has no tokens yet, as one with a wrong address would.
    pub to_is_new: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sent {
    /// The hash of its transaction.
    #[serde(rename = "send")]
    pub id: Digest,
    pub to: AccountId,
    pub amount: Amount,
    /// Whether the owner said to send all that can go.
    pub all: bool,
    /// As quoted, and once it is final, as charged.
    pub fee: Amount,
    pub time_ms: u64,
    #[serde(flatten)]
    pub status: SendStatus,
    /// The last block that it can be in.
    pub expiry: BlockNumber,
    /// Whether the same order would take it up.
    pub stands: bool,
    /// Whether it was made before the call that returns it.
    pub earlier: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(tag = "status", rename_all = "snake_case")]
pub enum SendStatus {
    Pending,
    Sent {
        block: BlockNumber,
    },
    Failed {
        reason: String,
    },
    /// The node has no record of the blocks that it could be in.
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RepaymentQuote {
    pub link: LinkId,
    pub lender: AccountId,
    pub amount: Amount,
    pub fee: Amount,
    /// The debt afterwards.
    pub owed: Amount,
}
