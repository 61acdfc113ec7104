//! What a peer starts with, and what happens to it.

use crate::{
    clock::Reading,
    crypto::Key,
    policy::Policy,
    price::Price,
    routing::Routing,
    sight::{Cover, Sight},
    wire::Message,
};
use ballast_primitives::{
    AccountId, BlockHash, BlockNumber, LinkId, LockHash, RequestId, StateNumber,
};
use std::{collections::BTreeSet, sync::Arc};

/// What a peer starts with, besides its records.
#[derive(Clone)]
pub struct Config {
    pub key: Key,
    pub genesis: BlockHash,
    /// The last finalized block.
    pub block: BlockNumber,
    /// As of that block, which must be news to the peer's records if this is to make it sure.
    pub reading: Reading,
    pub cover: Cover,
    pub routing: Routing,
    pub policy: Arc<Policy>,
    /// Secret, and fresh at every start: salts and sealing keys come from it.
    pub seed: [u8; 32],
}

/// What happens to a peer.
#[derive(Clone, Debug)]
pub enum Input {
    /// The transport vouches for `from`.
    Message { from: AccountId, message: Message },
    /// [`Peer::next_wake_ms`](super::Peer::next_wake_ms) has come.
    Wake,
    /// Due every few seconds: repairs the overlays, and repeats what is unanswered.
    Heartbeat,
    /// The account can be reached, as it could not before.
    Up(AccountId),
    /// The account cannot be reached.
    Down(AccountId),
    /// The account's peer speaks only version 1 of the wire, until it is next `Up`.
    Outdated(AccountId),
    /// Join the ring that this account is on.
    Join(AccountId),
    /// What [`Peer::watched`](super::Peer::watched) names, as of one **finalized** block.
    Chain(Box<Sight>),
    /// The node is lost, or not to be believed. Until the next sight the peer signs nothing.
    ChainLost,
    /// The hash of a finalized block.
    Block(BlockNumber, BlockHash),
    /// All accounts that the chain bars.
    Barred(BTreeSet<AccountId>),
    /// The node's watchtower holds a co-signed state of this number.
    Watched { link: LinkId, number: StateNumber },
    /// Who would register secrets for this peer has changed.
    Cover(Cover),
    /// For how many payments at a time it would. Until this is said, there is no bound.
    CoverLimit(u32),
    /// The watchtower has the secrets of this lock, and will register them unless it is told not to.
    Guarded(LockHash),
    /// The owner has changed the policy. What the old one has signed stays signed.
    Policy(Arc<Policy>),
    /// For a request that is [unpriced](super::Peer::unpriced).
    Priced { request: RequestId, price: Price },
    /// The chain refused this peer's settlement.
    Failed { request: RequestId, reason: String },
}
