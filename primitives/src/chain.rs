//! What the chain tells its clients.

use crate::{
    Amount, BlockNumber, BoundedVec, Commitment, Day, Digest, LinkId, LinkKey, LinkState,
    MAX_PARTS, RequestId,
};
use alloc::vec::Vec;
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};
use sp_core::ConstU32;

/// Why a part of a valid settlement took no effect.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Encode,
    Decode,
    DecodeWithMemTracking,
    MaxEncodedLen,
    TypeInfo
)]
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SkipReason {
    /// The link to move is closed already.
    LinkClosed,
    /// The link to move is being closed by force.
    LinkClosing,
    /// A link to open exists, or has existed.
    LinkExists,
    /// A party to a new link is barred.
    PartyBarred,
    /// The payment is too small to create the payee's account, or would overflow it.
    PayeeCannotReceive,
}

/// A skipped part, by its place in the settlement.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Encode,
    Decode,
    DecodeWithMemTracking,
    MaxEncodedLen,
    TypeInfo
)]
#[derive(Serialize, Deserialize)]
pub struct Skip {
    pub index: u16,
    pub reason: SkipReason,
}

/// The lasting record of a settlement.
#[derive(
    Clone,
    Debug,
    PartialEq,
    Eq,
    Encode,
    Decode,
    DecodeWithMemTracking,
    MaxEncodedLen,
    TypeInfo
)]
#[derive(Serialize, Deserialize)]
pub struct Settled {
    pub block: BlockNumber,
    pub transfers: u16,
    pub loans: u16,
    pub skipped: BoundedVec<Skip, ConstU32<MAX_PARTS>>,
    /// The digests of the deals that took effect. A peer that was away for any length of time
    /// learns from these, and from nothing else, what became of its signature.
    pub applied: BoundedVec<Digest, ConstU32<MAX_PARTS>>,
}

/// What a settlement would do.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo, Serialize, Deserialize)]
pub struct Preview {
    /// Held from the requestor for the new contracts.
    pub deposit: Amount,
    pub skipped: Vec<Skip>,
}

/// How a link ended.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Encode,
    Decode,
    DecodeWithMemTracking,
    MaxEncodedLen,
    TypeInfo
)]
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Closure {
    Transferred,
    Agreed,
    Forced,
}

/// A forced close in its challenge period.
#[derive(
    Clone,
    Debug,
    PartialEq,
    Eq,
    Encode,
    Decode,
    DecodeWithMemTracking,
    MaxEncodedLen,
    TypeInfo
)]
#[derive(Serialize, Deserialize)]
pub struct Closing {
    pub key: LinkKey,
    pub sequence: u32,
    pub commitment: Commitment,
    /// The debt, held from the borrower.
    pub escrow: Amount,
    /// The last block that can hold a challenge.
    pub until: BlockNumber,
}

/// On which state, and for how much, a link was closed by force. A lender that was away learns
/// from this whether it was paid in full.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Encode,
    Decode,
    DecodeWithMemTracking,
    MaxEncodedLen,
    TypeInfo
)]
#[derive(Serialize, Deserialize)]
pub struct ForcedClose {
    pub sequence: u32,
    pub commitment: Commitment,
    /// What the lender got.
    pub paid: Amount,
    /// When it got that.
    pub day: Day,
    pub block: BlockNumber,
}

/// All that the chain knows of a link. Of most links it knows nothing.
#[derive(Default)]
#[derive(
    Clone,
    Debug,
    PartialEq,
    Eq,
    Encode,
    Decode,
    DecodeWithMemTracking,
    MaxEncodedLen,
    TypeInfo
)]
#[derive(Serialize, Deserialize)]
pub struct LinkStatus {
    /// What its contract commits to, while it has one.
    pub contract: Option<Commitment>,
    pub closing: Option<Closing>,
    pub closed: Option<Closure>,
    /// The state that won the last challenge.
    pub proven: Option<LinkState>,
}

/// Some requests and links, as they stand after one block.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct ChainView {
    pub block: BlockNumber,
    pub requests: Vec<(RequestId, Option<Settled>)>,
    pub links: Vec<(LinkId, LinkStatus)>,
}
