//! What requestors, borrowers and relays sign on the way to a deal.

use crate::{
    AccountId, Amount, Authored, BlockNumber, BoundedVec, Commitment, Currency, Day, Digest,
    LinkKey, Nonce, Rate, RequestId, Scope, Statement, Terms,
};
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};
use sp_core::ConstU32;

/// The spanning trees of the prefix embedding.
pub const TREES: usize = 3;

/// The length to which a coordinate is padded, and so the depth of a tree.
pub const MAX_DEPTH: usize = 32;

/// A coordinate, padded and hashed element by element, each with the digest before it.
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
pub struct ReturnAddress {
    pub tree: u8,
    pub seed: Nonce,
    pub digests: [[u8; 8]; MAX_DEPTH],
}

/// The requestor's broadcast: the paper's `BT`.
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
pub struct Offer {
    pub requestor: AccountId,
    pub nonce: Nonce,
    pub amount: Amount,
    pub currency: Currency,
    pub rate: Rate,
    /// When responses end, in Unix time.
    pub deadline_ms: u64,
    pub expiry: BlockNumber,
    /// The X25519 key that responses are sealed to, fresh for this offer.
    pub key: [u8; 32],
    pub addresses: BoundedVec<ReturnAddress, ConstU32<{ TREES as u32 }>>,
    /// The requestor's place on the Chord ring, if it has one.
    pub position: Option<[u8; 8]>,
}

impl Offer {
    pub fn request(&self) -> RequestId {
        RequestId::new(&self.requestor, self.nonce)
    }

    pub fn scope(&self) -> Scope {
        Scope { request: self.request(), requestor: self.requestor.clone(), expiry: self.expiry }
    }
}

/// A borrower's answer: the link that it would move, without that link's rate.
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
pub struct Response {
    pub request: RequestId,
    pub link: LinkKey,
    pub sequence: u32,
    pub commitment: Commitment,
    pub currency: Currency,
    pub limit: Amount,
    /// The debt with interest up to `day`.
    pub owed: Amount,
    pub day: Day,
    /// A block at which this was the link's newest state.
    pub block: BlockNumber,
}

impl Response {
    /// The link's terms, were it to have `rate`.
    pub fn terms_at(&self, rate: Rate) -> Terms {
        let Self { currency, limit, owed, day, .. } = *self;
        Terms { currency, limit, owed, rate, as_of: day }
    }

    pub fn size(&self) -> Amount {
        self.limit.max(self.owed)
    }

    /// Whether it reports `terms` truly.
    pub fn matches(&self, terms: &Terms) -> bool {
        terms.on(self.day) == self.terms_at(terms.rate)
    }
}

/// A relay's word that it checked an offer and passes it on.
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
pub struct Relayed {
    /// Of the offer with its signature.
    pub offer: Digest,
    pub relay: AccountId,
}

/// One step of a sealed response.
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
pub struct Hop {
    pub packet: Digest,
    /// Drawn by the relay, so that two visits of one packet are never taken for one.
    pub visit: Nonce,
    pub from: AccountId,
    pub relay: AccountId,
    pub next: AccountId,
}

/// What a relay tells the sender when it accepts a packet.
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
pub struct Receipt(pub Hop);

/// What a relay says later, when asked for its log.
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
pub struct LogEntry(pub Hop);

macro_rules! authored {
    ($($name:ident: $tag:literal, version $version:literal, by $($author:tt).+;)*) => {$(
        impl Statement for $name {
            const TAG: &'static str = $tag;
            const VERSION: u8 = $version;
        }

        impl Authored for $name {
            fn author(&self) -> &AccountId {
                &self.$($author).+
            }
        }
    )*};
}

authored! {
    Offer: "ballast/offer", version 1, by requestor;
    Response: "ballast/response", version 1, by link.borrower;
    Relayed: "ballast/relayed", version 1, by relay;
    Receipt: "ballast/receipt", version 1, by 0 .relay;
    LogEntry: "ballast/log-entry", version 1, by 0 .relay;
}
