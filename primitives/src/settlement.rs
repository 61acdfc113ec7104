//! The single on-chain write, and the contracts that it leaves.

use crate::{
    AccountId, Amount, Authored, BlockHash, BlockNumber, BoundedVec, Commitment, Digest,
    FORMAT_VERSION, LinkKey, Nonce, RequestId, Signature, Statement, ids::versioned_hash, verify,
};
use alloc::{vec, vec::Vec};
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};
use sp_core::ConstU32;

/// The most transfers and loans in one settlement.
pub const MAX_PARTS: u32 = 256;

/// What binds a signature to one request, until one block.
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
pub struct Scope {
    pub request: RequestId,
    pub requestor: AccountId,
    /// The last block that can hold the settlement.
    pub expiry: BlockNumber,
}

/// A link that a deal opens. The deal says who its parties are.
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
pub struct NewLink {
    pub nonce: Nonce,
    pub commitment: Commitment,
}

/// What the old lender gets for its claim.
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
pub enum Payoff {
    /// The link has no debt.
    Nothing,
    /// A link on which the requestor owes the debt to the old lender.
    Credit(NewLink),
    /// The debt in the chain's token. The amount is public.
    Tokens(Amount),
}

/// One whole link moves from its old lender to the requestor.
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
pub struct Transfer {
    pub borrower: AccountId,
    pub old_lender: AccountId,
    pub old_nonce: Nonce,
    pub link: NewLink,
    pub payoff: Payoff,
}

impl Transfer {
    pub fn old_link(&self) -> LinkKey {
        let (borrower, lender) = (self.borrower.clone(), self.old_lender.clone());
        LinkKey { borrower, lender, nonce: self.old_nonce }
    }
}

/// What a landmark earns for one introduction, in the chain's token.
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
pub struct Fee {
    pub landmark: AccountId,
    pub amount: Amount,
}

/// A new link on which the requestor borrows.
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
pub struct Loan {
    pub lender: AccountId,
    pub link: NewLink,
    /// The lender signs this too, so the requestor cannot have the loan without the fee.
    pub fee: Option<Fee>,
}

/// What takes effect whole or not at all.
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
#[serde(rename_all = "snake_case")]
pub enum Deal {
    Transfer(Transfer),
    Loan(Loan),
}

/// Tokens that a deal moves from the requestor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Payment<'a> {
    pub to: &'a AccountId,
    pub amount: Amount,
}

impl Deal {
    /// As [`Statement::VERSION`], which a deal cannot have: its digest also covers a scope.
    const VERSION: u8 = 1;

    /// The one digest that all of its parties sign.
    pub fn digest(&self, genesis: &BlockHash, scope: &Scope) -> Digest {
        Digest(versioned_hash("ballast/deal", Self::VERSION, (genesis, scope, self)))
    }

    /// Its parties, in the order of their signatures.
    pub fn signers<'a>(&'a self, requestor: &'a AccountId) -> Vec<&'a AccountId> {
        match self {
            Self::Transfer(transfer) => vec![requestor, &transfer.borrower, &transfer.old_lender],
            Self::Loan(loan) => vec![requestor, &loan.lender],
        }
    }

    pub fn closes(&self) -> Option<LinkKey> {
        match self {
            Self::Transfer(transfer) => Some(transfer.old_link()),
            Self::Loan(_) => None,
        }
    }

    /// The links that it opens: the loan, or the moved link and then any credit payoff.
    pub fn opens(&self, requestor: &AccountId) -> Vec<(LinkKey, Commitment)> {
        let open = |borrower: &AccountId, lender: &AccountId, link: &NewLink| {
            let (borrower, lender) = (borrower.clone(), lender.clone());
            (LinkKey { borrower, lender, nonce: link.nonce }, link.commitment)
        };
        match self {
            Self::Loan(loan) => vec![open(requestor, &loan.lender, &loan.link)],
            Self::Transfer(transfer) => {
                let mut links = vec![open(&transfer.borrower, requestor, &transfer.link)];
                if let Payoff::Credit(credit) = &transfer.payoff {
                    links.push(open(requestor, &transfer.old_lender, credit));
                }
                links
            }
        }
    }

    pub fn payment(&self) -> Option<Payment<'_>> {
        match self {
            Self::Transfer(Transfer { old_lender, payoff: Payoff::Tokens(amount), .. }) => {
                Some(Payment { to: old_lender, amount: *amount })
            }
            Self::Loan(Loan { fee: Some(fee), .. }) => {
                Some(Payment { to: &fee.landmark, amount: fee.amount })
            }
            _ => None,
        }
    }
}

/// A deal with the signatures of all its parties: the paper's MultiSig.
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
pub struct Part {
    pub deal: Deal,
    /// In the order of [`Deal::signers`].
    pub signatures: BoundedVec<Signature, ConstU32<3>>,
}

impl Part {
    /// Whether every party signed `digest`, which is that of the deal.
    pub fn is_signed(&self, digest: &Digest, requestor: &AccountId) -> bool {
        let signers = self.deal.signers(requestor);
        signers.len() == self.signatures.len()
            && signers.iter().zip(&self.signatures).all(|(who, sign)| verify(sign, digest, who))
    }
}

/// All transfers and loans of one request. The requestor signs it, and anybody can submit it.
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
pub struct Settlement {
    /// [`FORMAT_VERSION`] when it was signed.
    pub version: u8,
    pub requestor: AccountId,
    pub nonce: Nonce,
    pub expiry: BlockNumber,
    pub parts: BoundedVec<Part, ConstU32<MAX_PARTS>>,
}

impl Settlement {
    pub fn request(&self) -> RequestId {
        RequestId::new(&self.requestor, self.nonce)
    }

    pub fn scope(&self) -> Scope {
        Scope { request: self.request(), requestor: self.requestor.clone(), expiry: self.expiry }
    }
}

impl Statement for Settlement {
    const TAG: &'static str = "ballast/settlement";
    const VERSION: u8 = FORMAT_VERSION;
}

impl Authored for Settlement {
    fn author(&self) -> &AccountId {
        &self.requestor
    }
}

/// A link on the chain: the paper's `CtBal`, with all that it takes to verify it again.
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
pub struct Contract {
    pub key: LinkKey,
    pub commitment: Commitment,
    pub scope: Scope,
    pub part: Part,
    /// Held from the requestor until the link closes.
    pub deposit: Amount,
    pub opened_at: BlockNumber,
}

impl Contract {
    /// Whether both parties signed a deal that opens this link with this commitment.
    pub fn is_valid(&self, genesis: &BlockHash) -> bool {
        let (deal, requestor) = (&self.part.deal, &self.scope.requestor);
        deal.opens(requestor).contains(&(self.key.clone(), self.commitment))
            && self.part.is_signed(&deal.digest(genesis, &self.scope), requestor)
    }
}
