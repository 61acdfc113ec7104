//! A link, its terms and its co-signed states.

use crate::{
    AccountId, Amount, BlockHash, BlockNumber, Commitment, Currency, LinkId, Nonce, Rate,
    Signature, Statement, ids::hash, verify,
};
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};

/// Whole days since 1970-01-01, UTC.
#[derive(Default, PartialOrd, Ord)]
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
pub struct Day(pub u16);

impl Day {
    pub fn from_unix_ms(time_ms: u64) -> Self {
        Self((time_ms / 86_400_000).try_into().unwrap_or(u16::MAX))
    }
}

/// One of a link's two parties.
#[derive(PartialOrd, Ord)]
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
pub enum Side {
    Borrower,
    Lender,
}

/// What names a link: credit that `lender` extends to `borrower`.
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
pub struct LinkKey {
    pub borrower: AccountId,
    pub lender: AccountId,
    pub nonce: Nonce,
}

impl LinkKey {
    pub fn id(&self) -> LinkId {
        LinkId(hash("ballast/link-id", self))
    }

    pub fn party(&self, side: Side) -> &AccountId {
        match side {
            Side::Borrower => &self.borrower,
            Side::Lender => &self.lender,
        }
    }
}

/// What only a link's two parties know.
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
pub struct Terms {
    pub currency: Currency,
    pub limit: Amount,
    /// The debt on the day `as_of`. Interest can take it above the limit.
    pub owed: Amount,
    pub rate: Rate,
    pub as_of: Day,
}

impl Terms {
    /// These terms with interest up to `day`. An earlier day changes nothing.
    pub fn on(self, day: Day) -> Self {
        let owed = self.owed.accrued(self.rate, day.0.saturating_sub(self.as_of.0));
        Self { owed, as_of: day.max(self.as_of), ..self }
    }

    /// What the link takes of an offer's amount, or of a lender's budget.
    pub fn size(&self) -> Amount {
        self.limit.max(self.owed)
    }
}

/// What a [`Commitment`] hides.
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
pub struct Opening {
    pub terms: Terms,
    pub salt: Nonce,
    /// The finalized block when these terms were proposed. It orders a state against a
    /// [`Response`](crate::Response), which tells a stale claim from a later change.
    pub agreed_at: BlockNumber,
}

impl Opening {
    pub fn commitment(&self) -> Commitment {
        Commitment(hash("ballast/terms", self))
    }
}

/// One state of a link. Of those that both parties signed, the highest `sequence` counts.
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
pub struct LinkState {
    pub link: LinkId,
    pub sequence: u32,
    pub commitment: Commitment,
}

impl Statement for LinkState {
    const TAG: &'static str = "ballast/link-state";
    const VERSION: u8 = 1;
}

/// A [`LinkState`] with both signatures. It shows no terms.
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
pub struct CoSigned {
    pub key: LinkKey,
    pub sequence: u32,
    pub commitment: Commitment,
    pub borrower_signature: Signature,
    pub lender_signature: Signature,
}

impl CoSigned {
    pub fn state(&self) -> LinkState {
        LinkState { link: self.key.id(), sequence: self.sequence, commitment: self.commitment }
    }

    pub fn signature(&self, side: Side) -> &Signature {
        match side {
            Side::Borrower => &self.borrower_signature,
            Side::Lender => &self.lender_signature,
        }
    }

    pub fn is_valid(&self, genesis: &BlockHash) -> bool {
        let digest = self.state().digest(genesis);
        [Side::Borrower, Side::Lender]
            .into_iter()
            .all(|side| verify(self.signature(side), &digest, self.key.party(side)))
    }
}
