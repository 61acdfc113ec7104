//! What the chain, the peers and the arbiter must agree on: amounts, terms, settlements, evidence
//! and the bytes that get signed.
//!
//! The SCALE encoding of every type here is signed or stored. `docs/formats.md` specifies it, and
//! a change to a statement needs a new [`Statement::VERSION`]. Ids and commitments never change.

#![cfg_attr(not(feature = "std"), no_std)]

extern crate alloc;

mod chain;
#[doc(hidden)]
pub mod decimal;
mod evidence;
mod ids;
mod link;
mod lock;
mod money;
mod offer;
mod repayment;
mod settlement;
mod statement;
mod step;

pub use chain::{
    ChainView, Closing, Closure, ForcedClose, LinkStatus, Preview, Settled, Skip, SkipReason,
};
pub use evidence::{Evidence, Fault, Flaw, Offence};
pub use ids::{Commitment, Digest, LinkId, LockHash, Nonce, RequestId, Secret, SecretHash};
pub use link::{CoSigned, Day, LinkKey, LinkState, Opening, Side, Terms};
pub use lock::{Lock, Locks, MAX_LOCKS, Registered, Secrets};
pub use money::{Amount, Currency, MoneyError, Rate};
pub use offer::{
    Hop, LogEntry, MAX_DEPTH, Offer, Receipt, Relayed, Response, ReturnAddress, TREES,
};
pub use repayment::Repayment;
pub use settlement::{
    Contract, Deal, Fee, Loan, MAX_PARTS, NewLink, Part, Payment, Payoff, Scope, Settlement,
    Transfer,
};
pub use sp_runtime::{AccountId32 as AccountId, BoundedVec, MultiSignature as Signature};
pub use statement::{Authored, FORMAT_VERSION, Signed, Statement, verify};
pub use step::{CoSignedStep, StateNumber};

/// The height of a block.
pub type BlockNumber = u32;

/// The hash of a block. That of block 0 names the chain in every signed digest.
pub type BlockHash = sp_core::H256;
