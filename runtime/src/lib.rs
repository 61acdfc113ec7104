//! The Ballast chain: Aura, GRANDPA, balances, fees, governance and rebalancing.

#![cfg_attr(not(feature = "std"), no_std)]

#[cfg(feature = "std")]
include!(concat!(env!("OUT_DIR"), "/wasm_binary.rs"));

extern crate alloc;

mod apis;
mod config;
pub mod genesis;
pub mod governance;
#[cfg(test)]
mod metadata_hash;

pub use apis::*;

use alloc::{borrow::Cow, vec::Vec};
use ballast_primitives::{AccountId, BlockNumber, Signature};
use sp_runtime::{MultiAddress, generic, traits::BlakeTwo256};

/// The time from one block to the next.
pub const SLOT_MS: u64 = 1000;

pub type Header = generic::Header<BlockNumber, BlakeTwo256>;
pub type Block = generic::Block<Header, Extrinsic>;
/// A block as the node handles it, without looking into extrinsics.
pub type OpaqueBlock = generic::Block<Header, sp_runtime::OpaqueExtrinsic>;
pub type Extrinsic =
    generic::UncheckedExtrinsic<MultiAddress<AccountId, ()>, RuntimeCall, Signature, Extensions>;

/// Only extensions that standard wallets know, or that add no bytes.
pub type Extensions = (
    frame_system::AuthorizeCall<Runtime>,
    frame_system::CheckNonZeroSender<Runtime>,
    frame_system::CheckSpecVersion<Runtime>,
    frame_system::CheckTxVersion<Runtime>,
    frame_system::CheckGenesis<Runtime>,
    frame_system::CheckMortality<Runtime>,
    frame_system::CheckNonce<Runtime>,
    frame_system::CheckWeight<Runtime>,
    pallet_transaction_payment::ChargeTransactionPayment<Runtime>,
    frame_metadata_hash_extension::CheckMetadataHash<Runtime>,
);

/// An extrinsic for the runtime of release 1, which has no `CheckMetadataHash`. Of the other extensions only
/// these add bytes, so it is good for decoding alone.
pub type Release1Extrinsic = generic::UncheckedExtrinsic<
    MultiAddress<AccountId, ()>,
    RuntimeCall,
    Signature,
    (
        frame_system::CheckMortality<Runtime>,
        frame_system::CheckNonce<Runtime>,
        pallet_transaction_payment::ChargeTransactionPayment<Runtime>,
    ),
>;

#[sp_version::runtime_version]
pub const VERSION: sp_version::RuntimeVersion = sp_version::RuntimeVersion {
    spec_name: Cow::Borrowed("ballast"),
    impl_name: Cow::Borrowed("ballast"),
    authoring_version: 1,
    spec_version: 3,
    impl_version: 1,
    apis: RUNTIME_API_VERSIONS,
    transaction_version: 2,
    system_version: 1,
};

sp_runtime::impl_opaque_keys! {
    pub struct SessionKeys {
        pub aura: Aura,
        pub grandpa: Grandpa,
    }
}

// Wallets encode these indices, so they never change.
frame_support::construct_runtime!(
    pub enum Runtime {
        System: frame_system = 0,
        Timestamp: pallet_timestamp = 1,
        Aura: pallet_aura = 2,
        Grandpa: pallet_grandpa = 3,
        Balances: pallet_balances = 4,
        TransactionPayment: pallet_transaction_payment = 5,
        Sudo: pallet_sudo = 6,
        Rebalancing: pallet_rebalancing = 7,
        Session: pallet_session = 8,
        Multisig: pallet_multisig = 9,
        Governance: governance = 10,
    }
);
