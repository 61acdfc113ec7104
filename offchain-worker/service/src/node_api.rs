//! The node's `rebalancing_*` RPC. The node serves it, and peers and wallets call it.

use ballast_books::TokenPage;
use ballast_primitives::{
    AccountId, Amount, Authored, BlockHash, BlockNumber, CoSigned, CoSignedStep, Contract, LinkId,
    LockHash, RequestId, Settled, Signed, Skip, StateNumber, Statement,
};
use ballast_protocol::Unsettled;
use codec::Encode;
use jsonrpsee::{
    core::{RpcResult, SubscriptionResult},
    proc_macros::rpc,
    types::ErrorObjectOwned,
};
use serde::{Deserialize, Serialize};
use sp_core::Bytes;

/// The most contracts on one page.
pub const MAX_PAGE: u32 = 1000;

/// Where a request stands on the chain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "status", rename_all = "snake_case")]
pub enum Status {
    Unknown,
    Pending,
    Included(Inclusion),
    Finalized(Inclusion),
    Failed { reason: String },
}

impl Status {
    /// Whether only another submission can change it.
    pub fn is_final(&self) -> bool {
        matches!(self, Self::Finalized(_) | Self::Failed { .. })
    }
}

/// What a settlement did in its block.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Inclusion {
    pub block: BlockNumber,
    pub block_hash: BlockHash,
    pub transfers: u16,
    pub loans: u16,
    pub skipped: Vec<Skip>,
}

impl From<(Settled, BlockHash)> for Inclusion {
    fn from(
        (Settled { block, transfers, loans, skipped, .. }, block_hash): (Settled, BlockHash),
    ) -> Self {
        Self { block, block_hash, transfers, loans, skipped: skipped.into() }
    }
}

/// What a settlement would cost and skip.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Check {
    pub request_id: RequestId,
    pub fee: Amount,
    pub deposit: Amount,
    pub skipped: Vec<Skip>,
}

/// A place in the contracts of one block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor {
    pub at: BlockHash,
    pub after: Option<LinkId>,
}

/// A contract with the id of its link.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listed {
    pub link: LinkId,
    #[serde(flatten)]
    pub contract: Contract,
}

impl From<Contract> for Listed {
    fn from(contract: Contract) -> Self {
        Self { link: contract.key.id(), contract }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Page {
    pub at: BlockHash,
    pub contracts: Vec<Listed>,
    pub next: Option<Cursor>,
}

/// The last finalized block, as far as a peer needs it when nothing has happened.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    pub hash: BlockHash,
    pub block: BlockNumber,
    /// Zero for the genesis.
    pub time_ms: u64,
    /// Two blocks with one mark have the same in the pallet's storage.
    pub mark: Bytes,
}

/// What a payee wants of the watchtower.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Guard {
    /// Whose quota it counts against.
    pub member: AccountId,
    /// To register in good time, unless they are released before.
    pub hold: Vec<Unsettled>,
    pub release: Vec<LockHash>,
}

impl Statement for Guard {
    const TAG: &'static str = "ballast/guard";
    const VERSION: u8 = 1;
}

impl Authored for Guard {
    fn author(&self) -> &AccountId {
        &self.member
    }
}

/// The error codes of both RPC servers.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Code {
    BadParameter = -32602,
    Internal = -32603,
    NotASettlement = 4001,
    WouldFail = 4002,
    PoolRefused = 4003,
    UnknownBlock = 4004,
    NoWatchtower = 4005,
    /// A peer refused a command.
    Refused = 4100,
    /// A peer has begun something that may still take effect.
    NotYetKnown = 4101,
}

impl Code {
    /// Turns a cause into an RPC error with this code.
    pub fn error<E: std::fmt::Display>(self) -> impl Fn(E) -> ErrorObjectOwned {
        move |cause| ErrorObjectOwned::owned(self as i32, format!("{cause:#}"), None::<()>)
    }
}

#[rpc(client, server, namespace = "rebalancing")]
pub trait NodeApi {
    #[method(name = "checkSettlement", blocking)]
    fn check_settlement(&self, extrinsic: Bytes) -> RpcResult<Check>;

    #[method(name = "submitSettlement")]
    async fn submit_settlement(&self, extrinsic: Bytes) -> RpcResult<RequestId>;

    #[method(name = "requestStatus", blocking)]
    fn request_status(&self, request: RequestId) -> RpcResult<Status>;

    #[subscription(name = "subscribeRequest" => "request", unsubscribe = "unsubscribeRequest", item = Status)]
    async fn subscribe_request(&self, request: RequestId) -> SubscriptionResult;

    #[method(name = "contract", blocking)]
    fn contract(&self, link: LinkId, at: Option<BlockHash>) -> RpcResult<Option<Contract>>;

    #[method(name = "contractsOf", blocking)]
    fn contracts_of(
        &self,
        account: AccountId,
        limit: Option<u32>,
        cursor: Option<Cursor>,
    ) -> RpcResult<Page>;

    #[method(name = "head")]
    fn head(&self) -> RpcResult<Head>;

    /// What has happened to an account's tokens in the finalized blocks past `after`.
    #[method(name = "tokens", blocking)]
    fn tokens(&self, account: AccountId, after: Option<BlockNumber>) -> RpcResult<TokenPage>;

    /// Hands the watchtower a state, and returns the sequence of the one that it now holds.
    #[method(name = "watch", with_extensions)]
    fn watch(&self, state: CoSigned) -> RpcResult<u32>;

    /// The same for a state that a payment made.
    #[method(name = "watchStep", with_extensions)]
    fn watch_step(&self, state: CoSignedStep) -> RpcResult<StateNumber>;

    /// True if the watchtower takes that lender's states from this caller. Else it fails with the reason.
    #[method(name = "watchesFor", with_extensions)]
    fn watches_for(&self, lender: AccountId) -> RpcResult<bool>;

    /// Has the watchtower hold all of these secrets or none, and returns for how many more of that
    /// member's it has room.
    #[method(name = "guard", with_extensions)]
    fn guard(&self, request: Signed<Guard>) -> RpcResult<u32>;
}
