//! What is said to find a route for a payment, and to make it. Its locks go in link updates.

use super::{Addresses, Sealed};
use ballast_primitives::{
    AccountId, Amount, Authored, BlockNumber, BoundedVec, Currency, Digest, LockHash, Nonce,
    Secret, SecretHash, Signed, Statement,
};
use codec::{Decode, Encode};
use sp_core::ConstU32;
use std::sync::Arc;

/// The most accounts that a probe goes round.
pub const MAX_AVOIDED: u32 = 32;

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum PaymentMessage {
    // Between neighbours. None of these names the payer, the payee or the invoice.
    Probe(Box<Probe>),
    /// The answer to a probe that is repeated while its receiver is at work on it.
    Searching {
        search: Nonce,
        leg: Nonce,
    },
    Found(Box<Found>),
    /// The locks of this leg have come to nothing, and this says to the payer where.
    Blame {
        leg: Nonce,
        blame: Box<Sealed>,
    },

    // Between the payer and the payee. An attempt goes by the hash of the payer's secret.
    /// Asks for the way through one of the payee's doors. Once locks are sent, it asks for news.
    Ask {
        invoice: Digest,
        attempt: SecretHash,
        door: u8,
    },
    Answer {
        invoice: Digest,
        attempt: SecretHash,
        door: u8,
        answer: Box<Result<Directions, Declined>>,
    },
    Covered(Box<Signed<Covered>>),
    /// The payer will never tell the secret of this attempt.
    Abandon(LockHash),
    /// The payer's secret, sealed to the invoice's key.
    Commit {
        lock: LockHash,
        secret: Box<Sealed>,
    },
    /// The payee's secret. It is sent again when the payee's own locks have turned into debt.
    Receipt {
        invoice: Digest,
        secret: Secret,
        is_settled: bool,
    },
}

/// Asks a neighbour how much it can get to the owner of some addresses, and for which fee.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Probe {
    /// Within one search, no peer promises the same room twice.
    pub search: Nonce,
    /// A search has a round for each door that it tries.
    pub round: u8,
    /// Drawn by the sender. It is the id of any locks that follow on this hop.
    pub leg: Nonce,
    pub addresses: Arc<Addresses>,
    /// The hash of a key that the payee knows itself by, and puts in its answer.
    pub check: Digest,
    pub currency: Currency,
    /// The most to get to the payee.
    pub amount: Amount,
    /// Whether a part of that is of use.
    pub may_split: bool,
    pub max_fee: Amount,
    /// How many more probes the receiver and those after it may send.
    pub hops: u8,
    pub patience_ms: u16,
    /// The payer's X25519 key for this payment, which a blame is sealed to.
    pub reply_key: [u8; 32],
    /// The [tags](Self::tag) of the accounts that have been blamed.
    pub avoid: BoundedVec<[u8; 8], ConstU32<MAX_AVOIDED>>,
}

/// The answer to a [`Probe`]. To get up to `amount` to the payee, lock that much and the fee.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Found {
    pub search: Nonce,
    pub leg: Nonce,
    /// Zero if there is no way.
    pub amount: Amount,
    pub fee: Amount,
    pub hops_left: u8,
    /// Shows that the probe has reached the payee.
    pub key: Option<Digest>,
    /// Of an account that did not answer.
    pub blame: Option<Sealed>,
}

impl Probe {
    pub fn nothing_found(&self) -> Found {
        Found {
            search: self.search,
            leg: self.leg,
            amount: Amount::ZERO,
            fee: Amount::ZERO,
            hops_left: self.hops,
            key: None,
            blame: None,
        }
    }

    /// Stands for `account` in one search.
    pub fn tag(search: Nonce, account: &AccountId) -> [u8; 8] {
        let Digest(hash) = Digest::of(("ballast/avoid", search, account));
        std::array::from_fn(|index| hash[index])
    }

    pub fn avoids(&self, account: &AccountId) -> bool {
        !self.avoid.is_empty() && self.avoid.contains(&Self::tag(self.search, account))
    }
}

/// Where a probe is to go.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Directions {
    pub addresses: Addresses,
    pub check: Digest,
    /// How many neighbours there are to try as doors. Door 0 is the way by the trees.
    pub doors: u8,
}

/// Why a payee gives no directions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Declined {
    /// It has no such invoice, or that is paid.
    NotOpen,
    Expired,
    /// Its links have too little room for it to be paid the amount.
    NoRoom,
}

/// The payee's word that the locks of one attempt add up to its invoice.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Covered {
    pub payee: AccountId,
    pub invoice: Digest,
    pub lock: LockHash,
    pub expiry: BlockNumber,
}

impl Statement for Covered {
    const TAG: &'static str = "ballast/covered";
    const VERSION: u8 = 1;
}

impl Authored for Covered {
    fn author(&self) -> &AccountId {
        &self.payee
    }
}
